"""Every row and column of a table is either used, or named as unused."""

import warnings
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.formats import cyclers
from spmet_jax.formats.logs import LogOptions
from tests.formats.containers.writers import xlsx
from tests.formats.logs.made_up import amp_hours

HEADINGS = "Time (s),Current (A),Voltage (V)"
ROWS = [f"{10 * row},2.5,{3.5 + row / 1000}" for row in range(200)]
CYCLE = (
    "Temperature [C],SOC low [%],SOC high [%],Charge rate [C],Discharge rate [C],Time [days],Throughput [Ah]"
)


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines))
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("kind", ["zip", "xlsx"])
def test_a_sheet_that_runs_on_without_headings_is_named_and_can_be_joined(tmp_path, kind):
    path = tmp_path / f"log.{kind}"
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("Sheet1", "\n".join([HEADINGS, *ROWS[:120]]))
            archive.writestr("Sheet2", "\n".join(ROWS[120:]))
    else:
        numbers = np.loadtxt(ROWS, delimiter=",").tolist()
        path.write_bytes(xlsx({"Sheet1": [HEADINGS.split(","), *numbers[:120]], "Sheet2": numbers[120:]}))
    with pytest.warns(sj.ModelWarning, match="'Sheet2' has rows of numbers without headings"):
        assert len(sj.read_log(path).time) == 120
    assert len(sj.read_log(path, LogOptions(sheet="all")).time) == 200


@pytest.mark.parametrize("row", [",2.5,3.8", "#VALUE!,2.5,3.8", "=A1+10,2.5,3.8", ",,3.8"])
def test_last_rows_without_a_time_are_warned_of(table, row):
    with pytest.warns(sj.ModelWarning, match="line 202.* 50 (such )?row"):
        assert len(sj.read_log(table(HEADINGS, *ROWS, *[row] * 50)).time) == 200


def test_a_damaged_first_row_is_not_taken_for_a_heading(table):
    with pytest.raises(sj.InputError, match="line 2: 'soon'"):
        sj.read_stays(table("Stay [h],Stated stay [h]", "soon,8", "6,8", "9,6"))


@pytest.mark.parametrize("value", [4.8, 1.05, 58])
def test_a_capacity_without_a_unit_or_a_first_value_is_refused(table, value):
    with pytest.raises(sj.InputError, match=r"no capacity at time 0.*give its unit"):
        sj.read_cycling(table(f"{CYCLE},Capacity", f"25,0,100,0.5,1,100,5000,{value}"))


@pytest.mark.parametrize("heading", ["Hold until [A]", "LLI [Ah]", "LAM anode [Ah]", "LAM_PE_mAh"])
def test_a_column_in_another_unit_is_named_and_not_read(table, heading):
    with pytest.warns(sj.ModelWarning, match="is not used, for its unit") as caught:
        (test,) = sj.read_cycling(table(f"{CYCLE},SOH [%],{heading}", "25,0,100,0.5,1,100,5000,92,0.3"))
    assert heading in str(caught[0].message)
    assert (list(test.losses), test.cycle.hold_until) == (["capacity"], 0.5)


def test_inspect_names_any_other_column_of_ageing_tests(spmet, table):
    found = spmet("inspect", table(f"{CYCLE},SOH [%],R [ohm]", "25,0,100,0.5,1,100,5000,92,1"), "--json").json
    assert (found["notes"], found["warnings"]) == (["Not used: R [ohm]."], [])


def test_small_errors_of_each_cycle_do_not_add_up(table):
    """Each charge tapers between rows, by 1% of what it puts in."""
    tapering = np.linspace(1, 0.8, 21)
    currents = np.tile([*tapering, *-np.full(21, 0.9)], 50)
    seconds = np.tile([*[60] * 20, 0], 100)[:-1]
    counted = np.append(0, np.cumsum((currents[1:] + currents[:-1]) / 2 * seconds)) / 3600
    columns = np.append(0, np.cumsum(seconds)), currents, 3.7 + currents / 10, counted
    rows = (",".join(f"{value:.7f}" for value in row) for row in zip(*columns, strict=True))
    log = sj.read_log(table(f"{HEADINGS},Capacity (Ah)", *rows))
    assert amp_hours(log) == pytest.approx((15, 15), abs=1e-3)


def test_a_current_above_any_that_was_measured_is_warned_of(table):
    currents = np.tile(np.repeat([10.0, 1.0], 50), 15)
    counted = np.append(0, np.cumsum(currents + 20 * (np.arange(1500) % 100 == 49)))[:-1] / 36000
    rows = (f"{row / 10},{currents[row]},3.8,{counted[row]:.7f}" for row in range(1500))
    with warnings.catch_warnings(record=True, action="always") as caught:
        sj.read_log(table(f"{HEADINGS},Capacity (Ah)", *rows), LogOptions(positive="charge"))
    assert any("30 A must flow" in str(each.message) and "the 10 A" in str(each.message) for each in caught)


def test_quoted_lines_are_read_after_a_preamble(table):
    log = sj.read_log(table("[Header]", "Channel: 3", "[Data]", *(f'"{row}"' for row in [HEADINGS, *ROWS])))
    assert (log.duration, log.voltage[0]) == (1990, 3.5)


def test_a_row_of_units_may_leave_some_out(table):
    (series,) = sj.read_storage(
        table("Temperature [C],SOC,Time,SOH", ",%,weeks,%", "25,50,0,100", "25,50,20,98")
    )
    assert (series.time[0] / 86400, series.loss[0]) == pytest.approx((140, 0.02))


@pytest.mark.parametrize("hours", [6, 31, 170])
def test_a_duration_runs_through_the_spreadsheets_29_february(tmp_path, hours):
    days = np.arange(0, 70, hours / 24)
    rows = [["Time", "Current (A)", "Voltage (V)"], *([(day, 2), 0.001, 3.6 + day / 1000] for day in days)]
    (tmp_path / "log.xlsx").write_bytes(xlsx({"Sheet1": rows}))  # style 2 is h:mm:ss
    log = sj.read_log(tmp_path / "log.xlsx")
    np.testing.assert_allclose(log.time, 86400 * days, atol=0.01)


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_an_unnamed_index_of_dates_is_the_time(tmp_path, kind):
    pytest.importorskip("pyarrow")
    dates = [datetime(2026, 1, 1) + timedelta(seconds=10 * row) for row in range(61)]
    columns = {"Current / A": 1.0, "Voltage / V": np.linspace(3.6, 3.7, 61)}
    getattr(pytest.importorskip("pandas").DataFrame(columns, dates), f"to_{kind}")(tmp_path / "log")
    assert sj.read_log(tmp_path / "log").duration == 600


@pytest.mark.parametrize(("cut_off", "shown"), [(4.2, "5.00"), (5.0, "6.00"), (5.1, "6.00")])
def test_a_biologic_range_covers_the_safety_limits(cut_off, shown):
    pytest.importorskip("aurora_unicycler")
    text = cyclers.render(cyclers.Recipe("a", [(0.4, 300.0)], 3.5, cut_off), "biologic").decode("cp1252")
    assert f"min = 0.00 V, max = {shown} V" in text
    with pytest.raises(sj.InputError, match="outside a BioLogic channel's"):
        cyclers.render(cyclers.Recipe("a", [(0.4, 300.0)], 3.5, 3 * cut_off), "biologic")
