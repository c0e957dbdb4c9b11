"""Nothing but the sensors' readings passes from the cell to the charger."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.interpreters import partial_eval

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_jax.control import loop
from spmet_jax.control.bench import Bench
from spmet_jax.control.environment import Environment
from spmet_jax.control.scenario import Scenario, draw_scenario
from spmet_jax.control.sensors import Measurement, measure
from spmet_jax.control.task import Task

CELL = sj.load_cell("lgm50")


def test_with_its_sensors_cut_off_no_truth_reaches_the_observation_or_the_current(monkeypatch):
    """By the data flow of the program itself, and so for any cell."""

    def truths_read(env):
        task, field = env.task, env.charger.field

        def seen_and_done(truth, request):
            ageing, variation, state, disturbances = truth
            scenario = Scenario(ageing, state, request, variation, disturbances)
            then, setpoint = env._decide(env.start(scenario, jax.random.key(0)), 0.0)
            return env.observe(then), setpoint

        shapes = jax.eval_shape(lambda: draw_scenario(CELL, task, jax.random.key(0), field=field))
        truth = shapes.ageing, shapes.variation, shapes.state, shapes.disturbances
        program = jax.make_jaxpr(seen_and_done)(truth, shapes.request).jaxpr
        _, used = partial_eval.dce_jaxpr(program, [True] * len(program.outvars))
        return sum(used[: len(jax.tree.leaves(truth))])

    def blind(*arguments):
        return measure(*arguments)._replace(
            current=jnp.zeros(()), voltage=3.6 + jnp.zeros(()), temperature=298.0 + jnp.zeros(())
        )

    monkeypatch.setattr("spmet_jax.control.bench.measure", blind)
    assert truths_read(Environment(load_policy().charger)) == 0
    assert truths_read(Environment.build(CELL, Task())) == 0
    assert truths_read(Environment.build(CELL, Task(interface="relative", safety_filter=False))) > 0


def test_no_model_of_the_cell_runs_in_a_learned_charger():
    """Of all the cell's parameters, the currents depend only on its limits."""
    policy = load_policy()

    def current(cell, now):
        charger = dataclasses.replace(policy.charger, cell=cell)
        memory = loop.begin(charger, sj.Request(3600.0, 0.8), now)
        return loop.advance(charger, loop.by_network(charger, policy.actor), memory, now, 5.0)

    program = jax.make_jaxpr(current)(policy.cell, Measurement(np.nan, 0.0, 3.5, 298.0)).jaxpr
    _, used = partial_eval.dce_jaxpr(program, [True] * len(program.outvars))
    paths = (path for path, _ in jax.tree.leaves_with_path(policy.cell))
    assert {path[0].name for path, is_used in zip(paths, used, strict=False) if is_used} == {"limits"}


def test_a_reading_has_no_soc_and_every_error_that_the_settings_name():
    bench, state = Bench.of(Task()), sj.equilibrium(CELL, soc=0.5).under(10.0)
    warmed = dataclasses.replace(state, can_temperature=state.can_temperature + 6)

    def read(key, state_now):
        return bench.read(CELL, state_now, bench.instruments(CELL, state, key), jnp.zeros(3))[1]

    keys = jax.random.split(jax.random.key(0), 2000)
    steady, lagging = (jax.vmap(read, (0, None))(keys, each) for each in (state, warmed))
    true = sj.observe(CELL, state)
    assert np.isnan(steady.soc).all()
    spans = [
        (steady.voltage - true.voltage, 0.005, 0.0006),
        (steady.current - 10, 0.005 * 10 + 0.001 * 4.982, 0.002),
        (steady.temperature - true.can_temperature, 1.0, 0.06),
    ]
    for errors, bound, slack in spans:
        assert (errors.min(), errors.max()) == pytest.approx((-bound, bound), abs=slack)
    assert len(np.unique(steady.voltage)) == 11
    assert len(np.unique(steady.temperature)) in (20, 21)
    rise = lagging.temperature - steady.temperature
    assert (rise.min(), rise.max()) == pytest.approx((2, 6), abs=0.11)  # in 5 s, with lags of 10 s and 0

    exact = Bench.of(Task(sensors="exact"))
    now = exact.read(CELL, warmed, exact.instruments(CELL, state, keys[0]), jnp.zeros(3))[1]
    assert now[1:] == (10, true.voltage, warmed.can_temperature)
