import functools

import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.fastest import fastest_charge
from spmet_jax.charging.request import STEP
from spmet_jax.planning.charge import run_charge
from spmet_jax.solver.arrays import on_device

STEPS = 1500
# name: deadline, target
REQUESTS = {"easy": (7203.0, 0.8), "hurried": (2400.0, 0.8), "met": (600.0, 0.05), "hopeless": (600.0, 0.9)}
BATCH = sj.Request(*np.array(list(REQUESTS.values()), np.float32).T)


@pytest.fixture(scope="module")
def start():
    cell = on_device(sj.load_cell("lgm50"))
    return cell, on_device(sj.equilibrium(cell, voltage=3.3))


@pytest.fixture(scope="module")
def charge(start):
    """Each method runs once, on all the requests together."""

    @functools.cache
    def batch(method):
        mapped = jax.vmap(
            lambda cell, state, request: BASELINES[method](cell, state, request, STEPS), (None, None, 0)
        )
        return dict(zip(REQUESTS, np.asarray(jax.jit(mapped)(*start, BATCH)), strict=True))

    def one(method, name):
        currents = batch(method)[name]
        judged = run_charge(*start, sj.Request(*REQUESTS[name]), currents)
        assert not currents[len(judged.dt) :].any(), "padded steps must carry no current"
        return judged

    return one


@pytest.mark.parametrize("method", BASELINES)
def test_each_reaches_the_target_at_the_deadline_or_rests_if_it_is_met(charge, method):
    easy = charge(method, "easy")
    assert easy.feasible
    assert easy.outcome.final_soc == pytest.approx(0.8, abs=2e-5)
    assert easy.currents[-1] > 0
    assert charge(method, "met").feasible
    assert not charge(method, "met").currents.any()


def test_cccv_is_cc_until_the_voltage_limit_is_reached(charge):
    np.testing.assert_allclose(charge("cccv", "easy").currents, charge("cc", "easy").currents, rtol=0.01)


def test_cccv_holds_the_voltage_and_finishes_on_time(charge):
    assert "max_voltage" in charge("cc", "hurried").broken_limits
    cccv = charge("cccv", "hurried")
    on = np.flatnonzero(cccv.currents)
    held = on[cccv.currents[on] < cccv.currents[0]][:-1]
    assert len(held) > 50
    np.testing.assert_allclose(cccv.trace.voltage[held], 4.2, atol=1e-4)
    assert "max_voltage" not in cccv.broken_limits
    assert cccv.outcome.final_soc == pytest.approx(0.8, abs=2e-5)
    assert len(on) >= len(cccv.dt) - 1


def test_cccv_falls_short_rather_than_pass_the_current_limit(charge):
    cccv = charge("cccv", "hopeless")
    assert not cccv.outcome.on_target
    assert cccv.currents[0] == pytest.approx(3 * 4.982)


def test_wait_then_cc_is_the_fastest_safe_constant_current(start, charge):
    waited = charge("wait-cc", "easy")
    assert len(set(waited.currents)) == 2
    assert waited.currents[0] == 0
    faster = np.where(
        np.cumsum(waited.currents > 0) > 0.01 * np.count_nonzero(waited.currents), waited.currents / 0.99, 0
    )
    assert run_charge(*start, sj.Request(*REQUESTS["easy"]), faster).broken_limits


def test_wait_then_cc_is_cc_where_none_is_safe(charge):
    np.testing.assert_allclose(charge("wait-cc", "hurried").currents, charge("cc", "hurried").currents)
    assert not charge("wait-cc", "hurried").feasible


@pytest.mark.parametrize("method", BASELINES)
def test_each_meets_a_reserve_and_changes_only_where_it_would_miss_it(start, charge, method):
    # One that binds, one that is the target itself, one that is met already, and one at the deadline.
    reserves = np.array([(0.5, 3002.0), (0.8, 5400.0), (0.05, 1.0), (0.8, 7203.0)], np.float32)

    def request(reserve):
        return sj.Request(*REQUESTS["easy"], sj.Reserve(*reserve))

    mapped = jax.vmap(
        lambda cell, state, each: BASELINES[method](cell, state, request(each), STEPS), (None, None, 0)
    )
    batch, usual = np.asarray(jax.jit(mapped)(*start, reserves)), charge(method, "easy").currents
    for reserve, currents, binds in zip(reserves, batch, (True, True, False, False), strict=True):
        judged = run_charge(*start, request(reserve), currents)
        assert judged.feasible
        assert judged.outcome.final_soc == pytest.approx(0.8, abs=2e-5)
        assert not currents[len(usual) :].any()
        assert run_charge(*start, request(reserve), usual).feasible != binds
        if binds:
            assert judged.outcome.reserve_soc == pytest.approx(reserve[0], abs=3e-4)
        else:
            np.testing.assert_allclose(judged.currents, usual, rtol=1e-3)


@pytest.mark.slow
def test_the_fastest_charge_rides_a_limit_throughout_and_agrees_with_the_planner(start):
    targets = np.array([0.8, 0.05, 1.1], np.float32)
    charges = jax.jit(jax.vmap(lambda target: fastest_charge(*start, target, STEPS)))(targets)
    assert (charges.shortfall > 0).tolist() == [False, False, True]
    assert charges.finish[1] == 0
    shortest = float(charges.finish[0])
    tracked = run_charge(*start, sj.Request(shortest), charges.currents[0])
    assert tracked.feasible
    assert np.min(tracked.scaled_margins, axis=0)[:-1].max() < 2e-3
    assert sj.plan(*start, sj.Request(shortest)).feasible
    assert not sj.plan(*start, sj.Request(shortest - STEP)).feasible
