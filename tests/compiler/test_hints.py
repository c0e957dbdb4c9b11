import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.compiler.hints import stored


def test_stored_changes_no_value_or_derivative():
    values = jnp.array([0.0, 0.1, -3e-30, 2e38, jnp.inf, jnp.nan])
    np.testing.assert_array_equal(jax.vmap(stored)(values), values)
    assert jax.hessian(lambda x: stored(x**3))(2.0) == 12.0


def test_stored_keeps_the_compiler_from_repeating_a_result():
    def twice_used(x, y):
        shared = stored(jnp.maximum(x, y))
        return shared * x, shared + y

    program = jax.jit(jax.vmap(twice_used)).lower(jnp.ones(64), jnp.ones(64)).compile().as_text()
    assert program.count(" maximum(") == 1


def test_a_tangent_with_a_batch_axis_of_its_own_is_stored_too():
    def along(x, tangent):
        shared = jax.jvp(lambda x: stored(jnp.cumsum(x)[::-1] * x), (x,), (tangent,))[1]
        return shared * x, shared + x

    program = jax.jit(jax.vmap(along, (None, 0))).lower(jnp.ones(4), jnp.ones((64, 4))).compile().as_text()
    assert "f32[64,4]{1,0} divide(" in program
