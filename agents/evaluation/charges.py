"""Many charges by a policy, through one compiled function whatever their number and length."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_agents.evaluation.blocks import BlockProgram, in_blocks, on_every_device
from spmet_agents.policy import Policy
from spmet_jax.charging.outcome import Outcome, assess
from spmet_jax.charging.request import STEP
from spmet_jax.control import loop, reward
from spmet_jax.control.bench import Bench, Wiring
from spmet_jax.control.estimating.charger import EstimatingCharger
from spmet_jax.control.estimating.estimator import Estimate
from spmet_jax.control.estimating.mixture import Gaussian
from spmet_jax.control.scenario import Scenario
from spmet_jax.physics.state import State, weighted_loss
from spmet_jax.solver.rollout import Trace

ESTIMATED_SOC_TOLERANCE = 0.02
"""A charger with no gauge is on target within this, either way."""

_STRETCH = 120


class Charges(NamedTuple):
    """One entry for each charge."""

    outcome: Outcome
    cost: np.ndarray  # minus the return, under the reward that the policy was trained for
    soc_error: np.ndarray  # the true final SOC less the target
    total_variation: np.ndarray  # A, of the current, from rest to rest
    charging_steps: np.ndarray
    filtered_steps: np.ndarray
    sensor_fault: np.ndarray
    estimate: Estimate | None  # the last, if the charger has an estimator
    trace: Trace | None  # if it was asked for; padded with steps of no length


def charge_all(
    policy: Policy,
    scenarios: Scenario,
    keys: jax.Array,
    *,
    bench: Bench | None = None,
    earlier: Gaussian | None = None,
    traced: bool = False,
    together: bool = False,
) -> Charges:
    """In steps of 5 s. `keys` draw the sensors, and `earlier` holds the unknowns of an estimate for each.

    `together` shares the work among the processes of a job, each of which must then call this.
    """
    policy, wired = on_every_device((policy, bench or Bench.of(policy.charger.task)))
    deadlines = np.asarray(scenarios.request.deadline)

    def charge(block: tuple[Scenario, np.ndarray, Gaussian | None]) -> Charges:
        longest = deadlines.max() if traced else np.max(block[0].request.deadline)
        return _charge_block(
            policy, wired, *block, int(np.ceil(longest / STEP)), len(deadlines) if traced else 0
        )

    return in_blocks(charge, (scenarios, jax.random.key_data(keys), earlier), deadlines, together=together)


def _stretch(policy: Policy) -> int:
    """The steps in one call: whole beats."""
    return _STRETCH + -_STRETCH % loop.beat(policy.charger)


def _strong(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


def _charge_block(
    policy: Policy,
    bench: Bench,
    scenarios: Scenario,
    keys: np.ndarray,
    earlier: Gaussian | None,
    steps: int,
    traced: int,
) -> Charges:
    """With the traces of the first `traced` charges, which leaves out those that only fill the block."""
    (state, wiring), stretches, traces = _plug_in(policy, bench, scenarios, keys, earlier), [], []
    for first in range(0, steps, _stretch(policy)):
        trace, wiring, totals = _run(policy, bench, np.int32(first), scenarios, keys, state, wiring)
        state = trace.final_state
        stretches.append(totals)
        if traced:
            readings = dataclasses.replace(trace, final_state=None)
            traces.append(jax.tree.map(lambda leaf: np.asarray(leaf)[:traced].copy(), readings))
    outcomes, penalties, variations = zip(*jax.device_get(stretches), strict=True)
    cost, fault, estimate = jax.device_get(_finish(policy, scenarios, state, wiring, sum(penalties)))
    outcome, error = _joined(outcomes), outcomes[-1].final_soc - np.asarray(scenarios.request.target_soc)
    if not policy.charger.task.is_handed_soc:
        outcome = dataclasses.replace(outcome, on_target=np.abs(error) <= ESTIMATED_SOC_TOLERANCE)
    whole = jax.tree.map(lambda *parts: np.concatenate(parts, 1), *traces) if traced else None
    charging, filtered = jax.device_get((wiring.memory.charging_steps, wiring.memory.filtered_steps))
    return Charges(
        outcome,
        cost,
        error,
        sum(variations) + np.abs(state.current),
        charging,
        filtered,
        fault,
        estimate,
        whole,
    )


def _joined(parts: Sequence[Outcome]) -> Outcome:
    """Totals are since the start already; extremes and counts are not."""
    every = jax.tree.map(lambda *leaves: np.stack(leaves), *parts)
    return dataclasses.replace(
        parts[-1],
        violations=every.violations.sum(0),
        margins=jax.tree.map(lambda margin: margin.min(0), every.margins),
        min_anode_potential=every.min_anode_potential.min(0),
        peak_current=every.peak_current.max(0),
    )


def _plug_in_one(
    policy: Policy, bench: Bench, scenario: Scenario, key: jax.Array, earlier: Gaussian | None
) -> tuple[State, Wiring]:
    charger = policy.charger

    def start(first: Any) -> Any:
        return (
            charger.start(first, earlier) if isinstance(charger, EstimatingCharger) else charger.start(first)
        )

    cell, key = scenario.cell(policy.cell), jax.random.wrap_key_data(key)
    return _strong((scenario.state, bench.plug_in(start, cell, scenario.state, scenario.request, key)))


def _run_one(
    policy: Policy,
    bench: Bench,
    first: jax.Array,
    scenario: Scenario,
    key: jax.Array,
    state: State,
    wiring: Wiring,
) -> tuple[Trace, Wiring, tuple[Outcome, jax.Array, jax.Array]]:
    cell, terms = scenario.cell(policy.cell), policy.charger.task.reward
    # The batch shares the count of steps, and with it the loop's beat.
    wiring = wiring._replace(memory=wiring.memory._replace(steps=first))
    key = jax.random.wrap_key_data(key)
    trace, wiring = bench.run(policy.charger, policy.actor, cell, state, wiring, _stretch(policy), key)
    variation = jnp.abs(jnp.diff(trace.current, prepend=state.current)).sum()
    penalty = reward.safety_cost(terms, cell.limits, trace, trace.time - trace.onset.time).sum()
    penalty += reward.roughness_cost(terms, cell, variation)
    return _strong((trace, wiring, (assess(cell, scenario.request, trace), penalty, variation)))


def _finish_one(
    policy: Policy, scenario: Scenario, state: State, wiring: Wiring, penalty: jax.Array
) -> tuple[jax.Array, jax.Array, Estimate | None]:
    charger, terms, request = policy.charger, policy.charger.task.reward, scenario.request
    price = reward.ageing_price(terms, scenario.cell(policy.cell), scenario.state, request.deadline)
    so_far = price * weighted_loss(state.damage, terms.mechanisms) + penalty
    own, estimate = wiring.memory.charger, None
    if isinstance(charger, EstimatingCharger):
        estimate = charger.estimator.estimate(own.posterior)
    return reward.final_cost(terms, so_far, state.soc, request.target_soc), charger.fault(own), estimate


_plug_in = BlockProgram(_plug_in_one, (None, None, 0, 0, 0))
_run = BlockProgram(_run_one, (None, None, None, 0, 0, 0, 0))
_finish = BlockProgram(_finish_one, (None, 0, 0, 0, 0))
