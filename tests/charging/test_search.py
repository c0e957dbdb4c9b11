import jax
import jax.numpy as jnp
import numpy as np
import pytest

from spmet_jax.charging.search import first_guess, largest_passing

TOLERANCE = 1e-4


def search(margin, guess=1.0, wanted=True):
    start = first_guess(guess, -1.0, jnp.zeros(()))
    return largest_passing(lambda x: (margin(x), 10 * x), start, 0.0, 5.0, TOLERANCE, wanted=wanted)


@pytest.mark.parametrize("guess", [0.0, 1.0, 9.0])
@pytest.mark.parametrize("margin", [lambda x: 4 - x**2, lambda x: jnp.tanh(20 * (2 - x))])
def test_it_ends_just_on_the_safe_side_with_that_trials_result(margin, guess):
    found = search(margin, guess)
    assert found.passed
    assert 0 <= margin(found.value) <= TOLERANCE
    assert found.result == 10 * found.value


def test_a_margin_that_jumps_is_bracketed():
    found = search(lambda x: jnp.where(x <= 3.3, 1.0, -1.0))
    assert 3.299 < found.value <= 3.3


def test_each_search_of_a_batch_has_its_own_end():
    roots, wanted = jnp.array([-1.0, 2.0, 7.0, 2.0]), jnp.array([True, True, True, False])
    found = jax.vmap(lambda root, wanted: search(lambda x: root - x, wanted=wanted))(roots, wanted)
    np.testing.assert_allclose(found.value, [0, 2, 5, 1], atol=2 * TOLERANCE)
    assert found.passed[:3].tolist() == [False, True, True]
