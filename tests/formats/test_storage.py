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


PLAIN = "Temperature [°C],SOC [%],Time [days],Capacity [Ah]"
COOL, HOT = "25,50,0,5.00\n25,50,100,4.95\n25,50,200,4.90", "45,80,0,5.00\n45,80,100,4.85\n45,80,200,4.75"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        f"{PLAIN}\n{COOL}\n{PLAIN}\n{HOT}",
        f"{PLAIN}\n{COOL}\n,,,\n{HOT}",
        f"{PLAIN}\n{COOL}\nNaN,NaN,NaN,NaN\n{HOT}",
        f"{PLAIN},Voltage [V]\n" + f"{COOL}\n{HOT}\n".replace("\n", ",3.75\n"),
        f"Temperature,SOC,Time,Capacity\n°C,%,days,Ah\n{COOL}\nTemperature,SOC,Time,Capacity\n°C,%,days,Ah\n{HOT}",
        "\n".join(f'"{line}"' for line in f"{PLAIN}\n{COOL}\n{HOT}".splitlines()),
    ],
)
def test_no_row_is_lost_to_the_layout(tmp_path, text):
    assert is_storage(saved(tmp_path, text))
    losses = [series.loss for series in sj.read_storage(saved(tmp_path, text))]
    np.testing.assert_allclose(losses, [[0.01, 0.02], [0.03, 0.05]])


def test_a_row_of_units_may_hold_ones(tmp_path):
    text = "Temperature,SOC,Time,Capacity,LAM\n°C,1,days,Ah,1\n25,0.5,0,5,0\n25,0.5,100,4.9,0.01\n"
    np.testing.assert_allclose(
        [each.loss for each in sj.read_storage(saved(tmp_path, text))], [[0.02], [0.01]]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.95", "NaN", "line 3: no value of 'Capacity"),
        ("\n45,80,0,", "\nSecond oven\n45,80,0,", "line 5: a remark"),
        ("4.75", "4.75\n60,80,0,5", "line 8: no check-up follows"),
    ],
)
def test_a_row_that_is_left_out_is_named(tmp_path, old, new, message):
    with pytest.warns(sj.ModelWarning, match=message):
        series = sj.read_storage(saved(tmp_path, f"{PLAIN}\n{COOL}\n{HOT}".replace(old, new)))
    assert [each.loss[-1] for each in series] == pytest.approx([0.02, 0.05])


def test_a_second_table_in_other_units_is_refused(tmp_path):
    with pytest.raises(sj.InputError, match="line 5: another table"):
        sj.read_storage(saved(tmp_path, f"{PLAIN}\n{COOL}\n{PLAIN.replace('days', 'weeks')}\n{HOT}"))


def test_a_large_table_is_refused_for_its_size(spmet, tmp_path):
    done = spmet("inspect", saved(tmp_path, f"{PLAIN}\n" + f"{COOL}\n" * 150_000))
    assert "limit of 5 MB" in done.stderr


def test_a_spreadsheets_percentage_is_not_taken_for_half_a_percent(tmp_path):
    with pytest.warns(sj.ModelWarning, match="never passes 1"):
        [series] = sj.read_storage(saved(tmp_path, f"{PLAIN}\n{COOL}".replace(",50,", ",0.5,")))
    assert series.soc == 0.5
