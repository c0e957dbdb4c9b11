"""The labels, and the sums behind the margin and the timer. The tutorial on training runs the whole."""

import jax
import numpy as np
import pytest
from scipy.stats import binom

import spmet_jax as sj
from spmet_agents.teaching.labels import HORIZON, true_log_limit
from spmet_agents.teaching.timer_training import timings
from spmet_agents.teaching.trials import Trial
from spmet_jax.charging.limits import violations
from spmet_jax.control.field import Disturbances, Recurring
from spmet_jax.control.learned.calibration import upper_bound
from spmet_jax.control.learned.observer import LIMIT_OFFSET
from spmet_jax.control.learned.timer import Situation

pytestmark = [pytest.mark.unoptimised, pytest.mark.core]


@pytest.mark.parametrize(("soc", "celsius"), [(0.3, 5), (0.5, 25), (0.7, 15)])
def test_the_true_limit_is_safe_in_steps_of_5_s_and_a_fifth_more_is_not(soc, celsius):
    cell = sj.load_cell("lgm50")
    state = sj.equilibrium(cell, soc=soc, temperature=273.15 + celsius)
    amperes = 5.0 * (np.exp(jax.jit(true_log_limit)(cell, state, 5.0)) - LIMIT_OFFSET)
    traces = (sj.simulate(cell, state, np.full(int(HORIZON / 5), share * amperes)) for share in (1.0, 1.2))
    assert [bool(violations(cell.limits, each).any()) for each in traces] == [False, True]


@pytest.mark.parametrize(("events", "trials"), [(0, 100), (3, 1000), (40, 8192)])
def test_at_the_bound_so_few_violations_have_a_chance_of_one_in_twenty(events, trials):
    assert binom.cdf(events, trials, upper_bound(events, trials)) == pytest.approx(0.05)


def test_a_timing_counts_until_the_estimate_stays_at_the_target_and_leaves_out_a_held_trial():
    time = np.tile(100.0 * np.arange(9), (2, 1))
    soc = np.tile([0.2, 0.3, 0.7, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0], (2, 1))
    now = Situation(np.full((2, 1), 0.3), *[None] * 9)
    trials = Trial(
        None, None, None, time, soc, np.array([[False], [True]]), np.ones((2, 1), int), now, np.ones(2)
    )
    found = timings(trials, (0.75, 0.95), np.random.default_rng(0))
    assert len(found.seconds) == 3  # one trial's first snapshot
    np.testing.assert_allclose(found.seconds, 1000 * (found.target_soc - 0.3), rtol=1e-4)


def test_a_supply_gives_the_same_charge_however_time_is_cut():
    mishaps = Disturbances(
        supply_share=0.9,
        supply_cap=2.0,
        dropouts=Recurring(15, 100, 30),
        load=1.0,
        load_times=Recurring(50, 200, 0),
    )
    expected = 2.0 * (400 - 4 * 15) - 2 * 50
    for dt in (5.0, 80.0, 400.0):
        assert np.sum(mishaps.delivered(3.0, np.arange(0, 400, dt), dt)) * dt == pytest.approx(expected)
