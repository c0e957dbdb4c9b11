"""The commands on our DFN."""

import importlib.util
import json

import pytest

import spmet_jax as sj
from spmet_agents import load_config, load_policy
from spmet_agents.policy_file import save_policy

pytestmark = pytest.mark.unoptimised

PLATES = "Test Time / s,Current / A\n0,7.5\n400,0\n"


def test_simulate_draws_the_inside_of_the_cell(spmet, tmp_path):
    (tmp_path / "log.csv").write_text(PLATES)
    run = spmet(
        "simulate",
        tmp_path / "log.csv",
        "--start",
        "45%",
        "--model",
        "dfn",
        "--plot",
        tmp_path / "a.svg",
        "--json",
    )
    assert (run.code, run.json["model"]) == (0, "dfn")
    assert run.json["min_anode_potential_mv"] < 0
    assert "From collector to separator" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_verify_uses_our_dfn_where_pybamm_is_missing(spmet, tmp_path, monkeypatch):
    def verify(amperes):
        (tmp_path / "log.csv").write_text(PLATES.replace("7.5", str(amperes)))
        return spmet("verify", tmp_path / "log.csv", "--cell", "lgm50", "--start", "45%", "--json")

    theirs, find = verify(4.0).json, importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "pybamm" else find(name))
    ours = verify(4.0).json
    assert (ours["verified"], ours["judge"], theirs["judge"]) == (True, "spmet-jax", "pybamm")
    assert ours["min_anode_potential_mv"] == pytest.approx(theirs["min_anode_potential_mv"], abs=0.5)
    assert verify(7.5).code == 3


@pytest.mark.parametrize("line", ["inspect lgm50", "charge --deadline 1h", "life", "train --preset quick"])
def test_an_unknown_model_is_refused(spmet, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = spmet(*line.split(), "--model", "p2d")
    assert run.code == 2
    assert "spme, dfn" in run.stderr
    assert not list(tmp_path.iterdir())


def test_a_file_for_the_spm_is_refused_with_what_it_lacks(spmet, tmp_path):
    sj.save_cell(sj.load_cell("lgm50"), tmp_path / "cell.json")
    document = json.loads((tmp_path / "cell.json").read_text(encoding="utf-8"))
    del (
        document["Parameterisation"]["Separator"],
        document["Parameterisation"]["Negative electrode"]["Porosity"],
    )
    (tmp_path / "cell.json").write_text(json.dumps(document), encoding="utf-8")
    error = spmet("inspect", tmp_path / "cell.json", "--model", "dfn", "--json").json["error"]
    assert "Separator: 'Thickness [m]'" in error
    assert "Negative electrode: 'Porosity'" in error


def test_a_policy_file_keeps_its_model(tmp_path):
    assert load_config(model="DFN").model == "dfn"
    save_policy(load_policy(model="dfn"), tmp_path / "dfn.npz")
    assert load_policy(tmp_path / "dfn.npz").cell.model == sj.DFN()
    save_policy(load_policy(model=sj.DFN(5, 5)), tmp_path / "own.npz")
    with pytest.raises(sj.InputError, match=r"anode_nodes=5.*model="):
        load_policy(tmp_path / "own.npz")


@pytest.mark.slow
def test_a_plan_on_the_dfn_uses_its_smaller_margin(spmet, tmp_path):
    line = ("charge", "--deadline", "45min", "--json")
    plan = spmet(*line, "--model", "dfn", "--plating-margin", "3mV", "--out", tmp_path / "plan.csv").json
    assert plan["min_anode_potential_mv"] == pytest.approx(3, abs=0.2)
    assert plan["shortest_deadline_s"] < spmet(*line).json["shortest_deadline_s"]
    checked = spmet("verify", tmp_path / "plan.csv", "--json").json
    assert (checked["verified"], checked["model"]) == (True, "dfn")


@pytest.mark.slow
def test_a_policy_trains_on_the_dfn(spmet, tmp_path):
    # Teaching an observer on the DFN compiles for too long.
    (tmp_path / "job.toml").write_text('model = "dfn"\n[sac]\niterations = 2\n[observer]\nkind = "kalman"\n')
    run = spmet(
        "train",
        "--preset",
        "quick",
        "--config",
        tmp_path / "job.toml",
        "--out",
        tmp_path / "run",
        "--no-report",
    )
    assert run.code == 0
    assert load_policy(tmp_path / "run").cell.model == sj.DFN()
