import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.formats.cycling import is_cycling
from spmet_jax.formats.storage import is_storage

HEADINGS = (
    "Cell,Temperature [°C],SOC low [%],SOC high [%],Charge rate [C],Discharge rate [C],Hold until [C],"
    "Time [days],Throughput [Ah],SOH [%],LLI [%],LAM silicon [%]\n"
)
CLEAN = HEADINGS + (
    "A,25,0,30,0.3,1,,0,0,100,0,0\n"
    "A,25,0,30,0.3,1,,20,750,95.5,4,20\n"
    "A,25,0,30,0.3,1,,40,1500,79,,45\n"
    "A,25,0,30,0.3,1,,60,2000,81,20,50\n"
    "B,26,0,30,0.3,1,,20,750,96,4,20\n"
    "C,40,85,100,0.3,1,0.01,0,0,100,0,0\n"
    "C,40,85,100,0.3,1,0.01,30,750,98,2,-3\n"
)


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cycling.csv").write_text(text, encoding=encoding)
    return tmp_path / "cycling.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.upper().replace(",", "\t"), "utf-16"),
        ("Ageing\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n\r\n"), "cp1252"),
        (
            CLEAN.replace(",0.3,1,", ",0.3C,-1,")
            .replace(",0.01,", ",C/100,")
            .replace("LAM silicon", "LAM_Si"),
            "utf-8-sig",
        ),
        (
            HEADINGS + "".join(CLEAN.splitlines(keepends=True)[line] for line in (3, 1, 5, 4, 7, 2, 6)),
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it_gives_a_test_for_each_cell(tmp_path, text, encoding):
    path = saved(tmp_path, text, encoding)
    assert is_cycling(path)
    assert not is_storage(path)
    a, b, c = sj.read_cycling(path)
    assert a.condition == b.condition != c.condition
    assert a.cycle == pytest.approx((298.15, 0.0, 0.3, 0.3, 1.0, 0.3))
    assert c.cycle == pytest.approx((313.15, 0.85, 1.0, 0.3, 1.0, 0.01))
    np.testing.assert_allclose([a.time / 86400, a.throughput / 3600], [[20, 40, 60], [750, 1500, 2000]])
    np.testing.assert_allclose(
        list(a.losses.values()), [[0.045, 0.21, 0.19], [0.04, np.nan, 0.2], [0.2, 0.45, 0.5]]
    )
    assert list(a.losses) == ["capacity", "lithium", "silicon"]
    assert a.in_life.tolist() == [True, False, False]
    assert b.losses["capacity"] == pytest.approx([0.04])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Throughput [Ah]", "Laps", "no column for throughput"),
        ("Throughput [Ah]", "Throughput", "has no unit"),
        ("A,25,0,30,0.3,1,,20", "A,25,40,30,0.3,1,,20", "line 3.*low SOC at or above"),
        ("A,25,0,30,0.3,1,,40", "A,25,0,30,0.5,1,,40", "line 4.*changes its charge rate"),
        ("A,25,0,30,0.3,1,,40", "A,45,0,30,0.3,1,,40", "line 4.*changes its temperature"),
        ("60,2000", "60,1400", "line 5.*less throughput"),
        ("B,26", "A,26", "line 6.*repeats a time"),
        ("B,26", ",26", "line 6.*names no cell"),
        ("0.01,0,0", "0.5,0,0", "line 7.*above its charge rate"),
        ("750,96,", "750,960,", "line 6: a capacity of 960"),
        ("B,26,0,30,0.3", "B,26,0,30,0", "line 6: '0' cannot be"),
    ],
)
def test_a_bad_table_is_refused_by_line(tmp_path, old, new, message):
    with pytest.raises(sj.InputError, match=message):
        sj.read_cycling(saved(tmp_path, CLEAN.replace(old, new)))


@pytest.mark.parametrize("command", ["inspect", "simulate", "fit"])
def test_more_throughput_than_the_time_allows_is_refused_by_every_command(spmet, tmp_path, command):
    # In all it would fit its 60 days, but not between these two check-ups.
    path = saved(tmp_path, CLEAN.replace("60,2000", "60,3000"))
    done = spmet(command, path, *["--out", tmp_path / "cell.json"] * (command == "fit"))
    assert done.code == 2
    assert "line 5: cell A cannot have passed 1500 Ah in 20 days" in done.stderr


def test_inspect_shows_each_cell(spmet, tmp_path):
    shown = spmet("inspect", saved(tmp_path, CLEAN), "--json").json
    assert shown["kind"] == "cycling"
    assert [(each["cell"], each["throughput_ah"]) for each in shown["tests"]] == [
        ("A", 2000),
        ("B", 750),
        ("C", 750),
    ]
    assert "cannot have passed" in spmet("inspect", tmp_path / "cycling.csv", "--cell", "lco").stderr


def test_no_row_is_lost_unreported(tmp_path):
    joined = CLEAN.replace("\nB,", f"\n{HEADINGS}\n,,,,\nB,") + "D,25,0,30,0.3,1,,0,0,100,0,0\n"
    with pytest.warns(sj.ModelWarning, match="line 12: cell 'D' has no check-up"):
        tests = sj.read_cycling(saved(tmp_path, joined))
    assert [(test.cell, test.lines) for test in tests] == [("A", (3, 4, 5)), ("B", (9,)), ("C", (11,))]


FAST = (
    "Temperature [°C];SOC low [%];SOC high [%];Charge steps;"
    "Charge rate [C];Discharge rate [C];Cycles;SOH [%]\n"
    "30;0;100;5.4C(40%)-3.6C(80%);1;4;900;80\n"
    "30;0;100;5,4 c to 40 %, then 3,6C until 80%;1;4;300;97\n"
    "30;0;100;;1;4;2000;80\n"
)


def test_cycles_stand_in_for_time_and_throughput_and_steps_tell_cells_apart(tmp_path):
    fast, plain = sj.read_cycling(saved(tmp_path, FAST))
    assert (plain.charge_steps, fast.charge_steps) == ((), ((5.4, 0.4), (3.6, 0.8)))
    assert (plain.cycles.tolist(), fast.cycles.tolist()) == ([2000], [300, 900])
    assert fast.condition == "0–100%, 30 °C, 5.4C(40%)-3.6C(80%)-1C/4C"


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("5.4C(40%)-3.6C", "cannot be read"),
        ("5.4C(80%)-3.6C(40%)", "rising SOCs"),
        ("0C(40%)", "rates above 0"),
        ("1C(1%)" * 13, "limit of 12"),
    ],
)
def test_bad_charge_steps_name_their_row(tmp_path, steps, message):
    with pytest.raises(sj.InputError, match=f"line 2.*{message}"):
        sj.read_cycling(saved(tmp_path, FAST.replace("5.4C(40%)-3.6C(80%)", steps)))


def test_more_cycles_than_the_time_allows_are_refused(tmp_path):
    timed = FAST.replace("SOH [%]", "Time [days];SOH [%]").replace("0;80", "0;3;80").replace("0;97", "0;1;97")
    with pytest.raises(sj.InputError, match="cannot have passed"):
        sj.read_cycling(saved(tmp_path, timed))[1].check_pace(3960.0)
