import jax
import jax.numpy as jnp
import numpy as np
import pytest

from spmet_jax.compiler import with_transpose


def in_a_loop(scale, values):
    """Which reverse mode cannot go through."""
    return jax.lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, scale * c[1][::-1]), (0, values))[1]


@jax.custom_jvp
def cubed(scale, values):
    return in_a_loop(scale, values)


@cubed.defjvp
def cubed_jvp(primals, tangents):
    (scale, _), result = primals, cubed(*primals)
    by_values = with_transpose(in_a_loop, in_a_loop, scale, tangents[1], result)
    return result, by_values + 3 * result / scale * tangents[0]


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: lambda s, x: jax.jacfwd(f, (0, 1))(s, x),
        lambda f: lambda s, x: jax.vmap(jax.jacrev(f, 1), (0, None))(s * x, x),
        lambda f: lambda s, x: jax.jacrev(jax.vmap(f, (0, None)), 1)(s * x, x),
        lambda f: lambda s, x: jax.jacrev(jax.vmap(f, (None, 1)), 1)(s, jnp.outer(x, x[:2])),
        lambda f: jax.hessian(f, (0, 1)),
    ],
)
def test_every_transformation_gives_what_it_does_of_the_plain_map(transform):
    found, expected = (
        jax.jit(transform(each))(1.5, jnp.arange(1.0, 4.0)) for each in (cubed, lambda s, x: s**3 * x[::-1])
    )
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=1e-5, atol=1e-5), found, expected)
