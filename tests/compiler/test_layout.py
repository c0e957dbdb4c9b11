import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.compiler.hints import batch_last
from spmet_jax.compiler.layout import column_major


def many_operations(matrix, key):
    vector = batch_last(matrix.sum(axis=0)) * np.arange(1.0, 5.0) + jax.random.uniform(key, (4,))
    shrunk = jax.lax.while_loop(lambda x: x.max() > 0.1, lambda x: x / 2, vector)
    _, rows = jax.lax.scan(lambda carry, row: (carry + row, carry * row), shrunk, matrix, reverse=True)
    solved = jax.lax.custom_linear_solve(
        lambda x: vector * x, shrunk, lambda _, b: b / vector, symmetric=True
    )
    table = jax.lax.fori_loop(
        0, 2, lambda at, rows: jax.lax.dynamic_update_index_in_dim(rows, rows[at] * vector, at + 1, 0), rows
    )
    rows = rows + table + jnp.stack(jnp.split(solved, 2)[::-1]).reshape(1, 4)
    return jnp.concatenate([jnp.pad(rows.T[::2], ((1, 0), (0, 0))).min(axis=1), jnp.sort(matrix @ solved)])


def test_values_and_derivatives_are_those_of_the_function():
    matrices = jnp.asarray(np.random.default_rng(0).uniform(0.1, 3, (5, 3, 4)))
    keys = jax.random.split(jax.random.key(0), 5)
    plain = jax.vmap(many_operations)
    results = [
        jax.jit(lambda x, f=f: (f(x, keys), jax.jvp(lambda x: f(x, keys), (x,), (x,))[1]))(matrices)
        for f in (plain, column_major(plain))
    ]
    np.testing.assert_allclose(*results, rtol=1e-5)
    assert "f32[4,3,5]" in str(jax.make_jaxpr(column_major(plain))(matrices, keys))
