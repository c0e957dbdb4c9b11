"""The counting of launches, on programs for a CPU. XLA writes those for a GPU in the same form."""

import collections

import jax
import jax.numpy as jnp
import pytest

from benchmarks.kernels.a100 import A100
from benchmarks.kernels.counts import labelled_searches, loops
from spmet_jax import InputError


def halved_below_one(values):
    def halve(_, value):
        return None, jax.lax.while_loop(lambda each: each >= 1, lambda each: each / 2, value)

    return jax.lax.scan(halve, None, values)[1]


def test_a_search_counts_for_the_turns_that_its_batch_took():
    values, searched = jnp.array([[1.0, 8.0, 0.5], [4.0, 2.0, 0.5]]), collections.Counter()
    with labelled_searches(searched):
        jax.block_until_ready(jax.jit(jax.vmap(halved_below_one))(values))
    assert searched == {"search_0": 3 + 4 + 0}

    with labelled_searches():
        whole = loops(jax.jit(jax.vmap(halved_below_one)).lower(values).compile().as_text())
    _, scan, search = whole.walk()
    assert (scan.turns, search.turns) == (3, None)
    assert search.kernels > 0
    assert whole.launches(1, searched) - whole.launches(1, {"search_0": 0}) == 7 * (
        search.kernels + search.copies
    )


def test_a_folder_without_the_compiler_says_how_to_get_it(tmp_path):
    with pytest.raises(InputError, match="pip install --no-deps"):
        A100(tmp_path)
