"""Many charges by a policy, through one compiled function whatever their number and length."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_agents.evaluation.blocks import BlockProgram, in_blocks, on_every_device
from spmet_agents.evaluation.rules import Rule
from spmet_agents.policy import Policy
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP
from spmet_jax.control import loop
from spmet_jax.control.bench import Bench, Rig
from spmet_jax.control.charger import Goal
from spmet_jax.control.estimate import StateEstimate
from spmet_jax.control.scenario import Scenario
from spmet_jax.solver.arrays import strongly_typed
from spmet_jax.solver.rollout import Trace

ESTIMATED_SOC_TOLERANCE = 0.02
"""A charger with no gauge is on target within this, either way."""

_STRETCH = 120


class Charges(NamedTuple):
    """The results of many charges, with one entry for each."""

    outcome: Outcome
    cost: np.ndarray  # minus the return, under the reward that the policy was trained for
    soc_error: np.ndarray  # the true final SOC less the target
    total_variation: np.ndarray  # A, of the current, from rest to rest
    charging_steps: np.ndarray
    filtered_steps: np.ndarray
    sensor_fault: np.ndarray
    estimate: StateEstimate | None  # the last, if the charger has an estimator
    trace: Trace | None  # if it was asked for; padded with steps of no length
    notice: np.ndarray | None = None  # the last


def charge_all(
    policy: Policy,
    scenarios: Scenario,
    keys: jax.Array,
    *,
    bench: Bench | None = None,
    rules: Rule | None = None,
    traced: bool = False,
    together: bool = False,
) -> Charges:
    """Charge every scenario by a policy.

    In steps of 5 s. `keys` draw the sensors, and `rules`, one or one for each, take the actor's place.

    `together` shares the work among the processes of a job, each of which must then call this.
    """
    bench, charger = bench or Bench.of(policy.charger.task), policy.charger.without_record()
    policy, wired = on_every_device((dataclasses.replace(policy, charger=charger), bench))
    deadlines = np.asarray(scenarios.request.deadline)

    rules = jax.tree.map(lambda leaf: np.full(len(deadlines), leaf, float), rules or Rule(applies=False))

    def charge(block: tuple[Scenario, np.ndarray, Rule]) -> Charges:
        longest = deadlines.max() if traced else np.max(block[0].request.deadline)
        return _charge_block(
            policy, wired, *block, int(np.ceil(longest / STEP)), len(deadlines) if traced else 0
        )

    return in_blocks(charge, (scenarios, jax.random.key_data(keys), rules), deadlines, together=together)


def _stretch(policy: Policy) -> int:
    """The steps in one call: whole update periods."""
    return _STRETCH + -_STRETCH % loop.period_steps(policy.charger)


def _charge_block(
    policy: Policy,
    bench: Bench,
    scenarios: Scenario,
    keys: np.ndarray,
    rules: Rule,
    steps: int,
    traced: int,
) -> Charges:
    """Charge one block.

    Only the first `traced` charges keep their traces, which leaves out those that only fill the block.
    """
    rig, stretches, traces = _plug_in(policy, bench, scenarios, keys), [], []
    for first in range(0, steps, _stretch(policy)):
        trace, rig, totals = _run(policy, bench, np.int32(first), scenarios, keys, rules, rig)
        stretches.append(totals)
        if traced:
            readings = dataclasses.replace(trace, final_state=None)
            traces.append(jax.tree.map(lambda leaf: np.asarray(leaf)[:traced].copy(), readings))
    outcomes, variations = zip(*jax.device_get(stretches), strict=True)
    cost, fault, estimate, notice = jax.device_get(_finish(policy, bench, scenarios, rig))
    outcome, error = _joined(outcomes), outcomes[-1].final_soc - np.asarray(scenarios.request.target_soc)
    if not policy.charger.task.is_handed_soc:
        outcome = dataclasses.replace(outcome, on_target=np.abs(error) <= ESTIMATED_SOC_TOLERANCE)
    whole = jax.tree.map(lambda *parts: np.concatenate(parts, 1), *traces) if traced else None
    charging, filtered = jax.device_get((rig.memory.charging_steps, rig.memory.filtered_steps))
    return Charges(
        outcome,
        cost,
        error,
        sum(variations) + np.abs(rig.state.current),
        charging,
        filtered,
        fault,
        estimate,
        whole,
        notice,
    )


def _joined(parts: Sequence[Outcome]) -> Outcome:
    """Join the outcomes of a charge's stretches.

    Totals are since the start already; extremes and counts are not.
    """
    every = jax.tree.map(lambda *leaves: np.stack(leaves), *parts)
    return dataclasses.replace(
        parts[-1],
        violations=every.violations.sum(0),
        margins=jax.tree.map(lambda margin: margin.min(0), every.margins),
        min_anode_potential=every.min_anode_potential.min(0),
        peak_current=every.peak_current.max(0),
    )


def _plug_in_one(policy: Policy, bench: Bench, scenario: Scenario, key: jax.Array) -> Rig:
    cell, key = scenario.cell(policy.cell), jax.random.wrap_key_data(key)
    return bench.begin(policy.charger, cell, scenario.state, scenario.request, key, scenario.hints)


def _run_one(
    policy: Policy, bench: Bench, first: jax.Array, scenario: Scenario, key: jax.Array, rule: Rule, rig: Rig
) -> tuple[Trace, Rig, tuple[Outcome, jax.Array]]:
    charger, cell, key = policy.charger, scenario.cell(policy.cell), jax.random.wrap_key_data(key)

    # With both in one program, a rule costs no compiling of its own.
    def decide(view: Any, goal: Goal) -> jax.Array:
        by_rule = charger.action_for(
            view, goal, rule.current(charger, view.soc, goal, scenario.request.deadline)
        )
        return jnp.where(rule.applies, by_rule, policy.actor(charger.features(view, goal)))

    trace, after = bench.run(charger, decide, cell, rig, _stretch(policy), key, scenario.disturbances, first)
    variation = jnp.abs(jnp.diff(trace.current, prepend=rig.state.current)).sum()
    return strongly_typed((trace, after, (assess(cell, scenario.request, trace), variation)))


def _finish_one(
    policy: Policy, bench: Bench, scenario: Scenario, rig: Rig
) -> tuple[jax.Array, jax.Array, StateEstimate | None, jax.Array]:
    charger, request, own = policy.charger, scenario.request, rig.memory.charger
    priced = policy.charger.task.priced_deadline(request.deadline)
    price = bench.cost.prices(scenario.cell(policy.cell), scenario.state, priced).lithium
    cost = bench.cost.final(bench.cost.so_far(rig.state, price, rig.cost), rig.state.soc, request.target_soc)
    return cost, charger.fault(own), charger.estimate(own), charger.notice(own)


_plug_in = BlockProgram(_plug_in_one, (None, None, 0, 0))
_run = BlockProgram(_run_one, (None, None, None, 0, 0, 0, 0))
_finish = BlockProgram(_finish_one, (None, None, 0, 0))
