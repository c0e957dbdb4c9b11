"""No accelerator is at hand, so these read the programs that CUDA and TPU compilers would be given."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export

import spmet_jax as sj
from spmet_agents import load_config, load_policy
from spmet_agents.job.trainer import abstract_state
from spmet_agents.learner import AXIS
from spmet_agents.learners import make_learner
from spmet_jax.control.environment import Environment
from spmet_jax.control.task import Task
from spmet_jax.solver.rollout import rollout

pytestmark = pytest.mark.unoptimised

HOST_TRAFFIC = re.compile(r"callback|stablehlo\.(?:send|recv|infeed|outfeed)|pinned_host")


def lowered(function, *arguments):
    return export.export(function, platforms=("cuda", "tpu"))(*arguments).mlir_module()


def flaws(program):
    return {*re.findall(r"[<x]f64>", program), *HOST_TRAFFIC.findall(program)}


def rounded_products(program):
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", program)
    return [line for line in products if "HIGHEST" not in line]


def test_the_checks_see_what_they_look_for():
    matrix = np.eye(2)
    assert rounded_products(lowered(jax.jit(jnp.matmul), matrix, matrix))
    with jax.enable_x64(True):
        assert flaws(lowered(jax.jit(jnp.sin), matrix))
    assert flaws(jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).lower(1.0).as_text())


def test_the_simulator_and_its_gradient_lower():
    def voltage(cell, current):
        return sj.simulate(cell, sj.equilibrium(cell, soc=0.2), current, dt=5.0).voltage.sum()

    both = jax.jit(jax.value_and_grad(voltage, argnums=(0, 1)))
    program = lowered(both, sj.load_cell("lgm50"), jnp.ones(8))
    assert "stablehlo.while" in program
    assert not flaws(program)
    assert not rounded_products(program)


@pytest.mark.parametrize("algo", ["sac", "gradient"])
def test_the_whole_training_step_lowers(algo):
    width = 251  # marks the networks' products, which may be rounded
    config = load_config("accelerator", algo=algo, **{algo: {"hidden": [width] * 2}})
    learner = make_learner(config, Environment(load_policy().charger))
    mesh = jax.sharding.AbstractMesh((8,), (AXIS,))
    program = lowered(learner.iterate(mesh), abstract_state(learner, mesh))
    assert set(re.findall(r"stablehlo\.(all_\w+|collective_\w+)", program)) == {"all_reduce"}
    assert not flaws(program)
    assert rounded_products(program)
    assert all(re.search(rf"[<x]{width}x", line) for line in rounded_products(program))


def test_an_accelerator_gets_none_of_the_cpus_hints_and_the_same_trace(monkeypatch):
    cell = sj.load_cell("lgm50")
    arguments = cell, sj.equilibrium(cell, soc=0.2), np.linspace(1.0, 4.0, 9)
    assert "optimization_barrier" in jax.jit(sj.simulate).lower(*arguments).as_text()
    assert (
        "optimization_barrier"
        not in export.export(jax.jit(sj.simulate), platforms=["cuda"])(*arguments).mlir_module()
    )

    def voltages(*arguments):
        return rollout(*arguments[:2], lambda memory, _, current: (memory, current, 5.0), arguments[2])[
            0
        ].voltage

    expected = sj.simulate(*arguments).voltage
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert "unroll=4" in str(jax.make_jaxpr(voltages)(*arguments))
    np.testing.assert_allclose(jax.jit(voltages)(*arguments), expected, atol=1e-5)


@pytest.mark.slow
def test_the_table_of_fastest_charges_is_the_same_in_one_batch(monkeypatch):
    def table():
        return Environment.build(sj.load_cell("lgm50"), Task(interface="relative")).charger.time_table

    one_by_one = table()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(table(), one_by_one, atol=0.01)  # of ln(seconds): 1%
