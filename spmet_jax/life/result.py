"""What a life study gives, and how it shows itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from spmet_jax.charging.limits import Margins
from spmet_jax.display.summary import Summarised, Summary
from spmet_jax.errors import InputError
from spmet_jax.life import showing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Life(Summarised):
    """How a fleet ages under one way of charging. The last axis of each array but `days` is the cell.

    A cell's life ends at 80% of its first capacity. `print` or a notebook shows a summary.

    Attributes:
        days: The days of the curve: from 0, through the study's last day, to the horizon. They stop sooner
            if every cell has ended.
        health: The share of the first capacity on each of `days`; NaN once it has fallen below 80%.
        days_to_80: Each cell's life in days; infinite if it outlasts the horizon.
        final_health: `health` on the study's last day.
        lithium_loss: By mechanism, the coulombs lost by the study's last day, or by the cell's end if sooner.
        anode_material_loss: The share of the anode's active material lost by then.
        cathode_material_loss: The same for the cathode.
        film_growth: Of the anode's film by then, in m.
        min_anode_potential: In V. This and the next three are the worst on days sampled from the whole life.
        margins: The least margin to each limit, in A, V or K; negative is past it.
        least_delivered: The share of a day's charge that the method itself put in. A trickle adds the rest.
        fault: 0, or a `Fault`.
        simulated_days: How many days were simulated. The rest were skipped.
        draws: A `Life` of one typical cell under each set of ageing parameters that the cell's fit allows,
            from which to take an interval; None if the cell has no such fit.
        soc_missing: How far the SOC is below the target, at 101 even moments from plug-in to the deadline.
            It is the mean of all nights.

    Example:
        >>> life = sj.LifeStudy().run(cell, days=100, cells=2, only="cc", horizon=100)["cc"]
        >>> life.final_health.round(2)
        array([0.99, 0.99])
    """

    days: np.ndarray
    health: np.ndarray
    days_to_80: np.ndarray
    final_health: np.ndarray
    lithium_loss: dict[str, np.ndarray]
    anode_material_loss: np.ndarray
    cathode_material_loss: np.ndarray
    film_growth: np.ndarray
    min_anode_potential: np.ndarray
    margins: Margins
    least_delivered: np.ndarray
    fault: np.ndarray
    simulated_days: int
    draws: "Life | None" = None
    soc_missing: np.ndarray | None = None

    def gain_over(self, other: "Life") -> np.ndarray:
        """For each cell, the share by which it lasts longer than the same cell in `other`.

        That compares the times to 80% or, if one of the two outlasts the horizon, to the health that it
        has there.

        Args:
            other: The same fleet under another method.

        Returns:
            One value a cell, where 0.2 is a life that is 20% longer.
        """
        curves = [np.fmin.accumulate(each.health).T for each in (self, other)]
        gains = self.days_to_80 / np.where(np.isfinite(other.days_to_80), other.days_to_80, np.nan) - 1
        for index in np.flatnonzero(~np.isfinite(gains)):
            level = max(curve[index, -1] for curve in curves)
            own, twin = (
                np.interp(-level, -c[index], each.days) for c, each in zip(curves, (self, other), strict=True)
            )
            gains[index] = own / twin - 1 if twin > 0 else np.nan
        return gains

    def soc_missed(self, stays: np.ndarray) -> np.ndarray:
        """For each cell, the mean SOC that it lacks when it is unplugged, by people who may leave early.

        Args:
            stays: From `read_stays`: for each session, its real length over the stated one. Each is laid on
                the routine's night, so that 0.5 leaves halfway to the deadline.

        Returns:
            One value a cell, where 0.05 is 5 points below the target.
        """
        if self.soc_missing is None:
            raise InputError("This Life holds no soc_missing. Take one from LifeStudy.run.")
        if not (np.size(stays) and np.all(np.asarray(stays) >= 0)):
            raise InputError("stays needs at least one value, and each must be 0 or more.")
        moments = np.linspace(0, 1, len(self.soc_missing))
        return np.array([np.interp(stays, moments, each).mean() for each in self.soc_missing.T])

    def plot(self) -> "Figure":
        """Draw the capacity against time, and the lithium that each mechanism took.

        The line is the median cell, and its band holds 90% of the cells. The bar is the mean.

        Returns:
            A matplotlib figure. A notebook shows it; in a script, call `matplotlib.pyplot.show()`.
        """
        return showing.plot({"": self})

    def to_dataframe(self, *, totals: bool = False) -> "DataFrame":
        """A pandas data frame of the capacity curves. It needs the `notebook` extra.

        Its columns are "Cell", "Time [days]" and "State of health", which is NaN below 80%.

        Args:
            totals: Give one row for each cell instead, with its life and its losses.
        """
        return showing.to_frame({"": self}, totals).drop(columns="Method")

    def _summary(self) -> Summary:
        return showing.summarise({"": self})


class Lives(Summarised, dict[str, Life]):
    """What `LifeStudy.run` returns: a dict of each method's `Life`, which can also show them side by side.

    As a pytree it has a dict's leaves and paths. To pair it with a plain dict, pass `dict(lives)`.
    """

    def plot(self) -> "Figure":
        """`Life.plot`, with a line and a bar for each method."""
        return showing.plot(self._checked())

    def to_dataframe(self, *, totals: bool = False) -> "DataFrame":
        """`Life.to_dataframe` of each method in turn, with a column "Method"."""
        return showing.to_frame(self._checked(), totals)

    # A dict's own versions would give plain dicts, which `jax.tree.map` could not pair with this one.
    def copy(self) -> Self:
        return type(self)(self)

    def __or__(self, other: Any) -> Any:
        return type(self)({**self, **other}) if isinstance(other, dict) else NotImplemented

    def __ror__(self, other: Any) -> Any:
        return type(self)({**other, **self}) if isinstance(other, dict) else NotImplemented

    def _holds_lives(self) -> bool:
        return bool(self) and all(isinstance(each, Life) for each in self.values())

    def _checked(self) -> Mapping[str, Life]:
        if not self._holds_lives():
            raise InputError("This can be shown only if it holds at least one Life, and nothing else.")
        return self

    def _summary(self) -> Summary | None:
        return showing.summarise(self) if self._holds_lives() else None


def _flatten(lives: Lives) -> tuple[list[tuple[Any, Life]], tuple[str, ...]]:
    """As JAX flattens a dict: in the order of its sorted keys."""
    names = tuple(sorted(lives))
    return [(jax.tree_util.DictKey(name), lives[name]) for name in names], names


jax.tree_util.register_pytree_with_keys(
    Lives, _flatten, lambda names, values: Lives(zip(names, values, strict=True))
)
