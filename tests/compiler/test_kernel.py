import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.compiler import kernel


@pytest.fixture
def marks(monkeypatch):
    """One entry for each program that was marked."""
    seen, mark = [], kernel.set_xla_metadata
    monkeypatch.setattr(
        kernel, "set_xla_metadata", lambda value, **how: seen.append(how) or mark(value, **how)
    )
    return seen


def test_the_readmes_call_is_one_kernel_and_agrees_with_the_same_under_jit(marks):
    cell = sj.load_cell("lgm50")
    arguments = cell, sj.equilibrium(cell, voltage=3.3), np.full(13, 3.0)
    alone = sj.simulate(*arguments)
    assert len(marks) == 1
    under_jit = jax.jit(sj.simulate)(*arguments)
    assert len(marks) == 1
    for name in ("voltage", "core_temperature", "sei_loss", "fault"):
        assert getattr(alone, name).dtype == getattr(under_jit, name).dtype
        np.testing.assert_allclose(getattr(alone, name), getattr(under_jit, name), rtol=1e-5)


def test_xla_keeps_the_mark_and_takes_an_unused_argument():
    def function(arguments):
        return jax.lax.fori_loop(0, 9, lambda _, value: jnp.tanh(value), arguments["used"])

    arguments = {"used": jnp.ones(4096), "unused": jnp.ones(3)}
    program = jax.jit(lambda each: kernel._as_one_call(function, each)).lower(arguments).compile()
    entry = program.as_text().partition("ENTRY")[2]
    assert 'inlineable="false"' in entry
    assert " while(" not in entry
    np.testing.assert_allclose(program(arguments), function(arguments), rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "argument", "expected"),
    [
        (jnp.sort, np.array([2.0, 1.0]), [1.0, 2.0]),
        (lambda x: jax.pure_callback(np.negative, x, x), np.array([2.0]), [-2.0]),
        (lambda x: x + 2, np.int32(2**24 + 1), 2**24 + 3),
    ],
)
def test_what_a_kernel_cannot_hold_runs_as_usual(marks, function, argument, expected):
    np.testing.assert_array_equal(kernel.one_kernel()(lambda x: function(x))(argument), expected)
    assert not marks


def test_it_is_plain_jit_under_any_transformation(marks):
    double = kernel.one_kernel()(lambda x: 2 * x)
    assert jax.grad(double)(1.0) == jax.vmap(double)(jnp.ones(1)) == jax.jit(lambda: double(1.0))() == 2
    assert not marks
    assert double(1.0) == 2
    assert marks


def test_a_result_long_enough_for_several_threads_compiles():
    values = np.linspace(0.0, 1.0, 2**18)
    np.testing.assert_allclose(kernel.one_kernel()(lambda x: jnp.exp(x))(values), np.exp(values), rtol=1e-6)
