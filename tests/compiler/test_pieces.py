import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export, lax

from spmet_jax.compiler import batch_last, in_pieces, pieces

VALUES = np.random.default_rng(0).uniform(0.5, 2, (6, 800)).astype(np.float32)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_IS_WORTH_IT", True)
    monkeypatch.setattr(pieces, "_LARGE", 8)
    monkeypatch.setattr(pieces, "_PIECE", 3)


def awkward(rows):
    """With what no kernel can hold, and operands that XLA drops: constant, empty and unused ones."""

    def step(carry, row):
        value, kept, empty = carry
        value = lax.while_loop(lambda x: x.max() > 1, lambda x: jnp.exp(-x) * x / 2 + 0.1, value + row)
        value = lax.cond(
            row[0] > 1,
            lambda x, _, one: jnp.sort(jnp.tanh(x) * one + x / 3),
            lambda x, unused, _: x + jnp.outer(x[:8], x).sum() / 1e4,
            value,
            row,
            jnp.ones(()),
        )
        return (value, kept.at[(5 * row[:2]).astype(int)].add(value[:2]), empty + 1), value[3]

    return lax.scan(step, (batch_last(rows[0]), jnp.zeros(12), jnp.zeros(0)), rows)


def test_a_program_is_cut_into_kernels_and_its_results_are_unchanged():
    program = jax.jit(in_pieces(awkward)).lower(VALUES).compile()
    calls = [line for line in program.as_text().splitlines() if " call(" in line]
    assert sum('inlineable="false"' in line for line in calls) > 5
    jax.tree.map(
        lambda *both: np.testing.assert_allclose(*both, rtol=1e-5), program(VALUES), jax.jit(awkward)(VALUES)
    )


def test_a_program_with_a_large_while_loop_stays_whole():
    def repeated(rows):
        return lax.while_loop(
            lambda c: c[0] < 2, lambda c: (c[0] + 1, awkward(rows)[0][0] + c[1]), (0, rows[0])
        )

    assert "small_call" not in jax.jit(in_pieces(repeated)).lower(VALUES).as_text()


def test_a_transformation_or_another_platform_takes_the_whole_program():
    def smooth(rows):
        rows = batch_last(rows)
        return lax.scan(
            lambda x, row: (jnp.tanh(x * row + 1) / row - jnp.exp(-x * x) / 2, x[2]), rows[0], rows
        )[1].sum()

    for transform, argument in ((jax.grad, VALUES), (jax.vmap, VALUES.reshape(2, 3, -1))):
        lowered = jax.jit(transform(in_pieces(smooth))).lower(argument)
        assert "small_call" not in lowered.as_text()
        np.testing.assert_allclose(lowered.compile()(argument), transform(smooth)(argument), rtol=1e-4)
    texts = (export.export(jax.jit(in_pieces(smooth)), platforms=[each])(VALUES) for each in ("cpu", "cuda"))
    assert ["small_call" in each.mlir_module() for each in texts] == [True, False]
