import dataclasses
import shlex

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.planning import planner
from spmet_jax.quantities import parse_duration
from spmet_jax.reports.charges import OptimisedCharge

pytestmark = pytest.mark.unoptimised


def test_a_plan_is_shown_written_and_drawn(spmet, tmp_path):
    out, plot = tmp_path / "plan.csv", tmp_path / "plan.png"
    result = spmet("charge", "--deadline", "1h30", "--out", out, "--plot", plot, "--json").json
    assert result["feasible"]
    assert result["min_anode_potential_mv"] == pytest.approx(12, abs=0.2)
    assert result["sei_loss_mah"] < 0.9 * min(each["sei_loss_mah"] for each in result["baselines"].values())
    time, current = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    assert (time[0], time[-1]) == (0, 5400)
    assert current[:-1] @ np.diff(time) / 3600 == pytest.approx(4.982 * (0.8 - 0.0702), rel=1e-3)
    assert plot.read_bytes().startswith(b"\x89PNG")
    shown = spmet("charge", "--deadline", "1h30").stdout
    assert all(word in shown for word in ("rest", "CC-CV", "Wait, then CC", "Margin", "Anode potential"))


def test_an_overnight_plan_says_why_a_baseline_costs_less(spmet):
    asked = "charge", "--ambient", "10C", "--start", "50%", "--target", "60%", "--deadline"
    overnight, shorter = (" ".join(spmet(*asked, deadline).stdout.split()) for deadline in ("4h", "3h"))
    assert '"Wait, then CC" costs less' in overnight
    assert "down to 12 mV, and the optimal plan to 32 mV" in overnight
    assert "costs less" not in shorter


def test_a_peak_inside_a_row_of_the_table_is_shown(spmet):
    asked = "charge", "--deadline", "5h", "--ambient", "40C", "--start", "10%", "--target", "30%"
    assert f" to {spmet(*asked, '--json').json['max_current_a']:.2f} " in spmet(*asked).stdout


def test_an_impossible_request_says_what_works_and_writes_no_plan(spmet, tmp_path):
    asked = ("charge", "--ambient", "5C", "--out", tmp_path / "plan.csv", "--json")
    run = spmet(*asked, "--deadline", "20min")
    assert (run.code, run.json["feasible"], run.json["binding_limit"]) == (3, False, "plating")
    assert not (tmp_path / "plan.csv").exists()
    printed = run.stderr.split("that works is ")[1].split(".")[0]
    assert 0 <= parse_duration(printed) - run.json["shortest_deadline_s"] < 60
    assert spmet(*asked, "--deadline", printed).code == 0


def test_the_fastest_charge_is_given_in_minutes_and_amp_hours_and_a_robust_one_takes_longer(spmet):
    usual, robust = (spmet("charge", "--fastest", "--json", *more).json for more in ([], ["--robust"]))
    assert (usual["feasible"], robust["feasible"], usual["robust"]) == (True, True, None)
    assert (
        usual["deadline_s"] == usual["shortest_deadline_s"] == robust["robust"]["usual_shortest_deadline_s"]
    )
    assert robust["deadline_s"] - usual["deadline_s"] == pytest.approx(60 * robust["robust"]["extra_minutes"])
    assert robust["min_anode_potential_mv"] > robust["robust"]["min_anode_potential_mv"] >= 11.9
    assert "puts in 3.636 Ah in 34.6 min" in spmet("charge", "--fastest").stdout


def test_a_reserve_is_met_and_priced_or_else_explained(spmet, tmp_path):
    asked = "charge", "--deadline", "2h", "--start", "10%"
    result = spmet(*asked, "--reserve", "50% by 1h", "--plot", tmp_path / "plan.svg", "--json").json
    assert (result["feasible"], result["reserve"]) == (True, {"soc": 0.5, "by_s": 3600})
    free = spmet(*asked, "--json").json["sei_loss_mah"]
    assert result["reserve_cost"]["share"] == pytest.approx(result["sei_loss_mah"] / free - 1)
    assert "Reserve" in (tmp_path / "plan.svg").read_text()
    run = spmet(*asked, "--reserve", "50% by 10min")
    assert run.code == 3
    earliest = run.stderr.split("can be reached is ")[1].split(".")[0]
    assert "The reserve adds" in spmet(*asked, "--reserve", f"50% by {earliest}").stdout


@pytest.mark.parametrize(("celsius", "advice"), [(50, "Let it cool"), (-5, "Let it warm")])
def test_a_cell_plugged_in_outside_its_limits_is_explained(spmet, celsius, advice):
    run = spmet("charge", "--deadline", "1h", f"--cell-temperature={celsius}C")
    assert run.code == 3
    assert advice in run.stderr


def test_todays_objective_sets_a_cells_prices_aside(spmet, monkeypatch):
    asked, cell = ("charge", "--deadline", "1h", "--json"), sj.load_cell("lgm50")
    usual = spmet(*asked).json
    origin = dataclasses.replace(
        cell.provenance, damage_prices=(("capacity", (1, 0.8)), ("film.0", (1e6, 1e6)))
    )
    monkeypatch.setattr(sj, "load_cell", lambda *_: dataclasses.replace(cell, provenance=origin))
    assert spmet(*asked, "--objective", "today").json == usual
    today = OptimisedCharge(
        **{field.name: usual[field.name] for field in dataclasses.fields(OptimisedCharge)}
    )
    assert (today.objective, today.loss_name) == ("today", "SEI")
    priced = dataclasses.replace(today, objective="life", weighted_loss_mah=-1.0)
    assert priced.loss_name == "life cost"
    assert all(words in priced.objective_line() for words in ("objective is life", "below zero"))


def test_a_baseline_that_breaks_a_limit_exits_with_3(spmet):
    run = spmet("charge", "--deadline", "45min", "--method", "CC", "--json")
    assert (run.code, run.json["broken_limits"]) == (3, ["max_voltage", "plating"])
    assert "--method optimal" in run.stderr
    assert spmet("charge", "--deadline", "2h", "--method", "wait-cc").code == 0


def test_limits_and_health_are_options(spmet):
    limits = [
        "--max-current",
        "1C",
        "--max-voltage",
        "4.15V",
        "--max-temperature",
        "30C",
        "--plating-margin",
        "25mV",
    ]
    result = spmet("charge", "--deadline", "75min", "--health", "90%", *limits, "--json").json
    assert result["feasible"]
    assert result["max_current_a"] <= 4.9821
    assert result["max_voltage_v"] <= 4.1501
    assert result["max_core_temperature_c"] <= 30.01
    assert result["min_anode_potential_mv"] >= 24.98
    assert result["baselines"]["cc"]["max_current_a"] == pytest.approx(0.9 * 4.982 * 0.733 / 1.25, rel=0.01)


def test_a_sweep_runs_from_the_shortest_deadline_and_prices_the_half_hour(spmet, tmp_path):
    result = spmet(
        "charge", "--deadline", "90min", "--sweep", "--plot", tmp_path / "sweep.svg", "--json"
    ).json
    rows = result["sweep"]
    assert [row["deadline_s"] for row in rows] == [result["shortest_deadline_s"], 3600, 5400]
    assert all(row["optimal"]["feasible"] for row in rows)
    assert rows[1]["half_hour_saves_mah"] == pytest.approx(
        rows[1]["loss_by_longest_mah"] - result["sei_loss_mah"]
    )
    assert rows[1]["half_hour_saves_mah"] > 0
    assert "30 min more saves" in spmet("charge", "--deadline", "1h", "--sweep").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--deadline 90", "no unit"),
        ("--deadline 1h --fastest", "either"),
        ("--start 10%", "either"),
        ("--fastest --start 90%", "nothing to do"),
        ("--fastest --method cc", "one optimal plan"),
        ("--deadline 25h", "24 h"),
        ("--deadline 1h --ambient 5", "C, K or F"),
        ("--deadline 1h --method fast", "fast"),
        ("--deadline 1h --method cc --policy default", "one of them"),
        ("--deadline 1h --sensors real", "needs --policy"),
        ("--deadline 1h --sweep --method cc", "--sweep"),
        ("--deadline 1h --weight rust=1", "cell's mechanisms are"),
        ("--deadline 1h --weight sei=much", "such as sei=1"),
        ("--deadline 1h --weight sei=1e39", "up to 1e+30"),
        ("--deadline 1h --max-current 1e39A", "above 1e+30"),
        ("--deadline 1h --health 10%", "60%"),
        ("--deadline 1h --max-current 0A", "above zero"),
        ("--deadline 1h --plating-margin 12V", "200 mV"),
        ("--deadline 1h --start 5V", "limits"),
        ("--deadline 1h --plot plan.bmp", ".png"),
        ("--deadline 1h --reserve 50%", "50% by 2h"),
        ("--deadline 1h --reserve '90% by 30min'", "above the target"),
        ("--deadline 1h --reserve '50% by 2h'", "after the deadline"),
        ("--fastest --reserve '50% by 2h'", "Leave out --reserve"),
        ("--deadline 1h --cell-temperature 35", "C, K or F"),
        ("--deadline 1h --objective life", "with_prices"),
        ("--deadline 1h --after 1C", "1C for 20min"),
        ("--deadline 1h --after '0A for 1h'", "above zero"),
        ("--deadline 1h --start 50% --after '1C for 1h'", "begun at 150%"),
        ("--deadline 1h --start 1% --after '3C for 10min'", "empty before"),
    ],
)
def test_bad_input_is_refused(spmet, arguments, message):
    run = spmet("charge", *shlex.split(arguments))
    assert run.code == 2
    assert message in run.stderr


def test_a_policy_ends_on_target_and_real_sensors_spread_it(spmet):
    run = spmet("charge", "--deadline", "90min", "--policy", "default", "--sensors", "REAL", "--json")
    assert run.code == 0
    assert run.json["final_soc"] == pytest.approx(0.8, abs=1e-3)
    spread = run.json["real_sensors"]
    assert 0.78 < spread["final_soc"]["min"] < spread["final_soc"]["max"] - 0.002 < 0.82
    assert spread["min_anode_potential_mv"]["min"] > 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_start_above_the_target_is_a_rest(spmet, monkeypatch):
    monkeypatch.setattr(planner, "_compiled", set())  # as in a new process
    run = spmet("charge", "--deadline", "1h", "--start", "90%", "--target", "80%", "--json")
    assert (run.code, run.json["max_current_a"], run.stderr) == (0, 0, "")


def test_the_default_start_is_the_cell_files_own_or_else_nearly_empty(spmet, tmp_path):
    cell = sj.load_cell("lgm50")
    origin = dataclasses.replace(cell.provenance, initial_soc=0.4)
    sj.save_cell(dataclasses.replace(cell, provenance=origin), tmp_path / "cell.json")
    asked = "charge", "--deadline", "2h", "--method", "cc", "--json"
    assert spmet(*asked).json["start_soc"] == pytest.approx(0.0702, abs=1e-4)
    assert spmet(*asked, "--cell", tmp_path / "cell.json").json["start_soc"] == pytest.approx(0.4)
