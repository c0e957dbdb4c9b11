"""Balances, order, derivatives and batches, on small meshes."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import balances, convergence, gradients
from benchmarks.validation.cases import COARSE, brief_jit, run
from benchmarks.validation.dfn import SMALL


@pytest.fixture(scope="module")
def small():
    return dataclasses.replace(sj.load_cell("lgm50", SMALL), mesh=COARSE)


def test_lithium_salt_and_power_balance_to_rounding():
    assert balances.lithium_error("dfn") < 1e-12
    assert balances.power_error() < 1e-12
    cycle = balances.cycle_errors("dfn")
    assert cycle["salt"] < 1e-14
    assert max(cycle["heat"], cycle["work"]) < 1e-5


def test_the_step_is_of_second_order(float64):
    """The heat rises as √t after a change of current, which holds the temperature's order to 1.5 at worst."""
    cell = sj.load_cell("lgm50", "dfn")
    state = sj.equilibrium(cell, soc=0.3)
    ends = [run(cell, state, np.full(int(200 / dt), 7.5), dt) for dt in (4.0, 2.0, 1.0)]
    for name in ("voltage", "temperature"):
        coarse, fine = np.abs(np.diff([getattr(each, name)[-1] for each in ends]))
        assert 1.5 < np.log2(coarse / fine) < 2.3


@pytest.mark.slow
def test_it_converges_to_the_reference_solver():
    for errors in convergence.time_errors(COARSE, SMALL).values():
        assert convergence.order(convergence.STEP_LENGTHS, errors) > 1.8


def test_a_reverse_gradient_in_float32_equals_differences(small):
    def sei(cell, current):
        trace = sj.simulate(cell, sj.equilibrium(cell, soc=0.6, temperature=283.15), current, 10.0)
        return jnp.log(trace.sei_loss[-1]) + trace.voltage.mean()

    both = brief_jit(jax.value_and_grad(sei, (0, 1)))
    current, direction = np.array([0.0, 7.0, 7.0, 5.0, 0.0, -4.0]), np.array([1.0, -1, 2, 1, 1, -1])
    _, (by_cell, by_current) = both(small, current)
    assert np.isfinite(np.hstack(jax.tree.leaves(by_cell))).all()
    ahead, behind = (both(small, current + sign * 0.02 * direction)[0] for sign in (1, -1))
    assert float(by_current @ direction) == pytest.approx(float(ahead - behind) / 0.04, rel=0.01)


@pytest.mark.slow
def test_every_derivative_equals_differences():
    found = gradients.derivatives(SMALL)
    assert gradients.mismatch(found.reverse, found.differences) < 1e-4
    assert gradients.mismatch(found.forward, found.differences) < 1e-4


def test_a_batch_gives_each_cell_its_own_result_and_profiles(small):
    def charge(amperes):
        trace = sj.simulate(small, sj.equilibrium(small, soc=0.5), jnp.full(40, amperes), profiles=True)
        return trace.voltage, trace.lithium_loss, trace.face_potential, trace.profiles

    amperes = jnp.array([0.0, 3.0, 9.0])
    batch = brief_jit(sj.batched(charge))(amperes)
    *_, face, inside = last = jax.tree.map(lambda leaf: leaf[-1], batch)
    for ours, plain in zip(*map(jax.tree.leaves, (last, brief_jit(charge)(amperes[-1]))), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=2e-3, atol=2e-5)
    assert (np.diff(batch[0][:, -1]) > 0.1).all()

    np.testing.assert_allclose(inside.anode.potential[:, -1], face, atol=1e-6)
    assert inside.anode.position[0, -1] == pytest.approx(small.anode.thickness)
    for name, which in (("sei", 1), ("plating", 2)):
        by_node = batch[3].lithium_loss[name][which, -1]
        assert by_node[0] < batch[1][name][which, -1] < by_node[-1] == by_node.max()
