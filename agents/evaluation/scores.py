"""The figures that sum up a policy's outcomes beside those of other methods."""

import itertools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.fleet import Fleet
from spmet_agents.evaluation.results import LoopScores, LossRatio, PolicyScores, Scores
from spmet_jax.charging.outcome import Outcome
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS

_SEI = {"sei": 1.0}
# The inner edges of the groups into which a fleet is broken down.
_GROUPS = {
    "deadline_h": (1.0, 2.0, 4.0, 8.0),
    "health_percent": (85.0, 90.0, 95.0, 99.0),
    "ambient_c": (15.0, 20.0, 25.0, 30.0),
    "deadline_over_shortest": (1.3, 2.0, 4.0),
}


def score(
    own: Outcome,
    others: Mapping[str, Outcome],
    feasible: np.ndarray,
    among: Any = True,
    weights: Mapping[str, float] | None = None,
) -> Scores:
    """How a policy did on the requests `among`.

    Violations count on every request. All else is over the feasible ones, and SEI is compared only where
    the other method is itself on target and within the limits. One of `others` may cover only the first
    requests. A figure with nothing to rest on is None. With `weights`, the weighted loss is compared too.
    """
    among = np.broadcast_to(among, feasible.shape)
    counted, margins = among & feasible, jax.tree.map(np.asarray, own.margins)
    return {
        "requests": int(among.sum()),
        "feasible": int(counted.sum()),
        "succeeded": int(np.sum(own.feasible & counted)),
        "missed_target": int(np.sum(~own.on_target & counted)),
        "broke_a_limit": int(np.sum((own.violations > 0) & among)),
        "min_anode_potential_mv": _reduced(np.min, 1e3 * own.min_anode_potential, among),
        "min_plating_margin_mv": _reduced(np.min, 1e3 * margins.plating, among),
        "min_voltage_margin_mv": _reduced(np.min, 1e3 * margins.max_voltage, among),
        "min_temperature_margin_k": _reduced(np.min, margins.max_temperature, among),
        "sei_loss_mah": _reduced(np.mean, own.sei_loss / MILLIAMP_HOUR, counted),
        "sei_ratio": {name: _ratio(own, other, _SEI, counted) for name, other in others.items()},
        "weighted_loss_ratio": {
            name: _ratio(own, other, weights, counted) for name, other in others.items() if weights
        },
        "share_of_saving": _share_of_saving(own, others, weights or _SEI, counted),
    }


def score_charger(
    charges: Charges, roomy: np.ndarray, among: Any = True, planned_variation: np.ndarray | None = None
) -> LoopScores:
    """The scores that apply only to a charger in closed loop.

    The success rate is over the `roomy` requests, and any other on which a limit is broken counts as a
    failure too. `planned_variation` is that of the planner's current, or NaN where it made no plan.
    """
    own, among = charges.outcome, np.broadcast_to(among, roomy.shape)
    counted, good = among & (roomy | (own.violations > 0)), among & roomy & np.asarray(own.feasible)
    planned = np.zeros(0) if planned_variation is None else planned_variation
    compared = good[: len(planned)] & ~np.isnan(planned)
    charging = charges.charging_steps[among].sum()
    return {
        "roomy": int(np.sum(among & roomy)),
        "success_rate": _reduced(np.mean, good, counted),
        "below_0_v": int(np.sum(among & (own.min_anode_potential < 0))),
        "soc_error_points": {
            "mean": _reduced(np.mean, 100 * charges.soc_error, among & roomy),
            "std": _reduced(np.std, 100 * charges.soc_error, among & roomy),
            "largest": _reduced(np.max, 100 * np.abs(charges.soc_error), among & roomy),
        },
        "filtered_step_share": float(charges.filtered_steps[among].sum() / charging) if charging else None,
        "filtered_charge_share": _reduced(np.mean, charges.filtered_steps > 0, among),
        "sensor_faults": int(np.sum(among & (charges.sensor_fault > 0))),
        "variation_ratio": float(
            charges.total_variation[: len(planned)][compared].sum() / planned[compared].sum()
        )
        if compared.any()
        else None,
    }


def breakdown(
    fleet: Fleet, charges: Charges, others: Mapping[str, Outcome], weights: Mapping[str, float] | None = None
) -> dict[str, dict[str, PolicyScores]]:
    """`score` by deadline, health, ambient temperature and tightness. Empty groups are left out."""
    values = conditions(fleet)
    result: dict[str, dict[str, PolicyScores]] = {}
    for name, edges in _GROUPS.items():
        between = (f"{low:g} to {high:g}" for low, high in itertools.pairwise(edges))
        labels, group = (
            (f"below {edges[0]:g}", *between, f"from {edges[-1]:g}"),
            np.digitize(values[name], edges),
        )
        result[name] = {
            labels[i]: {
                **score(charges.outcome, others, fleet.feasible, group == i, weights),
                **score_charger(charges, fleet.roomy, group == i),
            }
            for i in np.unique(group)
        }
    return result


def conditions(fleet: Fleet) -> dict[str, np.ndarray]:
    """For each member, the quantities by which a fleet is broken down."""
    return {
        "deadline_h": np.asarray(fleet.scenarios.request.deadline) / 3600,
        "health_percent": 100 * fleet.health,
        "ambient_c": np.asarray(fleet.scenarios.state.ambient_temperature) - ZERO_CELSIUS,
        "deadline_over_shortest": np.asarray(fleet.scenarios.request.deadline)
        / np.maximum(fleet.shortest, 1.0),
    }


def loss_ratios(
    own: Outcome, other: Outcome, weights: Mapping[str, float] = _SEI
) -> tuple[np.ndarray, np.ndarray]:
    """The policy's loss over the other method's, and where both succeed: a missed target would flatter."""
    ours, theirs = (
        np.asarray(each.sei_loss if weights == _SEI else each.weighted_loss(weights)) for each in (own, other)
    )
    both = np.asarray(own.feasible)[: len(theirs)] & np.asarray(other.feasible & (theirs > 0))
    return ours[: len(theirs)] / np.where(both, theirs, 1.0), both


def _ratio(own: Outcome, other: Outcome, weights: Mapping[str, float], counted: np.ndarray) -> LossRatio:
    ratios, both = loss_ratios(own, other, weights)
    both = both & counted[: len(both)]
    return {
        "requests": int(both.sum()),
        "mean": _reduced(np.mean, ratios, both),
        "max": _reduced(np.max, ratios, both),
    }


def _share_of_saving(
    own: Outcome, others: Mapping[str, Outcome], weights: Mapping[str, float], counted: np.ndarray
) -> float | None:
    """The policy's relative savings over a constant current, summed, over the planner's."""
    if not {"cc", "optimal"} <= set(others):
        return None
    ours, both = loss_ratios(own, others["cc"], weights)
    to_best, planned = loss_ratios(own, others["optimal"], weights)
    members = np.flatnonzero(planned & (both & counted)[: len(planned)])
    saved, possible = np.sum(1 - ours[members]), np.sum(1 - ours[members] / to_best[members])
    return float(saved / possible) if possible > 0 else None


def _reduced(reduce: Any, values: Any, where: Any) -> float | None:
    return float(reduce(np.asarray(values)[where])) if np.any(where) else None
