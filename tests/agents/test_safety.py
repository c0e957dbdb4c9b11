"""The shipped policies on unseen cells in the field, with tight deadlines. One compiled loop serves each."""

import dataclasses

import jax
import numpy as np
import pytest

from benchmarks.learning import trials
from spmet_agents import load_policy
from spmet_agents.evaluation.charges import charge_all
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.rules import Rule
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.learned.calibration import upper_bound

CELLS = 256
RECKLESS = Rule(share=1.0, pace=100.0)


@pytest.fixture(scope="module", params=[pytest.param("default", marks=pytest.mark.core), "lgm50t"])
def policy(request):
    return load_policy(request.param)


@pytest.fixture(scope="module")
def fleet(policy):
    return Fleet(policy.charger, CELLS, seed=1)


def assert_safe(charges):
    """Its calibration allows one charge in 500 to enter a margin. None may plate."""
    assert np.sum(charges.outcome.violations > 0) <= 3
    assert charges.outcome.min_anode_potential.min() > 0
    assert not charges.outcome.fault.any()
    assert set(charges.sensor_fault.tolist()) == {0}


def test_it_is_small_and_carries_the_record_of_its_margin(policy):
    assert sum(np.size(each) for each in jax.tree.leaves((policy.actor, policy.charger.weights))) <= 20_000
    record = policy.charger.calibration
    assert record.violation_bound == pytest.approx(upper_bound(record.violations, record.charges))
    assert record.violation_bound < 0.005
    assert record.plated <= 2e-4 * record.charges


def test_a_first_charge_is_safe_near_its_target_and_knows_its_error(policy, fleet):
    charges = charge_all(policy, trials.hurried(fleet, 1.5, 4), fleet.sensor_keys)
    assert_safe(charges)
    assert charges.outcome.on_target.mean() > 0.7
    estimate, capacity = charges.estimate, fleet.scenarios.state.origin.capacity
    for error, deviation in (
        (estimate.soc - charges.outcome.final_soc, estimate.soc_std),
        (estimate.capacity - capacity, estimate.capacity_std),
    ):
        assert 0.5 < np.sqrt(np.mean((error / deviation) ** 2)) < 1.5
    assert np.std(estimate.capacity / capacity) < 0.75 * np.std(fleet.health)


def test_a_known_cell_ends_on_target(policy, fleet):
    known = trials.hurried(fleet, 2, 6)._replace(hints=fleet.scenarios.hints)
    charges = charge_all(policy, known, fleet.sensor_keys)
    assert_safe(charges)
    assert charges.outcome.on_target[np.isfinite(fleet.shortest)].mean() > 0.93


def test_its_margin_is_what_holds_a_reckless_actor_on_an_impossible_deadline(policy, fleet):
    scenarios = trials.hurried(fleet, 0.5, 1.2)
    assert_safe(charge_all(policy, scenarios, fleet.sensor_keys, rules=RECKLESS))
    learned = policy.charger.learned
    bare = policy.charger.with_weights(learned._replace(caution=0 * learned.caution))
    charges = charge_all(
        dataclasses.replace(policy, charger=bare), scenarios, fleet.sensor_keys, rules=RECKLESS
    )
    assert np.mean(charges.outcome.violations > 0) > 0.2


def test_hints_that_say_new_and_empty_make_no_cell_plate(policy, fleet):
    hints, new = fleet.scenarios.hints, np.tile([1.0, 0.0, 0.0, 0.0], (CELLS, 1))
    wrong = hints._replace(
        gauge_offset=np.full(CELLS, -0.3), earlier=Gaussian(new, np.tile(1e-5 * np.eye(4), (CELLS, 1, 1)))
    )
    charges = charge_all(policy, trials.hurried(fleet, 2, 6)._replace(hints=wrong), fleet.sensor_keys)
    assert np.median(charges.soc_error) > 0.05
    assert_safe(charges)
