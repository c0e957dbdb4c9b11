"""The second release's policy, with its Kalman filters. One compiled loop serves nearly all of it."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.learning import trials
from spmet_agents import load_policy
from spmet_agents.evaluation.charges import charge_all
from spmet_agents.evaluation.fleet import Fleet
from spmet_jax.cells.variation import Variation
from spmet_jax.control.bench import Bench
from spmet_jax.control.scenario import Scenario

CELLS = 128


@pytest.fixture(scope="module")
def policy():
    return load_policy(Path(__file__).with_name("format-2"))


@pytest.fixture(scope="module")
def fleet(policy):
    return Fleet(policy.charger, CELLS, seed=1)


@pytest.fixture(scope="module")
def charge(policy, fleet):
    """A gauge that shows NaN is no gauge, so charges with and without one share their compilation."""

    def charge(scenarios, policy=policy, gauge=None, **options):
        bench = Bench.of(policy.charger.task, gauge=gauge or trials.gauge(offset=np.nan))
        keys = fleet.sensor_keys[: len(scenarios.request.deadline)]
        return charge_all(policy, scenarios, keys, bench=bench, **options)

    return charge


def always(policy, action):
    actor = policy.without_network().actor
    actor.body.last.bias.set_value(np.full(2, 20.0 * action, np.float32))
    return dataclasses.replace(policy, actor=actor)


def assert_safe(charges):
    """The margin is a two-sigma bound, so a few pass it. None may plate, or pass another limit."""
    margins = charges.outcome.margins
    assert np.mean(margins.plating < 0) <= 0.03
    assert charges.outcome.min_anode_potential.min() > 0
    assert min(margins.max_voltage.min(), margins.max_temperature.min(), margins.max_current.min()) >= 0
    assert not charges.outcome.fault.any()


def test_a_first_charge_is_safe_near_its_target_and_knows_its_error(charge, fleet):
    charges = charge(trials.hurried(fleet, 1.5, 4))
    assert_safe(charges)
    assert not charges.sensor_fault.any()
    assert charges.outcome.on_target.mean() > 0.93
    assert abs(charges.soc_error.mean()) < 0.005
    estimate, capacity = charges.estimate, fleet.scenarios.state.origin.capacity
    for error, deviation in (
        (estimate.soc - charges.outcome.final_soc, estimate.soc_std),
        (estimate.capacity - capacity, estimate.capacity_std),
    ):
        assert 0.5 < np.sqrt(np.mean((error / deviation) ** 2)) < 1.5
    assert np.std(estimate.capacity / capacity) < np.std(fleet.health) / 2


def test_the_policy_is_safe_alone_and_the_filter_seldom_acts(policy, charge, fleet):
    scenarios = trials.hurried(fleet, 2, 6)
    assert_safe(charge(scenarios, policy.without_filter()))
    filtered = charge(scenarios)
    assert filtered.filtered_steps.sum() < 0.03 * filtered.charging_steps.sum()


def test_the_filter_holds_a_reckless_policy_even_on_an_impossible_deadline(policy, charge, fleet):
    reckless, scenarios = always(policy, 1), trials.hurried(fleet, 0.5, 1.2)
    assert_safe(charge(scenarios, reckless))
    assert np.mean(charge(scenarios, reckless.without_filter()).outcome.violations > 0) > 0.3


@pytest.mark.parametrize(
    "error",
    [{"offset": 0.1}, {"offset": -0.1}, {"capacity": 4.982 * 3600}, {"step": 0.01}, {"capacity": np.inf}],
    ids=["high", "low", "rated capacity", "coarse", "stuck"],
)
def test_a_bad_gauge_moves_the_end_of_the_charge_but_no_limit(charge, fleet, error):
    scenarios = trials.hurried(fleet, 2, 4)
    charges = charge(scenarios, gauge=trials.gauge(**error))
    assert_safe(charges)
    if "offset" in error:
        needed = scenarios.request.target_soc - scenarios.state.soc
        reachable = (needed > 0.1) & (scenarios.request.target_soc < 0.8)
        assert np.median(charges.soc_error[reachable]) == pytest.approx(-error["offset"], abs=1e-3)


def test_with_an_exact_gauge_the_charge_ends_on_target(charge, fleet):
    assert np.abs(charge(trials.hurried(fleet, 2.5, 6), gauge=trials.gauge()).soc_error).max() < 1e-3


def test_half_an_hour_after_use_is_rest_enough(policy, charge, fleet):
    """The docs ask for that much. Ten minutes after a discharge at 1C, a few cells go below 0 V."""
    charges = charge(trials.lately_used(policy.cell, trials.hurried(fleet, 2, 6), rest=1800.0))
    assert_safe(charges)
    assert not charges.sensor_fault.any()


def test_the_oldest_cells_of_a_life_study_are_charged_safely(policy, charge):
    # Lost lithium, lost anode and film at 80% health: by `lgm50-storage` at its two extremes, and by `lgm50`.
    worn = np.array([(0.127, 0.28, 205e-9), (0.219, 0.28, 470e-9), (0.21, 0.0, 530e-9)])
    lithium, anode, film = np.repeat(worn, 4, axis=0).T
    start, deadline = np.tile([(0.1, 5400.0), (0.3, 3600.0), (0.3, 14400.0), (0.5, 3600.0)], (3, 1)).T

    def scenario(lithium, anode, film, start, deadline):
        ageing = sj.Ageing(film, lithium, anode)
        state = sj.equilibrium(sj.age(policy.cell, ageing), soc=start)
        return Scenario(ageing, state, sj.Request(deadline, 0.8), Variation())

    charges = charge(jax.vmap(scenario)(lithium, anode, film, start, deadline))
    assert_safe(charges)
    assert np.abs(charges.soc_error[deadline > 3600]).max() < 0.02


def test_the_current_does_not_alternate_on_a_short_deadline(policy, charge):
    state = sj.equilibrium(policy.cell, voltage=3.3)
    one = Scenario(sj.Ageing(), state, sj.Request(46 * 60.0, 0.8), Variation())
    charges = charge(jax.tree.map(lambda leaf: np.full(8, leaf, float), one))
    # Up once and down once is twice the peak.
    assert np.max(charges.total_variation / charges.outcome.peak_current) < 3
