import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import gradients
from benchmarks.validation.cases import COARSE, brief_jit
from spmet_jax.modelling import mean_of_decay

pytestmark = pytest.mark.unoptimised


def test_derivatives_by_current_and_every_parameter_equal_finite_differences():
    found = gradients.derivatives()
    assert gradients.mismatch(found.forward, found.differences) < 1e-4
    assert gradients.mismatch(found.reverse, found.differences) < 1e-4
    assert gradients.mismatch(found.second, found.second_differences) < 1e-4
    felt = {name for name, column in zip(found.names, found.reverse.T, strict=True) if column.any()}
    inert = {name.partition(".")[0] for name in set(found.names) - felt}
    assert inert == {"limits", "nominal_capacity"}


def test_the_gradient_of_a_long_run_keeps_less_than_a_state_a_step():
    state = sj.equilibrium(sj.load_cell("lgm50"), soc=0.5)
    one_state, steps = sum(leaf.nbytes for leaf in jax.tree.leaves(state)), 172_800
    assert gradients.saved_bytes(steps) < steps * one_state / 8


def test_padded_runs_in_a_batch_have_their_own_results_and_gradients():
    """In float32, with a batch long enough to be checkpointed in two levels."""
    cell = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE)
    state = sj.equilibrium(cell, soc=0.4)

    def score(cell, current, dt):
        trace = sj.simulate(cell, state, current, dt)
        return (
            trace.final_state.core_temperature + 1e3 * trace.sei_loss[-1] + 10 * trace.voltage[len(own) - 1]
        )

    own = np.array([0.0, 0.0, 5.0, 7.0, -3.0, 0.0, 2.0], np.float32)
    current = np.stack([np.pad(own, (0, 1093)), np.zeros(1100), np.full(1100, -60.0)])
    dt = 5.0 * (np.arange(1100) < np.array([[len(own)], [1100], [300]]))
    both = jax.value_and_grad(score, argnums=(0, 1))
    values, (by_cell, by_current) = brief_jit(jax.vmap(both, (None, 0, 0)))(cell, current, dt)
    value, (own_by_cell, own_by_current) = brief_jit(both)(cell, own, 5.0)

    assert values[0] == pytest.approx(float(value), rel=1e-6)
    np.testing.assert_allclose(by_current[0], np.pad(own_by_current, (0, 1093)), rtol=1e-3, atol=1e-6)
    for parameter, batch, alone in zip(*map(jax.tree.leaves, (cell, by_cell, own_by_cell)), strict=True):
        assert parameter * batch[0] == pytest.approx(float(parameter * alone), rel=1e-3, abs=1e-4)
        assert jnp.isfinite(batch).all()  # at rest and after a fault too
    assert jnp.isfinite(by_current).all()


@pytest.mark.parametrize("z", [0.0, 1e-4, 0.3, 40.0])
def test_the_slope_of_a_decays_mean(float64, z):
    expected = -0.5 + z / 3 if z < 1e-3 else (np.exp(-z) * (1 + z) - 1) / z**2
    assert float(jax.grad(mean_of_decay)(z)) == pytest.approx(expected, rel=1e-6)
