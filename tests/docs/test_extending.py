"""A mechanism and a model from outside the package work everywhere, as their tutorials say."""

import json
import subprocess
import sys

import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_config, load_policy, train
from tests.docs.pages import blocks
from tests.docs.tutorials import TUTORIALS, run_tutorial

pytestmark = pytest.mark.unoptimised

SMALLEST = {"iterations": 2, "cells": 8, "updates": 10, "hidden": [8], "buffer": 1000}
BRIEF = {"rounds": 1, "updates": 100, "timer_updates": 100, "violation_rate": 0.5}


@pytest.fixture
def mechanism():
    return run_tutorial("mechanism")


@pytest.fixture
def model():
    return run_tutorial("model")


def test_a_mechanism_is_simulated_and_differentiated(mechanism):
    assert mechanism["power"] == pytest.approx(1, abs=0.005)
    rates = np.diff(mechanism["lost"]["dissolution"])
    assert rates[-1] > 5 * rates[0] > 0


def test_a_plan_waits_to_spare_the_mechanism(mechanism):
    plan = mechanism["plan"]
    planned, steady = (each.outcome.lithium_loss["dissolution"] for each in (plan, plan.baselines["cc"]))
    assert planned < 0.6 * steady
    assert plan.trace.soc[len(plan.currents) // 2] < 0.21


def test_a_mechanism_is_fitted_and_saved(mechanism):
    assert mechanism["loaded"].mechanisms["dissolution"].rate == pytest.approx(2e-9, rel=0.008, abs=0)


def test_a_mechanism_ages_a_cell_for_a_year(mechanism):
    assert 10 < mechanism["lives"]["cc"].lithium_loss["dissolution"].mean() / 3.6 < 100


def test_a_policy_is_trained_against_a_mechanism(mechanism, tmp_path):
    reward = {"mechanisms": mechanism["config"].task.reward.mechanisms}
    config = load_config("quick", task={"reward": reward, "decisions": 8}, sac=SMALLEST, observer=BRIEF)
    policy = load_policy(train(config, tmp_path / "run", mechanism["cell"]).path)
    assert list(policy.cell.mechanisms) == ["dissolution", "plating", "sei"]
    assert policy.charger.task.reward.mechanisms == {"sei": 1, "dissolution": 1}


def test_the_mechanisms_file_is_also_the_command(mechanism, tmp_path):
    page, script, saved = TUTORIALS / "mechanism.md", tmp_path / "dissolution.py", tmp_path / "mine.json"
    [ending] = blocks(page, "python")
    script.write_text(blocks(page, r"\{code-cell\} python")[0] + ending, encoding="utf-8")
    sj.save_cell(mechanism["cell"], saved)
    done = subprocess.run(
        [sys.executable, script, "inspect", saved, "--json"], capture_output=True, check=True
    )
    rate = json.loads(done.stdout)["parameters"]["mechanisms.dissolution.rate"]
    assert rate == pytest.approx(2e-9, rel=1e-6, abs=0)


def test_a_network_learns_what_the_law_misses(mechanism):
    before, after = (np.linalg.norm(mechanism[name][~mechanism["seen"]]) for name in ("before", "after"))
    assert after < before / 5


def test_a_cell_with_a_network_cannot_be_saved(mechanism, tmp_path):
    with pytest.raises(sj.InputError, match="be saved"):
        sj.save_cell(mechanism["adding"](mechanism["untrained"]), tmp_path / "network.json")


def test_a_model_is_simulated(model):
    circuit, spme = model["circuit"], model["spme"]
    assert circuit.voltage[359] == pytest.approx(4.119, abs=5e-4)
    assert circuit.soc[359] == pytest.approx(0.7, abs=0.005)
    assert circuit.voltage[-1] == pytest.approx(float(spme.voltage[-1]), abs=0.005)
    assert spme.face_potential.min() < 0 < circuit.face_potential.min()


def test_mean_rates_keep_long_steps_stable(model):
    fine = model["circuit"].voltage[29:150:30]
    assert np.abs(model["coarse"]["With mean_rates"].voltage - fine).max() < 0.005
    assert np.abs(model["coarse"]["Forward Euler"].voltage - fine).max() > 0.3


def test_a_model_is_planned_for(model):
    assert model["plan"].feasible
    assert model["share"] < 0.7


def test_a_policy_is_trained_on_a_model(model, tmp_path):
    run = train(
        load_config("quick", task={"decisions": 8}, sac=SMALLEST, observer=BRIEF),
        tmp_path / "run",
        model["cell"],
    )
    assert load_policy(run.path, model=model["Circuit"]()).cell.model == model["Circuit"]()
    with pytest.raises(sj.InputError, match=r"trained on the model Circuit\("):
        load_policy(run.path)
