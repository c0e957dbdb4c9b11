import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_config
from spmet_jax.cells.mixed_ageing import sample_mixed_ageing
from spmet_jax.charging.limits import violations
from spmet_jax.charging.request import Request
from spmet_jax.control.environment import Environment
from spmet_jax.control.scenario import Scenario, draw_scenario
from spmet_jax.control.task import Task
from spmet_jax.physics.constants import FARADAY

PAPER = {
    "ranges": {"deadline": ["12min", "30min"], "feasible_only": False, "aged": False},
    "noise": {"current_c_rate": 0, "voltage_v": 0, "temperature_k": 0},
    "interface": "paper",
    "decision_interval": "5s",
    "substeps": 1,
    "safety_filter": False,
}
WEIGHTS = {
    "unit": "mol/m2",
    "ageing_weight": 2e10,
    "violation_weight": 100,
    "depth_weight": 0,
    "miss_weight": 0,
}
CELL = sj.load_cell("lco")
STEPS = 360


@functools.cache
def problem(form):
    env = Environment.build(CELL, Task(**PAPER, reward=WEIGHTS | {"form": form}))
    return env, jax.jit(env.start), jax.jit(env.step)


def run(actions, form="terminal", start=0.1, target=0.8):
    """The states and rewards of one episode of 30 minutes."""
    _, begin, step = problem(form)
    scenario = Scenario(sj.Ageing(), sj.equilibrium(CELL, soc=start), Request(5.0 * STEPS, target))
    states, rewards = [begin(scenario, jax.random.key(0))], []
    for action in np.broadcast_to(np.float32(actions), STEPS):
        state, reward, over = step(states[-1], action)
        states.append(state)
        rewards.append(float(reward))
        if over:
            return states, np.array(rewards)
    raise AssertionError("the episode outlived its deadline")


def papers_reward(currents):
    trace = sj.simulate(CELL, sj.equilibrium(CELL, soc=0.1), currents)
    flux = trace.sei_loss[-1] / (FARADAY * CELL.anode.surface_area(CELL.area))
    return -2e10 * flux - 100 * violations(CELL.limits, trace).sum()


def charge_at_the_limit():
    """The currents that put in 70% as fast as possible, then rest."""
    left = 0.7 * float(sj.capacity(CELL)) / 5 - CELL.limits.max_current * np.arange(STEPS)
    return np.clip(left, 0, CELL.limits.max_current)


@pytest.mark.filterwarnings("ignore::spmet_jax.ModelWarning")
@pytest.mark.parametrize(("action", "order"), [(1.0, 1), (-1.0, -1)], ids=["rest", "most current"])
def test_a_forced_tail_runs_to_the_deadline_and_is_paid_for(action, order):
    states, rewards = run(action)
    currents = charge_at_the_limit()[::order]
    charging = np.count_nonzero(currents)
    assert len(rewards) == (charging if action > 0 else STEPS - charging + 1)
    assert states[-1].cell_state.time == 5 * STEPS
    assert states[-1].cell_state.soc == pytest.approx(0.8, abs=2e-5)
    assert not rewards[:-1].any()
    assert rewards[-1] == pytest.approx(float(papers_reward(currents)), rel=1e-3)


def test_a_steady_charge_ends_at_the_deadline():
    current = 0.7 * sj.capacity(CELL) / (5 * STEPS)
    states, rewards = run(2 * current / CELL.limits.max_current - 1)
    assert len(rewards) == STEPS
    assert states[-1].cell_state.soc == pytest.approx(0.8, abs=2e-5)


def test_a_target_already_met_is_a_rest():
    states, rewards = run(1.0, start=0.6, target=0.5)
    assert len(rewards) == 1
    assert states[-1].cell_state.charge == 0
    assert states[-1].cell_state.time == 5 * STEPS
    assert rewards[0] < 0  # SEI grows at rest too


def test_the_two_rewards_differ_by_a_term_that_no_policy_changes():
    random = np.random.default_rng(0)
    policies = [-1.0, 1.0, -0.5, random.uniform(-1, 0, STEPS), random.uniform(-1, 1, STEPS)]
    terminal = np.array([run(actions)[1].sum() for actions in policies])
    stepwise = [run(actions, "stepwise") for actions in policies]
    potential = stepwise[0][0][0].moment.bill.resting_rate * 5 * STEPS
    assert np.ptp(terminal) > 10 * potential > 0
    assert np.count_nonzero(stepwise[2][1]) > STEPS / 2
    np.testing.assert_allclose([r.sum() for _, r in stepwise] - terminal, potential, atol=0.01 * potential)


def test_the_papers_observation_is_the_goal_a_window_of_readings_and_the_soc():
    env = problem("terminal")[0]
    states, _ = run(np.linspace(-0.5, 0.5, STEPS))
    hours, target, *window, soc = env.observe(states[2])
    currents, voltages, temperatures = np.reshape(window, (3, 4))
    assert (hours, target, soc) == pytest.approx((1790 / 3600, 0.8, float(states[2].cell_state.soc)))
    assert currents == pytest.approx([0, 0, 0.25, 0.25 + 0.5 / (STEPS - 1)], abs=1e-6)
    assert 3 + 1.2 * voltages[-1] == pytest.approx(float(sj.observe(CELL, states[2].cell_state).voltage))
    assert 298.15 + 10 * temperatures[-1] == pytest.approx(float(states[2].cell_state.can_temperature))


def test_drawn_cells_fill_their_ranges_and_each_has_its_own_ageing():
    cell = sj.load_cell("lgm50")
    drawn = jax.jit(jax.vmap(lambda key: draw_scenario(cell, Task(), key)))(
        jax.random.split(jax.random.key(0), 512)
    )
    health = drawn.state.origin.capacity / sj.capacity(cell)
    spans = [
        (drawn.state.soc, 0.0, 0.6),
        (drawn.request.target_soc, 0.5, 0.95),
        (drawn.state.ambient_temperature, 283.15, 308.15),
        (drawn.request.deadline, 600, 43200),
    ]
    # A cell that its anode limits ends up to half a point below the health that was drawn.
    assert (health.min(), health.max()) == pytest.approx((0.7975, 1.0), abs=0.004)
    for values, low, high in spans:
        assert (values.min(), values.max()) == pytest.approx((low, high), abs=0.02 * (high - low))
    assert jnp.all(drawn.request.target_soc - drawn.state.soc > 0.0499)
    assert all(len(np.unique(leaf)) > 480 for leaf in jax.tree.leaves(drawn.ageing))
    for name, factors in list(vars(drawn.variation).items())[:7]:
        bound = {"cooling": 1.2, "anode_reaction": 1.1, "cathode_reaction": 1.1}.get(name, 1.05)
        assert (factors.min(), factors.max()) == pytest.approx((1 / bound, bound), abs=0.005)


def test_the_mix_of_ageing_covers_what_a_life_study_reaches():
    cell, keys = sj.load_cell("lgm50"), jax.random.split(jax.random.key(0), 2048)
    drawn = jax.vmap(sample_mixed_ageing, (None, 0, None))(cell, keys, 0.8)
    health = jax.vmap(lambda each: sj.capacity(sj.age(cell, each)))(drawn) / sj.capacity(cell)
    np.testing.assert_allclose(health, 0.8, atol=0.02)
    modes = np.column_stack([drawn.lithium_loss, drawn.anode_material_loss, drawn.film_growth / 2e-6])
    # At 80% health: by `lgm50-storage` at its two extremes, and by `lgm50`.
    for reached in [(0.127, 0.28, 205 / 2e3), (0.219, 0.28, 470 / 2e3), (0.21, 0.0, 530 / 2e3)]:
        assert np.abs(modes - reached).max(axis=1).min() < 0.015


def test_a_reward_for_a_mechanism_that_the_cell_lacks_is_refused():
    with pytest.raises(sj.InputError, match="'sei' cannot be weighed"):
        Environment.build(dataclasses.replace(CELL, mechanisms={}), Task())


def test_a_mechanism_that_the_reward_leaves_out_is_named():
    with pytest.warns(sj.ModelWarning, match="does not count .*anode_loss"):
        Environment.build(sj.load_cell("lgm50-storage"), Task(safety_filter=False))


def test_a_task_keeps_the_cells_own_physics_unless_it_names_another():
    own = Task(plating_potential="average", electrolyte_potential="collectors").applied_to(CELL)
    for task in (Task(), load_config().task):
        kept = task.applied_to(own)
        assert (kept.limits.plating_at_face, kept.equations.collector_drop) == (False, True)
    assert Task(plating_potential="face").applied_to(own).limits.plating_at_face
