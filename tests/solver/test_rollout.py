import dataclasses
import warnings

import chex
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spmet_jax as sj
from benchmarks.validation import balances
from benchmarks.validation.cases import CELLS, COARSE, STEPS, brief_jit, one_c, run

CELL = sj.load_cell("lgm50")
FIVES = np.full(STEPS, 5.0)


def test_the_same_solve_twice_gives_the_same_result():
    state, current = sj.equilibrium(CELL, soc=0.5), np.random.default_rng(0).uniform(-5, 5, STEPS)
    chex.assert_trees_all_equal(run(CELL, state, current), run(CELL, state, current))


def test_a_run_can_be_continued_from_its_final_state():
    state, current = sj.equilibrium(CELL, soc=0.5), np.random.default_rng(0).uniform(-5, 5, 100)
    second = run(CELL, run(CELL, state, current[:40]).final_state, current[40:])
    chex.assert_trees_all_close(second.final_state, run(CELL, state, current).final_state, rtol=1e-6)


def test_irregular_steps_agree_with_regular_ones():
    state, dt = sj.equilibrium(CELL, soc=0.2), np.random.default_rng(0).uniform(0, 1, 200) ** 2
    irregular = run(CELL, state, np.full(200, 5.0), dt * 600 / dt.sum())
    regular = run(CELL, state, np.full(600, 5.0), 1.0)
    assert irregular.voltage[-1] == pytest.approx(regular.voltage[-1], abs=2e-4)
    assert irregular.temperature[-1] == pytest.approx(regular.temperature[-1], abs=0.05)
    assert irregular.sei_loss[-1] == pytest.approx(regular.sei_loss[-1], rel=0.01)


def test_float32_follows_float64_for_a_day():
    errors = balances.precision_errors()
    assert errors["voltage"] < 1e-4
    assert errors["temperature"] < 0.01
    assert errors["soc"] < 1e-5
    assert errors["sei_loss"] < 1e-4


@pytest.mark.parametrize(
    ("soc", "rate", "fault"),
    [
        (0.9, -5, sj.Fault.ELECTROLYTE_EMPTY),
        (0.1, -1, sj.Fault.ANODE_SURFACE_EMPTY),
    ],
)
def test_a_cell_that_leaves_the_valid_range_stops_and_says_why(soc, rate, fault):
    trace = run(CELL, sj.equilibrium(CELL, soc=soc), np.full(STEPS, rate * one_c(CELL)))
    first = np.argmax(trace.fault != sj.Fault.NONE)
    assert set(trace.fault[first:]) == {fault}
    assert trace.time[-1] == trace.time[first] == 5 * (first + 1) < 600
    chex.assert_tree_all_finite(trace)


def test_a_fault_leaves_the_rest_of_the_batch_untouched_and_the_ambient_can_change():
    cell = dataclasses.replace(CELL, mesh=COARSE)
    state, ambient = sj.equilibrium(cell, soc=0.5), np.repeat([298.15, 308.15], 50)
    batch = brief_jit(jax.vmap(lambda current: sj.simulate(cell, state, current, 50.0, ambient=ambient)))
    healthy, spoilt = (batch(np.outer(rates, np.ones(100))) for rates in ([0.1, -1, 1], [0.1, -25, np.nan]))
    chex.assert_trees_all_equal(*(jax.tree.map(lambda leaf: leaf[0], each) for each in (healthy, spoilt)))
    assert spoilt.fault[:, -1].tolist() == [sj.Fault.NONE, sj.Fault.ELECTROLYTE_EMPTY, sj.Fault.NOT_FINITE]
    np.testing.assert_allclose(healthy.can_temperature[0, [49, 99]], [298.15, 308.15], atol=0.05)


def test_a_result_past_the_models_range_carries_a_warning():
    state = sj.equilibrium(CELL, soc=0.1)
    with pytest.warns(sj.ModelWarning, match=r"2\.0C at 2\d °C"):
        sj.simulate(CELL, state, 2.0 * FIVES * (np.arange(STEPS) < 60), FIVES)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sj.simulate(CELL, state, FIVES * (np.arange(STEPS) < 60), FIVES)


@pytest.mark.parametrize(
    ("current", "dt", "message"),
    [
        (5.0, 5.0, "one value a step"),
        (np.ones((2, 3)), 5.0, "vmap"),
        ([1.0, np.nan], 5.0, "finite"),
        ([1.0, 1.0], -5.0, "negative"),
        ([1.0, 1.0], [5.0] * 3, "each of 2 steps"),
    ],
)
def test_bad_input_names_the_cause(current, dt, message):
    with pytest.raises(sj.InputError, match=message):
        sj.simulate(CELL, sj.equilibrium(CELL, soc=0.5), current, dt)


cells = st.builds(
    sj.age,
    st.sampled_from(CELLS).map(sj.load_cell),
    st.builds(
        sj.Ageing,
        film_growth=st.floats(0, 2e-7),
        lithium_loss=st.floats(0.1, 0.2),
        anode_material_loss=st.floats(0, 0.1),
        cathode_material_loss=st.floats(0, 0.1),
        anode_kinetics=st.floats(0.3, 2),
        sei_rate=st.floats(0.1, 10),
    ),
)
starts = {"cell": cells, "soc": st.floats(0.05, 0.95), "kelvin": st.floats(273.15, 318.15)}


def steps(rate, seconds):
    return st.lists(st.tuples(st.floats(-rate, rate), st.floats(0, seconds)), min_size=1, max_size=30)


@settings(max_examples=40)
@given(**starts, plan=steps(20, 1e5))
def test_any_current_and_step_gives_finite_readings_and_ageing_that_never_reverses(cell, soc, kelvin, plan):
    rates, dt = np.transpose(plan)
    trace = run(cell, sj.equilibrium(cell, soc=soc, temperature=kelvin), rates * one_c(cell), dt)
    chex.assert_tree_all_finite(trace)
    for growing in (trace.time, trace.film_thickness, *trace.lithium_loss.values(), trace.fault != 0):
        assert (np.diff(growing.astype(float)) >= 0).all()


@settings(max_examples=40)
@given(**starts, plan=steps(0.5, 10))
def test_gentle_currents_conserve_salt_and_charge_and_move_the_voltage_their_way(cell, soc, kelvin, plan):
    rates, dt = np.transpose(plan)
    trace = run(cell, sj.equilibrium(cell, soc=soc, temperature=kelvin), rates * one_c(cell), dt)
    assert not trace.fault.any()
    assert balances.salt_error(cell, trace.final_state) < 1e-6
    assert trace.soc[-1] == pytest.approx(soc + rates @ dt * one_c(cell) / float(sj.capacity(cell)), abs=1e-6)
    jumps = trace.onset.voltage[1:] - trace.voltage[:-1]
    assert (jumps * np.sign(np.diff(rates)) > -2e-5).all()
