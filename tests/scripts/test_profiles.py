"""Profiles in watts and in C."""

import dataclasses

import numpy as np
import pytest

import spmet_jax as sj


def test_a_profile_in_watts_holds_its_power(spmet, tmp_path):
    (tmp_path / "power.csv").write_text("Time [s],Power [W]\n0,10\n600,-20\n900,0\n1200,0\n")
    done = spmet("simulate", tmp_path / "power.csv", "--start", "20%", "--out", tmp_path / "trace.csv")
    trace = sj.read_log(tmp_path / "trace.csv")
    assert (done.code, trace.duration) == (0, pytest.approx(1200))
    wanted = np.select([trace.time < 599.9, trace.time < 899.9], [10, -20])
    np.testing.assert_allclose(trace.current * trace.voltage, wanted, rtol=0.01)


@pytest.mark.parametrize("text", ["Time [s],C-rate\n0,0.5\n1800,0\n2400,0", "t/min;Current [C]\n0;C/2\n30;0"])
def test_a_profile_in_c_is_of_the_cells_capacity(spmet, tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    result = spmet("simulate", tmp_path / "rates.csv", "--start", "20%", "--json").json
    assert result["final_soc"] == pytest.approx(0.45, abs=2e-3)
    shown = spmet("inspect", tmp_path / "rates.csv", "--json").json
    assert (shown["kind"], shown["unit"], shown["max"]) == ("profile", "C", 0.5)


def test_a_dead_sensor_is_not_scored(spmet, tmp_path):
    (tmp_path / "log.csv").write_text("t/s,I/A,U/V,T/°C\n0,0,0,0\n60,-5,0,0\n300,0,0,0\n", encoding="utf-8")
    result = spmet("simulate", tmp_path / "log.csv", "--start", "50%", "--json").json
    assert [result["voltage_rmse_mv"], result["temperature_rmse_k"]] == [None, None]
    assert result["ambient_temperature_c"] == pytest.approx(25)


def test_assumptions_reach_the_reader(spmet, tmp_path):
    (tmp_path / "steps.csv").write_text("Duration [s],Current [A]\n300,4\n600,2\n")
    shown = spmet("inspect", tmp_path / "steps.csv", "--assume", "Stamps=Duration", "--json").json
    assert (shown["rows"], shown["duration_s"]) == (2, 900)
    assert "stamps, gaps, zone, sheet" in spmet("inspect", tmp_path / "steps.csv", "--assume", "end").stderr


def test_a_profile_starts_at_the_cells_initial_state_if_it_fits(spmet, tmp_path):
    cell = sj.load_cell("lgm50")
    origin = dataclasses.replace(cell.provenance, initial_soc=0.4)
    sj.save_cell(dataclasses.replace(cell, provenance=origin), tmp_path / "cell.json")
    (tmp_path / "log.csv").write_text("Test Time / s,Current / A\n0,1\n60,0\n")
    result = spmet("simulate", tmp_path / "log.csv", "--cell", tmp_path / "cell.json", "--json").json
    assert result["start_soc"] == pytest.approx(0.4, abs=1e-3)
