"""The strategy that lasts longest, as `spmet life --optimise` reports it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np

from spmet_jax.reports.lives import Gain, MethodReport
from spmet_jax.reports.report import Report

if TYPE_CHECKING:
    from spmet_jax import Advice

OPTIMISED, LATE_CC = "optimised", "late-cc"

_NEARLY_AS_GOOD = 0.01  # of life


class NightReport(Report):
    day: str
    health: float
    start_soc: float
    target_soc: float
    durations_s: np.ndarray
    currents_a: np.ndarray


class AdviceReport(Report):
    """What to do."""

    sentence: Annotated[str, "The optimised strategy, and the best simple habit, in words."]
    late_cc: str
    converged: Annotated[bool, "Whether the search ended by itself."]
    nights: Annotated[list[NightReport], "The periods of a night, for each kind of day and each health."]

    def moves_target(self, target: float) -> bool:
        return any(abs(night.target_soc - target) > 0.005 for night in self.nights)

    def lines(self, study: Mapping[str, MethodReport], target: float) -> str:
        optimised, advice = study[OPTIMISED], f"What to do: {self.sentence}"
        added = Gain(optimised.life_gained[LATE_CC], optimised.life_gained_interval_90[LATE_CC])
        if added.gain is None:
            return advice
        is_enough = added.gain < _NEARLY_AS_GOOD and not study[LATE_CC].broken_limits
        opening = "A simple habit is nearly as good" if is_enough else "The best simple habit is Late CC"
        habit = self.late_cc + ", and change the target with age as above" * self.moves_target(target)
        return f"{advice}\n{opening}: {habit}. Optimising adds {added.said()} of life to that."


def report_advice(advice: "Advice") -> AdviceReport:
    from spmet_jax.life.shapes import AGES
    from spmet_jax.life.strategy import ages

    def one(kind: int, health: float) -> NightReport:
        night = advice.night(health, kind)
        return NightReport(
            day=advice.kinds[kind],
            health=round(health, 6),
            start_soc=night.start_soc,
            target_soc=night.target_soc,
            durations_s=night.durations,
            currents_a=night.currents,
        )

    return AdviceReport(
        sentence=advice.sentence,
        late_cc=advice.describe(advice.night(strategy=advice.constant)),
        converged=advice.converged,
        nights=[one(kind, health) for kind in range(len(advice.kinds)) for health in ages(AGES)],
    )
