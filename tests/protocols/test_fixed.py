import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation.cases import COARSE, brief_jit, scale_mechanisms
from spmet_jax import protocols
from spmet_jax.protocols import (
    above,
    after,
    below,
    constant_anode_potential,
    constant_current,
    constant_power,
    constant_voltage,
    rest,
)

pytestmark = pytest.mark.unoptimised

CELL = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE)
STAGES = [
    constant_anode_potential(0.02, until=above("soc", 0.5), max_current=10.0),
    constant_current(5.0, until=above("voltage", 4.2)),
    constant_voltage(4.2, until=[below("current", 0.25), after(7200.0)]),
    constant_current(5.0, until=above("soc", 0.8)),
    rest(until=after(602.0)),
    constant_power(-20.0, until=below("voltage", 3.4)),
    constant_voltage(3.4, until=after(100.0)),
]
run = brief_jit(protocols.run, static_argnames="steps")


@pytest.fixture(scope="module")
def trace():
    return jax.tree.map(np.asarray, run(CELL, sj.equilibrium(CELL, soc=0.1), STAGES, 1800))


def test_anode_potential_is_held_under_a_cap_on_the_current(trace):
    own = trace.stage == 0
    lowest = np.minimum(trace.face_potential, trace.onset.face_potential)[own]
    capped = trace.current[own] == 10.0
    assert 0 < capped.sum() < own.sum()
    assert (lowest[capped] > 0.02).all()
    np.testing.assert_allclose(lowest[~capped][:-1], 0.02, atol=2e-5)
    assert trace.soc[own][-1] == pytest.approx(0.5, abs=1e-6)


def test_a_voltage_is_held_until_the_current_falls_to_c_over_20(trace):
    assert trace.voltage[trace.stage == 1][-1] == pytest.approx(4.2, abs=1e-4)
    own = trace.stage == 2
    np.testing.assert_allclose(trace.voltage[own], 4.2, atol=1e-3)
    assert max(trace.voltage[own].max(), trace.onset.voltage[own].max()) < 4.2 + 2e-5
    assert trace.current[own][-1] <= 0.25 < trace.current[own][-2]


def test_a_stop_that_is_already_met_changes_nothing(trace):
    (index,) = np.flatnonzero(trace.stage == 3)
    for values in (trace.time, trace.voltage, trace.soc, trace.sei_loss):
        assert values[index] == values[index - 1]


def test_a_rest_lasts_exactly_its_time(trace):
    own = trace.stage == 4
    assert not trace.current[own].any()
    assert trace.time[own][-1] - trace.onset.time[own][0] == pytest.approx(602, abs=0.01)


def test_power_and_voltage_are_held_on_discharge(trace):
    own = trace.stage == 5
    np.testing.assert_allclose((trace.onset.voltage * trace.current)[own], -20, rtol=1e-5)
    own = trace.stage == 6
    np.testing.assert_allclose(trace.voltage[own], 3.4, atol=1e-4)
    assert (trace.current[own] < 0).all()


def test_the_trace_says_whether_the_protocol_ended(trace):
    assert trace.finished
    assert np.ptp(trace.time[trace.stage == len(STAGES)]) == 0
    start = sj.equilibrium(CELL, soc=0.1)
    too_long = run(CELL, start, [*STAGES[:-1], constant_voltage(3.4, until=after(1e6))], 1800)
    assert not too_long.finished
    spoilt = run(
        CELL, start, [STAGES[0], constant_current(-50.0, until=above("voltage", 4.2)), *STAGES[2:]], 1800
    )
    assert (spoilt.finished, spoilt.stage[-1], spoilt.fault[-1]) == (False, 1, sj.Fault.ELECTROLYTE_EMPTY)


def test_ten_cycles_without_ageing_have_the_same_capacity():
    cell = scale_mechanisms(CELL, sei=0.0, plating=0.0)
    cycle = [
        constant_current(2.5, until=above("voltage", 4.2)),
        constant_current(-2.5, until=below("voltage", 3.0)),
    ]
    trace = run(cell, sj.equilibrium(cell, soc=0.5), cycle * 11, 4800, 30.0)
    assert trace.finished
    moved = np.bincount(trace.stage, trace.current * (trace.time - trace.onset.time))
    np.testing.assert_allclose(moved[3:22:2], moved[3], rtol=3e-4)
    assert -moved[3] > 0.7 * sj.capacity(cell)


@pytest.mark.slow
def test_gradients_by_every_setting_and_stop_equal_finite_differences_under_vmap(float64):
    state = sj.equilibrium(CELL, soc=0.4)
    settings = np.array([0.03, 0.45, 15.0, 3.97, 3.98, 3.0, 47.0, -2.0, 52.0])

    def score(change):
        potential, soc, watts, cut_off, volts, taper, pause, amperes, seconds = settings * (1 + change)
        stages = [
            constant_anode_potential(potential, until=above("soc", soc)),
            constant_power(watts, until=above("voltage", cut_off)),
            constant_voltage(volts, until=below("current", taper)),
            rest(until=after(pause)),
            constant_current(amperes, until=after(seconds)),
        ]
        trace = protocols.run(CELL, state, stages, 80, np.tile([15.0, 25.0], 40))
        return jnp.where(
            trace.finished, trace.sei_loss[-1] + trace.voltage[-1] + trace.time[-1] / 1e3, jnp.nan
        )

    nudges = 1e-6 * np.eye(len(settings))
    values, slopes = brief_jit(jax.vmap(jax.value_and_grad(score)))(
        np.vstack([0 * settings, nudges, -nudges])
    )
    ahead, behind = np.split(values[1:], 2)
    assert (abs(slopes[0]) > 1e-3).all()
    np.testing.assert_allclose(slopes[0], (ahead - behind) / 2e-6, rtol=1e-4)


def test_a_float32_derivative_goes_through_a_hold():
    def duration(amperes):
        stages = [constant_current(amperes, until=above("voltage", 4.2)), "Hold at 4.2 V until C/20"]
        return protocols.run(CELL, sj.equilibrium(CELL, soc=0.1), stages, 1000, 10.0).time[-1]

    with_slope = brief_jit(lambda amperes: jax.jvp(duration, (amperes,), (1.0,)))
    (low, _), (_, slope), (high, _) = map(with_slope, (2.5, 2.55, 2.6))
    assert slope == pytest.approx(float(high - low) / 0.1, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: above("volts", 4.2), "voltage, current"),
        (lambda state: rest(until=600), "after"),
        (lambda state: protocols.run(CELL, state, [], 10), "at least one stage"),
        (lambda state: protocols.run(CELL, state, STAGES, 10.5), "positive int"),
        (lambda state: protocols.run(CELL, state, STAGES, 10, -5.0), "negative"),
        (lambda state: protocols.run(CELL, state, [rest(until=after(np.ones(2)))], 10), "vmap"),
    ],
)
def test_bad_input_names_the_fix(call, message):
    with pytest.raises(sj.InputError, match=message):
        call(sj.equilibrium(CELL, soc=0.5))
