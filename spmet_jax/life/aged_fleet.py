"""How a fleet ages under one method, with its summary and its data frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.charging.limits import Margins
from spmet_jax.display.fade import percentiles, show_lives
from spmet_jax.display.style import method_label
from spmet_jax.display.summary import Summarised, Summary, counted, data_frame
from spmet_jax.errors import InputError
from spmet_jax.physics.reading import Fault
from spmet_jax.units import AMP_HOUR, DAY, YEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ON_TARGET = 0.995  # of a day's charge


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
        return show_lives({"": self})

    def to_dataframe(self, *, totals: bool = False) -> "DataFrame":
        """A pandas data frame of the capacity curves. It needs the `notebook` extra.

        Its columns are "Cell", "Time [days]" and "State of health", which is NaN below 80%.

        Args:
            totals: Give one row for each cell instead, with its life and its losses.
        """
        return to_frame({"": self}, totals).drop(columns="Method")

    def _summary(self) -> Summary:
        return summarise({"": self})


def summarise(lives: Mapping[str, Life]) -> Summary:
    """A row for each method. A single life has the name ""."""
    sizes = sorted({len(life.days_to_80) for life in lives.values()})
    usual = "at-once" if "at-once" in lives else next(iter(lives))
    compared = len(lives) > 1 and len(sizes) == 1
    table = [["", "Final capacity [%]", "Years to 80%", *["Life gained"] * compared, "Min anode [mV]"]]
    notes = ["Medians, with the 5th to 95th percentile. Final capacity is on the study's last day."]
    if compared:
        notes.append(f"Life gained is over {method_label(usual)!r}.")
    for method, life in lives.items():
        table.append(
            [
                method_label(method),
                _with_range(100 * life.final_health, "<80"),
                _years(life),
                *([_gain(life, lives[usual])] if compared else []),
                f"{1e3 * life.min_anode_potential.min():.1f}",
            ]
        )
        notes += [f"{method_label(method) or 'The method'} {failure}." for failure in _failures(life)]
    fleet = " or ".join(counted(size, "cell") for size in sizes)
    if list(lives) == [""]:
        return Summary(f"{fleet}, {table[1][2]} years to 80%", table, notes)
    return Summary(f"{fleet} under {', '.join(map(repr, lives))}", table, notes)


def to_frame(lives: Mapping[str, Life], totals: bool) -> "DataFrame":
    parts = [{"Method": method} | (_totals if totals else _curves)(life) for method, life in lives.items()]
    # Lives of different cells may be put together, and a mechanism that one lacks takes nothing from it.
    labels = dict.fromkeys(label for part in parts for label in part)
    return data_frame(
        {
            label: np.concatenate([np.full(len(part["Cell"]), part.get(label, 0.0)) for part in parts])
            for label in labels
        }
    )


def _curves(life: Life) -> dict[str, Any]:
    cell, day = np.indices(life.health.T.shape).reshape(2, -1)
    return {"Cell": cell, "Time [days]": life.days[day], "State of health": life.health[day, cell]}


def _totals(life: Life) -> dict[str, Any]:
    return {
        "Cell": np.arange(len(life.days_to_80)),
        "Time to 80% [days]": life.days_to_80,
        "Final state of health": life.final_health,
        **{f"Lithium lost to {name} [A.h]": lost / AMP_HOUR for name, lost in life.lithium_loss.items()},
        "Anode material lost [%]": 100 * life.anode_material_loss,
        "Cathode material lost [%]": 100 * life.cathode_material_loss,
        "Film growth [m]": life.film_growth,
        "Min anode potential [V]": life.min_anode_potential,
        "Least share delivered": life.least_delivered,
        "Fault": life.fault,
    }


def _with_range(values: np.ndarray, missing: str) -> str:
    low, median, high = (missing if np.isnan(each) else f"{each:.1f}" for each in percentiles(values))
    return median if low == high else f"{median} ({low} to {high})"


def _years(life: Life) -> str:
    return _with_range(life.days_to_80 * DAY / YEAR, f">{life.days[-1] * DAY / YEAR:.3g}")


def _gain(life: Life, usual: Life) -> str:
    if life is usual:
        return ""
    gains = life.gain_over(usual)
    return f"{np.nanmedian(gains):+z.1%}" if np.isfinite(gains).mean() >= 0.5 else "unknown"


def _failures(life: Life) -> list[str]:
    """What makes the result doubtful as that method's own."""
    failures = [
        f"left the model's range ({Fault(code).description})" for code in np.unique(life.fault) if code
    ]
    if (least := life.least_delivered.min()) < _ON_TARGET:
        failures.append(f"delivered as little as {least:.1%} of a day's charge, and the rest was made up")
    return failures
