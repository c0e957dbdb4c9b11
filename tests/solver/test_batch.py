import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj


def running_sum(values, scale):
    return {"sum": jnp.cumsum(values["x"] * scale)}


@pytest.mark.parametrize("size", [1, 3, 512, 1031])
def test_any_size_keeps_its_order(size):
    x = np.arange(2.0 * size).reshape(size, 2)
    result = sj.batched(running_sum, (0, None))({"x": x}, 2.0)
    np.testing.assert_array_equal(result["sum"], np.cumsum(2 * x, axis=1))


def test_padding_does_not_reach_the_gradient():
    mapped = sj.batched(lambda x, scale: x * scale, (0, None))
    by_x, by_scale = jax.grad(lambda *given: mapped(*given).sum(), (0, 1))(jnp.ones(257), 3.0)
    np.testing.assert_array_equal(by_x, np.full(257, 3.0))
    assert by_scale == 257


@pytest.mark.parametrize(
    ("in_axes", "arguments", "message"),
    [
        (0, (np.ones(2), np.ones(3)), "one length"),
        (0, (np.ones(2), 1.0), "None in in_axes"),
        (0, (np.ones(0), np.ones(0)), "above zero"),
        ((0, 1), (np.ones(2), np.ones((2, 2))), "0 or None"),
        ((0,), (np.ones(2), np.ones(2)), "each of the 2"),
    ],
)
def test_mismatched_arguments_are_refused(in_axes, arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.batched(jnp.add, in_axes)(*arguments)


TUNED = """
import os, warnings
import spmet_jax as sj
from spmet_jax.solver import cpu

cpu.usable_cores = lambda: 3
sj.tune_cpu()
import jax, numpy as np

assert os.environ["XLA_FLAGS"].count("vector_width") == 1 and "width=256" in os.environ["XLA_FLAGS"]
cell = sj.load_cell("lgm50")
state, currents = sj.equilibrium(cell, soc=0.2), np.linspace(0, 5, 12).reshape(6, 2)
charge = sj.batched(lambda current: sj.simulate(cell, state, current).soc[-1])
charge = charge.lower(currents).compile()
soc = charge(currents)
assert len(soc.devices()) == 3
assert "xla_cpu_small_call" in charge.as_text() and "all-" not in charge.as_text()
np.testing.assert_allclose(soc, 0.2 + 5 * currents.sum(1) / state.origin.capacity, rtol=1e-5)

cpu.usable_cores = lambda: 4
with warnings.catch_warnings(record=True) as caught:
    sj.tune_cpu()
assert "already running" in str(caught[0].message)
"""


def test_a_tuned_process_runs_one_kernel_on_each_core_and_keeps_the_users_flags():
    environment = os.environ | {"XLA_FLAGS": "--xla_cpu_prefer_vector_width=256", "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_NUM_CPU_DEVICES", None)
    subprocess.run([sys.executable, "-c", TUNED], env=environment, check=True)
