"""Final policies at 40 deadlines, and the episodes that each needed."""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.learning.paper.variants import MANY_TARGETS
from spmet_agents import Policy, load_config, load_policy
from spmet_agents.evaluation.standard import Standard
from spmet_agents.job.history import Row, read_history
from spmet_jax.charging.outcome import Outcome
from spmet_jax.control.environment import Environment
from spmet_jax.control.reward import Cost

GOOD_ENOUGH = 1.15  # times the optimum's cost, violations included


class Trained(NamedTuple):
    policy: Policy
    history: list[Row]
    outcome: Outcome
    rivals: dict[str, Outcome]

    def ratio(self, rival: str) -> float:
        return float(np.mean(self.outcome.sei_loss / self.rivals[rival].sei_loss))

    @property
    def beats_baselines(self) -> str:
        """At how many of the deadlines where the optimum forms less SEI than both CC and CC-CV."""
        least = np.minimum(self.rivals["cc"].sei_loss, self.rivals["cccv"].sei_loss)
        possible = self.rivals["optimal"].sei_loss < least
        return f"{np.sum(possible & (self.outcome.sei_loss < least))}/{possible.sum()}"

    @property
    def episodes_needed(self) -> int | None:
        """Until the learning curve, which has a point every 60 episodes, is first good enough."""
        good = (row for row in self.history if -row["return_mean"] <= GOOD_ENOUGH * least_cost())
        return next((int(row["episodes"]) for row in good), None)


@functools.cache
def standard() -> Standard:
    config = load_config("paper")
    return Standard.of(Environment.build(sj.load_cell(config.cell), config.task).charger)


def deadlines() -> np.ndarray:
    return standard().spread(40, 0.0)


@functools.cache
def least_cost() -> float:
    """The optimum's, on average."""
    price = Cost(load_config("paper").task.reward).prices(standard().cell, standard().state, 0.0).lithium
    return float(price * np.mean(rivals(many_targets=False)["optimal"].sei_loss))


@functools.cache
def rivals(many_targets: bool) -> dict[str, Outcome]:
    plans = [
        sj.plan(each.cell, each.state, each.request(deadline))
        for each, times in _requests(many_targets)
        for deadline in times
    ]
    outcomes = [
        {name: charge.outcome for name, charge in (plan.baselines | {"optimal": plan}).items()}
        for plan in plans
    ]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *outcomes)


def assess(folder: Path) -> Trained:
    policy = load_policy(folder)
    many_targets = len(set(policy.charger.task.ranges.target_soc)) > 1
    parts = [each.run(policy, times).outcome for each, times in _requests(many_targets)]
    outcome = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    return Trained(policy, read_history(folder), outcome, rivals(many_targets))


def _requests(many_targets: bool) -> list[tuple[Standard, np.ndarray]]:
    if not many_targets:
        return [(standard(), deadlines())]
    return [(dataclasses.replace(standard(), target_soc=each), deadlines()[2::5]) for each in MANY_TARGETS]
