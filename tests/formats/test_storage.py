import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.formats.storage import is_storage

CLEAN = """Temperature [°C],SOC [%],Time [days],Capacity [Ah],Capacity std [Ah],LAM [%]
25,50,0,5.0,0.1,0
25,50,100,4.9,0.1,
25,50,200,4.7,0.1,3.5
25,50,200,4.8,0.1,2.5
45,100,0,4.0,0.1,0
45,100,150,3.0,0.1,8
"""
EXPECTED = [
    ("capacity", 298.15, 0.5, [100, 200], [0.02, 0.05]),
    ("capacity", 318.15, 1.0, [150], [0.25]),
    ("anode_material", 298.15, 0.5, [200], [0.03]),
    ("anode_material", 318.15, 1.0, [150], [0.08]),
]


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "storage.csv").write_text(text, encoding=encoding)
    return tmp_path / "storage.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.upper().replace(",", "\t"), "utf-16"),
        ("Storage test\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n\r\n"), "cp1252"),
        (CLEAN.replace(",50,", ",0.5,").replace("45,100,", "45,1,").replace("SOC [%]", "soc"), "utf-8-sig"),
        (CLEAN.replace("Temperature [°C],SOC [%],Time [days]", "temperature_degC,soc_pct,days"), "utf-8"),
    ],
)
def test_a_table_as_people_save_it_gives_losses_by_condition(tmp_path, text, encoding):
    path = saved(tmp_path, text, encoding)
    assert is_storage(path)
    for series, (*condition, days, loss) in zip(sj.read_storage(path), EXPECTED, strict=True):
        assert [series.quantity, series.temperature, series.soc] == condition
        np.testing.assert_allclose(series.time / 86400, days)
        np.testing.assert_allclose(series.loss, loss)


def test_each_named_cell_fades_from_its_own_first_capacity(tmp_path):
    rows = "Cell,Temperature (Celsius),SOC,Time [hrs],Capacity\n"
    rows += "A,25,50,0,5\nB,25,50,0,4\nA,25,50,24,4.5\nB,25,50,25,3.6\n"
    [series] = sj.read_storage(saved(tmp_path, rows))
    np.testing.assert_allclose([series.time / 3600, series.loss], [[24, 25], [0.1, 0.1]])


def test_a_small_loss_of_material_needs_its_unit(tmp_path):
    with pytest.raises(sj.InputError, match="percentage or a fraction"):
        sj.read_storage(saved(tmp_path, "T [C],SOC,Days,LAM\n25,50,0,0\n25,50,9,0.3\n"))


def test_a_log_with_a_capacity_column_is_not_one(tmp_path):
    assert not is_storage(saved(tmp_path, "Time [s],Current [A],Capacity [Ah],SOC\n0,1,0,0\n1,1,1,1\n"))
    assert not is_storage(saved(tmp_path, "Time [s],Ch1,Capacity [Ah]\n0,1,0\n1,1,1\n"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("SOC [%]", "Level", "no column for soc"),
        ("Time [days]", "Time", "has no unit"),
        ("Temperature [°C]", "Temperature [K]", "line 2: '25' cannot be"),
        ("Capacity std [Ah]", "SOH [%]", "could be the capacity"),
        ("4.9", "broken", "line 3: 'broken'"),
        ("45,100,0,", "45,100,1,", "45 °C, 100% has no capacity at time 0"),
        ("4.9", "4900", "capacity of 4900 after 5"),
        ("25,50,100,", "25,50,0,5.2,0.1,0\n25,50,100,", "Name them in a column"),
    ],
)
def test_what_is_unclear_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(sj.InputError, match=message):
        sj.read_storage(saved(tmp_path, CLEAN.replace(old, new)))
