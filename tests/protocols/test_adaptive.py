"""Adaptive steps, against short fixed ones. One program serves most tests, since only its numbers change."""

import dataclasses

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation.cases import COARSE, brief_jit
from spmet_jax import protocols as p

CELL = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE)
TIMES = np.arange(0.0, 12_000, 10)
PULSES = np.tile([-8.0, 0.0, 3.0], 10)


def stages(amperes=5.0, cut_off=4.2):
    return [
        p.profile(PULSES, 20.0),
        p.constant_current(amperes, until=p.above("voltage", cut_off)),
        "Hold at 4.2 V until C/20",
        p.constant_current(5.0, until=p.above("soc", 0.5)),
        p.rest(until=p.after(1800.0), ambient=278.15),
        p.constant_power(-15.0, until=p.above("charge", 3600.0)),
    ]


def solve_one(amperes, cut_off, times):
    return p.solve(CELL, sj.equilibrium(CELL, soc=0.3), stages(amperes, cut_off), times, max_steps=400)


solve_many = brief_jit(jax.vmap(solve_one))


@pytest.fixture(scope="module")
def batch():
    """As it should go; into a fault; never meeting its stop; cut short; and out of steps."""
    times = np.stack([TIMES, TIMES, 1e4 * TIMES, TIMES / 10, TIMES])
    return jax.device_get(solve_many(np.array([5.0, -5, 0, 5, 9]), np.array([4.2, 4.2, 4.2, 4.2, 9]), times))


@pytest.fixture(scope="module")
def trace(batch):
    return jax.tree.map(lambda leaf: leaf[0], batch)


@pytest.fixture(scope="module")
def fixed():
    run = brief_jit(lambda: p.run(CELL, sj.equilibrium(CELL, soc=0.3), stages(), 48_000, 0.25))
    return jax.device_get(run())


def test_each_stage_agrees_with_short_fixed_steps(trace, fixed):
    assert trace.finished
    assert fixed.finished
    assert trace.time[-1] == pytest.approx(fixed.time[-1], abs=3)
    np.testing.assert_allclose(trace.stage_ends, fixed.stage_ends, atol=3)
    assert trace.sei_loss[-1] == pytest.approx(fixed.sei_loss[-1], rel=3e-3)
    # Up to the hold's end, since a second's shift of a later switch would count as an error.
    early = (trace.stage < 3) & (TIMES > 0)
    for name, most in {"voltage": 5e-4, "current": 0.02, "core_temperature": 0.02, "soc": 2e-4}.items():
        expected = np.interp(TIMES[early], fixed.time, getattr(fixed, name))
        np.testing.assert_allclose(getattr(trace, name)[early], expected, atol=most, err_msg=name)
        assert getattr(trace, name)[-1] == pytest.approx(getattr(fixed, name)[-1], abs=most)


def test_a_reading_at_a_switch_is_from_before_it_and_the_next_onset_from_after(trace):
    np.testing.assert_allclose(trace.current[1:61], np.repeat(PULSES, 2), atol=1e-5)
    np.testing.assert_allclose(trace.onset.current[1:61], np.repeat(PULSES, 2), atol=1e-5)
    assert trace.stage[[0, 60, 61]].tolist() == [0, 0, 1]


def test_held_values_are_held_and_a_stop_that_is_met_is_passed_over(trace):
    np.testing.assert_allclose(trace.voltage[trace.stage == 2], 4.2, atol=2e-5)
    np.testing.assert_allclose((trace.voltage * trace.current)[trace.stage == 5], -15, rtol=5e-4)
    assert np.unique(trace.stage).tolist() == [0, 1, 2, 4, 5, 6]


def test_a_stage_has_its_own_ambient_and_counts_its_own_charge(trace, fixed):
    for each in (trace, fixed):
        rested = np.flatnonzero(each.stage == 4)[-1]
        assert each.can_temperature[rested] < 285
        assert each.final_state.ambient_temperature == pytest.approx(298.15)
        assert (each.soc[rested] - each.soc[-1]) * sj.capacity(CELL) == pytest.approx(3600, abs=0.1)


def test_times_after_the_end_repeat_it(trace):
    over = trace.stage == 6
    assert np.ptp(trace.time[over]) == np.ptp(trace.voltage[over]) == 0
    assert trace.time[-1] == trace.final_state.time < TIMES[-1]


def test_each_cell_of_a_batch_ends_by_itself_and_says_why(batch):
    endings = [p.Ending(each).name for each in batch.ending]
    assert endings == ["FINISHED", "FAULT", "STOP_NOT_MET", "OUT_OF_TIME", "TOO_MANY_STEPS"]
    assert batch.stage[1:, -1].tolist() == [1] * 4
    assert batch.fault[:, -1].tolist() == [0, sj.Fault.ANODE_SURFACE_EMPTY, 0, 0, 0]
    assert batch.time[2:4, -1] == pytest.approx([600 + 90 * 86400, TIMES[-1] / 10])
    assert np.isfinite(batch.voltage).all()
    assert "1 cell ended early: a stage had not met its stop" in str(batch)


@pytest.mark.slow
def test_reverse_mode_through_readings_and_several_blocks_of_steps_equals_differences():
    times = np.arange(7.0, 1500, 7)

    def score(settings):
        scale, cut_off = settings
        run = [p.profile(scale * PULSES, 20.0), p.constant_current(5.0, until=p.above("voltage", cut_off))]
        trace = p.solve(CELL, sj.equilibrium(CELL, soc=0.3), run, times)
        return jnp.sum((2 + np.sin(times / 90)) * (trace.voltage - 3.6) ** 2)

    both, settings = brief_jit(jax.value_and_grad(score)), np.array([1.0, 3.88])
    nudges = np.diag([0.02, 0.004])
    expected = [(both(settings + each)[0] - both(settings - each)[0]) / (2 * each.sum()) for each in nudges]
    assert np.abs(expected).min() > 0.1
    np.testing.assert_allclose(both(settings)[1], expected, rtol=0.01)


@pytest.mark.slow
def test_another_solver_and_adjoint_agree_with_ours(float64):
    def voltage(amperes, **how):
        stages = [p.constant_current(amperes, until=p.after(40.0))]
        return p.solve(CELL, sj.equilibrium(CELL, soc=0.3), stages, [15.0, 40.0], **how).voltage

    general = {"solver": diffrax.Heun(), "adjoint": diffrax.ForwardMode(), "tolerance": 1e-5}
    found, slope = brief_jit(lambda: jax.jvp(lambda amperes: voltage(amperes, **general), (5.0,), (1.0,)))()
    simulate = jax.vmap(
        lambda amperes: sj.simulate(CELL, sj.equilibrium(CELL, soc=0.3), jnp.full(400, amperes), 0.1)
    )
    low, high = brief_jit(simulate)(np.array([4.99, 5.01])).voltage[:, [149, 399]]
    np.testing.assert_allclose(found, (low + high) / 2, atol=1e-4)
    np.testing.assert_allclose(slope, (high - low) / 0.02, rtol=5e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [10, 5]}, "in order"),
        ({"times": 60}, "list of seconds"),
        ({"times": [1, np.nan]}, "NaN"),
        ({"tolerance": 1e-7}, "float64"),
        ({"solver": "Tsit5"}, "Diffrax solver"),
        ({"adjoint": diffrax.BacksolveAdjoint()}, "ForwardMode"),
        ({"max_steps": 0}, "positive int"),
    ],
)
def test_bad_input_names_the_fix(change, message):
    with pytest.raises(sj.InputError, match=message):
        p.solve(CELL, None, ["Rest for 1 hour"], **{"times": [60]} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: p.profile([1.0, 2.0], [1.0]), "one for each"),
        (lambda: p.profile([1.0], -1.0), "negative"),
        (lambda: p.profile([1.0], 1.0, quantity="soc"), "current, power"),
        (lambda: p.rest(until=p.after(1), ambient=25), "kelvin"),
    ],
)
def test_a_bad_stage_names_the_fix(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:.*single-particle")
def test_the_limit_on_charging_does_not_cap_a_load():
    state, load = sj.equilibrium(CELL, soc=1.0), [p.constant_power(-60.0, until=p.after(30))]
    for now in (p.solve(CELL, state, load, np.arange(1.0, 30)), p.run(CELL, state, load, steps=6).onset):
        np.testing.assert_allclose(now.voltage * now.current, -60, rtol=5e-3)
        assert now.current.min() < -1.05 * CELL.limits.max_current
    capped = p.run(CELL, state, [p.constant_power(-60.0, until=p.after(30), max_current=10.0)], steps=6)
    np.testing.assert_allclose(capped.current, -10)
