"""Other methods' losses, moved to the SOC that a policy reached, so that stopping short wins nothing."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np

from spmet_agents.evaluation.charges import ESTIMATED_SOC_TOLERANCE
from spmet_jax.charging.outcome import Outcome
from spmet_jax.control.task import Task

NO_NETWORK, BEST_RULE = "no-network", "best-rule"


class Rival(NamedTuple):
    """A method's outcomes. Its loss is log-linear in the final SOC, as between `upper` and `lower`."""

    outcome: Outcome
    upper: Outcome
    lower: Outcome | None  # None for a policy that ends on target exactly
    comparable: np.ndarray | bool = True  # where it faced what the policy did

    @staticmethod
    def run(task: Task, method: Callable[[float], Outcome], comparable: np.ndarray) -> "Rival":
        """Run `method` as a rival. Its argument is how far short of each target to aim."""
        outcome = method(0.0)
        lower = None if task.is_handed_soc else method(ESTIMATED_SOC_TOLERANCE)
        return Rival(outcome, outcome, lower, comparable)

    def at(self, soc: np.ndarray) -> Outcome:
        """The outcome with its losses moved to `soc`. Where it is not comparable, it counts as off target."""
        own, upper, lower = jax.tree.map(np.asarray, (self.outcome, self.upper, self.lower))
        own = dataclasses.replace(own, on_target=own.on_target & self.comparable)
        if lower is None:
            return own
        span = np.maximum(upper.final_soc - lower.final_soc, ESTIMATED_SOC_TOLERANCE / 2)
        steps = np.clip((soc[: len(span)] - own.final_soc) / span, -4, 4)

        def moved(loss: np.ndarray, high: np.ndarray, low: np.ndarray) -> np.ndarray:
            known = (high > 0) & (low > 0)
            return loss * (np.where(known, high, 1.0) / np.where(known, low, 1.0)) ** steps

        losses = {
            name: jax.tree.map(moved, *(getattr(each, name) for each in (own, upper, lower)))
            for name in ("sei_loss", "lithium_loss", "penalty")
        }
        return dataclasses.replace(own, **losses)


def in_closed_loop(steady: Rival, outcome: Outcome) -> Rival:
    """A rule's outcome as a `Rival`.

    A rule cannot be made to stop at a chosen SOC, so it borrows the slope of `steady`, a baseline.
    """
    return steady._replace(outcome=outcome, comparable=True)


def beside(own: Outcome, rivals: Mapping[str, Rival]) -> dict[str, Outcome]:
    return {name: rival.at(np.asarray(own.final_soc)) for name, rival in rivals.items()}
