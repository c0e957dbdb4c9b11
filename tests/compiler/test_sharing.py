import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.compiler.programs import equations
from spmet_jax.compiler.sharing import shared, shared_body

pytestmark = pytest.mark.unoptimised


def names(function, *arguments):
    return [each.primitive.name for each in equations(jax.make_jaxpr(function)(*arguments).jaxpr)]


def test_a_value_named_twice_is_computed_once_and_one_never_used_not_at_all():
    def function(x):
        jnp.sin(x)
        return jnp.exp(2 * x) + jax.jit(lambda y: jnp.exp(2 * y))(x) * jnp.exp(3 * x)

    assert names(function, 1.0).count("exp") == 3
    assert names(shared(function), 1.0).count("exp") == 2
    assert "sin" not in names(shared(function), 1.0)


def test_numbers_that_only_compare_equal_stay_apart():
    def function(x):
        return x / 0.0, x / -0.0

    assert jax.jit(shared(function))(1.0) == (jnp.inf, -jnp.inf)


def test_each_side_effect_still_happens():
    heard = []

    def function(x):
        for _ in range(2):
            jax.debug.callback(heard.append, x)
        return x

    jax.block_until_ready(jax.jit(shared(function))(1.0))
    jax.effects_barrier()
    assert heard == [1.0, 1.0]


def test_a_step_and_its_derivatives_are_unchanged(float64):
    cell = sj.load_cell("lgm50")
    state = sj.equilibrium(cell, soc=0.3)

    def voltage(current):
        return sj.observe(cell, sj.step(cell, state, current)).voltage

    plain, merged = (jax.jit(jax.value_and_grad(each))(4.0) for each in (voltage, shared(voltage)))
    np.testing.assert_allclose(merged, plain, rtol=1e-12)


@pytest.mark.parametrize("start", [1.0, 1])
def test_a_scan_is_unchanged_even_if_it_must_promote_its_start(start):
    def total(scale, prepare):
        def body(carry, row):
            return carry * jnp.exp(scale) + row, carry

        rows = jnp.arange(4.0)
        return jax.lax.scan(prepare(body, start, rows), start, rows)[0]

    expected = jax.value_and_grad(total)(0.3, lambda body, *_: body)
    np.testing.assert_allclose(jax.value_and_grad(total)(0.3, shared_body), expected, rtol=1e-6)


def test_what_is_the_same_in_every_turn_is_left_out_of_the_loop():
    def total(scale):
        def body(carry, row):
            return carry * jnp.exp(scale) + jnp.sin(row), None

        return jax.lax.scan(shared_body(body, 1.0, jnp.ones(4)), 1.0, jnp.ones(4))[0]

    outside = [each.primitive.name for each in jax.make_jaxpr(total)(0.3).eqns]
    assert "exp" in outside
    assert "sin" not in outside
    assert names(total, 0.3).count("exp") == 1
