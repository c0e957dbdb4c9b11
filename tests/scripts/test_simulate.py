import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.formats import bdf


@pytest.fixture
def profile(tmp_path):
    def write(rows, headings="Time [s],Current [A]"):
        (tmp_path / "log.csv").write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]))
        return tmp_path / "log.csv"

    return write


def test_a_row_holds_until_the_next_however_far_that_is(spmet, profile):
    sparse = spmet("simulate", profile([(0, 5), (1800, 0), (9000, 0)]), "--start", "10%", "--json").json
    rows = [(t, 5 * (t < 1800)) for t in range(0, 9001, 5)]
    dense = spmet("simulate", profile(rows), "--start", "10%", "--json").json
    assert sparse["final_soc"] == pytest.approx(0.1 + 2.5 / 4.982, abs=1e-4)
    assert sparse["voltage_rmse_mv"] is None
    for key in (
        "final_voltage_v",
        "sei_loss_mah",
        "max_voltage_v",
        "max_core_temperature_c",
        "min_anode_potential_mv",
    ):
        assert sparse[key] == pytest.approx(dense[key], rel=1e-2 if "sei" in key else 1e-3), key


def test_a_trace_replays_to_itself(spmet, profile, tmp_path):
    log = profile([(t, 4 * np.sin(t / 200) - 1) for t in range(0, 3600, 2)])
    first = spmet("simulate", log, "--start", "3.9V", "--ambient", "10C", "--out", tmp_path / "trace.csv")
    again = spmet("simulate", tmp_path / "trace.csv", "--json", "--plot", tmp_path / "trace.svg").json
    assert "10.0 °C" in first.stdout
    assert again["voltage_rmse_mv"] < 0.01
    assert again["temperature_rmse_k"] < 1e-3
    assert "<svg" in (tmp_path / "trace.svg").read_text()


def test_the_start_is_the_first_rest_voltage_and_temperature(spmet, profile, tmp_path):
    log = profile([(0, 0, 3.7, 35), (10, 0, 3.7, 35), (20, 0, 3.7, 35)], "t/s,I/A,U/V,T/°C")
    assert spmet("simulate", log, "--json").json["voltage_rmse_mv"] < 0.01
    told = spmet(
        "simulate", log, "--start", "3.8V", "--ambient", "20C", "--out", tmp_path / "t.csv", "--json"
    )
    trace = sj.read_log(tmp_path / "t.csv")
    assert told.json["voltage_rmse_mv"] == pytest.approx(100, abs=0.01)
    assert (trace.temperature[0], trace.ambient[0]) == pytest.approx((308.15, 293.15))


def test_a_start_under_load_is_estimated_and_said_to_be(spmet, profile):
    outcome = spmet("simulate", profile([(0, -5, 3.7), (0.001, -5, 3.7)], "t/s,I/A,U/V"), "--json")
    assert outcome.json["voltage_rmse_mv"] < 0.5
    assert "does not begin at rest" in outcome.stderr


def test_a_cell_that_leaves_the_valid_range_is_named_with_its_time(spmet, profile, tmp_path):
    log = profile([(0, -25), (10, -25), (3600, 0)])
    outcome = spmet("simulate", log, "--out", tmp_path / "trace.csv", "--json")
    assert (outcome.code, outcome.json["fault"]) == (3, "electrolyte empty")
    assert 10 < outcome.json["fault_time_s"] < 120
    assert f"{outcome.json['fault_time_s']:.0f} s: electrolyte empty" in outcome.stderr
    assert np.isfinite(sj.read_log(tmp_path / "trace.csv").extra[bdf.SOC]).all()


def test_an_error_over_part_of_a_log_says_so(spmet, tmp_path):
    rows = "0,0,4.0\n1,-25,3.5\n10,-25,3.4\n3600,0,3\n3601,0,3\n3602,0,3\n"
    (tmp_path / "log.csv").write_text("Time [s],Current [A],Voltage [V]\n" + rows)
    assert spmet("simulate", tmp_path / "log.csv", "--json").json["share_of_log_scored"] == 0.5
    assert "mV RMS, over the first 50% of the log only" in spmet("simulate", tmp_path / "log.csv").stdout


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "starts at 1.200 V"),
        (["--ambient", "5"], "C, K or F"),
        (["--start", "4.9V"], "outside"),
        (["--out", "log.csv"], "also an input"),
        (["--plot", "a.doc"], ".png"),
        (["--unit", "min"], "time=min"),
        (["--column", "soc=2"], "not one of"),
    ],
)
def test_bad_input_is_refused(spmet, profile, monkeypatch, more, message):
    monkeypatch.chdir(profile([(0, 0, 1.2), (9, 0, 1.2)], "t/s,I/A,U/V").parent)
    outcome = spmet("simulate", "log.csv", *more)
    assert outcome.code == 2
    assert message in outcome.stderr


CYCLE = "Charge at C/2 until 4.2 V; Hold at 4.2 V until C/20", "Discharge at 1C until 3 V"


def test_an_experiment_is_cycled_in_parts_that_join_up(spmet, tmp_path):
    out, plot = tmp_path / "cycles.csv", tmp_path / "cycles.png"
    steps = [each for step in CYCLE for each in ("--experiment", step)]
    done = spmet("simulate", *steps, "--cycles", 100, "--out", out, "--plot", plot, "--json")
    assert (done.code, done.json["start_soc"], done.json["cycles"]["completed"]) == (0, 0, 100)
    time, number, capacity = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(0, 1, 2), unpack=True)
    assert number.tolist() == list(range(1, 101))
    np.testing.assert_allclose(np.diff(time), np.diff(time)[50], rtol=0.02)
    np.testing.assert_allclose(capacity, done.json["cycles"]["capacity_ah"], rtol=1e-6)
    assert (np.diff(capacity) < 0).all()
    assert plot.stat().st_size > 10_000


def test_an_experiment_run_once_writes_a_trace_and_names_the_step_that_faults(spmet, tmp_path):
    out = tmp_path / "trace.csv"
    done = spmet("simulate", "--experiment", "Rest for 1 min; Discharge at 1C for 2 hours", "--out", out)
    assert done.code == 3
    assert "in 'Discharge at 1C for 2 hours': the cell left the model's valid range" in done.stderr
    log = sj.read_log(out)
    assert log.time[:3].tolist() == [0, 1, 2]
    assert log.current[59:61] == pytest.approx([0, -4.98], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--experiment", "Charge at 1C untill 4.2 V"], "'untill'"),
        (["log.csv", "--experiment", "Rest for 1 hour"], "place of a log"),
        (["--cycles", "3"], "--experiment"),
    ],
)
def test_a_bad_experiment_is_refused(spmet, arguments, message):
    done = spmet("simulate", *arguments)
    assert done.code == 2
    assert message in done.stderr
