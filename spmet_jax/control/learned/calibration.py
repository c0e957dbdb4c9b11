"""What a learned charger's margin was measured to keep."""

from typing import Annotated

from pydantic import Field
from scipy.special import betaincinv

from spmet_jax.settings import Settings

CONFIDENCE = 0.95

Rate = Annotated[float, Field(ge=0, le=1)]


class Calibration(Settings):
    """The evidence for a learned charger's margin, from charges at its limit that it was not trained on.

    It holds for the cells, sensors and conditions of the charger's `task` and `field`, and for no others.

    Attributes:
        charges: How many were run.
        violations: In how many a limit was broken.
        violation_bound: The share of such charges that break a limit is below this, with 95% confidence.
        plated: In how many the anode went below 0 V.
        least_anode_potential: The least in any of them, in V.
    """

    charges: Annotated[int, Field(ge=1)]
    violations: Annotated[int, Field(ge=0)]
    violation_bound: Rate
    plated: Annotated[int, Field(ge=0)] = 0
    least_anode_potential: float

    def __str__(self) -> str:
        return (
            f"Charging flat out, it broke a limit in {self.violations:,} of {self.charges:,} unseen charges: "
            f"under {self.violation_bound:.2%}, with {CONFIDENCE:.0%} confidence. The anode went below 0 V "
            "in "
            f"{self.plated:,}, and its least potential was {1e3 * self.least_anode_potential:.1f} mV."
        )


def upper_bound(events: int, trials: int) -> float:
    """Clopper and Pearson's one-sided bound on a probability."""
    return 1.0 if events >= trials else float(betaincinv(events + 1, trials - events, CONFIDENCE))
