"""How a fleet ages under each way of charging."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spmet_jax.cells.paths import parameters
from spmet_jax.cells.wear import material_lost
from spmet_jax.charging.baselines import Method
from spmet_jax.charging.limits import Margins
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.life.day import DELAYED, Days
from spmet_jax.life.routine import END_OF_LIFE, MAX_CELLS, MAX_DAYS, Routine
from spmet_jax.life.trajectory import Trajectory
from spmet_jax.physics.cell import Cell, Provenance
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import lithium_lost, total
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.background import in_background

PERCENTILES = {"p5": 5, "median": 50, "p95": 95}

_POINTS = 100  # on a curve, within the study and again beyond it


@dataclass(frozen=True)
class Life:
    """A fleet under one way of charging. The last axis of each array is the cell."""

    days: np.ndarray  # from 0, through the study's last day, until every cell has reached its end
    health: np.ndarray  # share of the first capacity on each of `days`; NaN once it has fallen below 80%
    days_to_80: np.ndarray  # infinite for a cell that outlasts the horizon
    final_health: np.ndarray  # on the study's last day
    lithium_loss: dict[str, np.ndarray]  # C by mechanism, by the study's last day or the cell's end
    anode_material_loss: np.ndarray  # share, by then
    cathode_material_loss: np.ndarray
    film_growth: np.ndarray  # m
    min_anode_potential: np.ndarray  # V; this and the next three over days sampled from its whole life
    margins: Margins  # the least to each limit
    least_delivered: np.ndarray  # share of a day's charge
    fault: np.ndarray  # a `Fault`
    simulated_days: int
    draws: "Life | None" = None  # one typical cell under each set of ageing parameters that its fit allows

    def gain_over(self, other: "Life") -> np.ndarray:
        """For each cell, the share by which it lasts longer than its twin in `other`.

        That is the time to 80% or, if one of the two outlasts the horizon, to the health that it has there.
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


class LifeStudy:
    """A routine, repeated under CC, CC-CV, wait-then-CC, charge-at-once and any `methods` of your own.

    A method has the form of `policy.currents`: (cell, state, request, steps) → that many currents. It runs
    under `jax.jit`, and gets the cell as worn as it is, without mechanisms.
    Keep the study and run it again: it holds what is compiled.
    """

    def __init__(self, routine: Routine | None = None, methods: Mapping[str, Method] | None = None) -> None:
        self._days = Days(routine or Routine(), methods or {})

    def run(
        self,
        cell: Cell,
        *,
        days: int = 1000,
        cells: int = 64,
        seed: int = 0,
        only: Sequence[str] | None = None,
        every_day: bool = False,
        horizon: int = MAX_DAYS,
        progress: Callable[[float], None] = lambda share: None,
    ) -> dict[str, Life]:
        """Each method's `Life`, or `only` those named, for the same fleet of new `cells`.

        `every_day` simulates all of the study's `days`, where otherwise most are skipped. After them, the
        fleet goes on until each cell is down to 80%, or until day `horizon`. `only` may also name "delayed":
        charge-at-once, moved to end at the deadline.
        """
        names = [only] if isinstance(only, str) else list(self._days.methods if only is None else only)
        known = dict.fromkeys([*self._days.methods, DELAYED])
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"There is no method {unknown[0]!r}. Choose among: {', '.join(known)}.")
        for name, value in {"days": days, "horizon": horizon}.items():
            if not 1 <= value <= MAX_DAYS:
                raise InputError(
                    f"{name}={value:,} cannot be run. Ask for 1 to {MAX_DAYS:,} days, or 50 years."
                )
        if not 1 <= cells <= MAX_CELLS:
            raise InputError(f"A fleet of {cells:,} cells cannot be run. Ask for 1 to {MAX_CELLS:,}.")
        if not cell.mechanisms:
            raise InputError("The cell has no ageing mechanism, so it would last for ever. Give it one.")
        members, new = self._days.draw_fleet(cell, cells, seed, _doubts(cell))
        cell = on_device(dataclasses.replace(cell, provenance=Provenance()))
        within = np.union1d(np.linspace(0, days, _POINTS + 1).round(), np.geomspace(1, days, _POINTS).round())
        wanted = np.union1d(within, np.geomspace(days, max(days, horizon), _POINTS).round())
        lives: dict[str, Life] = {}

        def report(share: float) -> None:
            progress((len(lives) + share) / len(names))

        # CC-CV is left out, since it waits for a day that the first method is compiling.
        later = [name for name in names[1:] if name != "cccv"]
        ahead = (functools.partial(self._days.choose, name, cell, members, new) for name in later)
        with in_background(*ahead) as futures:
            ready = dict(zip(later, futures, strict=True))
            for name in names:
                if name == "cccv" and "cc" in lives and self._days.cccv_is_cc(lives["cc"].margins):
                    lives[name] = lives["cc"]
                    continue
                if name in ready:
                    ready[name].result()
                life = _follow(
                    Trajectory(self._days, name, cell, members, new), wanted, days, every_day, report
                )
                draws = _of_cells(life, slice(cells, None)) if len(members.use) > cells else None
                lives[name] = dataclasses.replace(_of_cells(life, slice(cells)), draws=draws)
        progress(1.0)
        return lives


def _doubts(cell: Cell) -> dict[str, np.ndarray]:
    """The draws that the cell kept from its fit, if its ageing is still that fit's."""
    draws, own = dict(cell.provenance.ageing_draws), parameters(cell)
    if all(np.isclose(own.get(path, np.nan), values[0], rtol=1e-5, atol=0) for path, values in draws.items()):
        return {path: np.array(values[1:]) for path, values in draws.items()}
    message = "The cell's ageing has been changed since its fit, so the life gained has no interval."
    warnings.warn(message, ModelWarning, stacklevel=3)
    return {}


def _of_cells(life: Life, cells: slice) -> Life:
    by_cell = {name: part for name, part in vars(life).items() if name not in ("days", "simulated_days")}
    return dataclasses.replace(life, **jax.tree.map(lambda each: each[..., cells], by_cell))


def spread(values: np.ndarray) -> dict[str, Any]:
    """Percentiles over the cells. NaN is a health below 80%, so it counts as the least."""
    ordered = np.nan_to_num(values, nan=-np.inf, posinf=np.inf)
    found = np.percentile(ordered, list(PERCENTILES.values()), axis=-1, method="inverted_cdf")
    return dict(zip(PERCENTILES, np.where(np.isfinite(found), found, np.nan), strict=True))


def _follow(
    trajectory: Trajectory, days: np.ndarray, last: int, every_day: bool, progress: Callable[[float], None]
) -> Life:
    healths: list[np.ndarray] = []
    for day, wear in zip(days, trajectory.follow(days, last * every_day), strict=True):
        in_use = np.min(healths, axis=0) >= END_OF_LIFE if healths else True
        healths.append(trajectory.health(wear))
        progress(max(day / days[-1], min((1 - healths[-1].max()) / (1 - END_OF_LIFE), 1.0)))
        if day == 0:
            final = wear
        elif day <= last:
            # A cell that ends between two days takes only its share of that interval's wear.
            drop = np.maximum(healths[-2] - healths[-1], 1e-12)
            share = in_use * np.where(healths[-1] < END_OF_LIFE, (healths[-2] - END_OF_LIFE) / drop, 1.0)
            final = jax.tree.map(lambda now, old, by=share: old + (by * (now - old).T).T, wear, final)
        if not np.any(in_use & (healths[-1] >= END_OF_LIFE)):
            break
    days, left = days[: len(healths)], np.minimum.accumulate(healths)
    curves, none = np.where(left >= END_OF_LIFE, healths, np.nan), np.zeros_like(left[0])
    seen, counts = trajectory.sampled_days()
    return Life(
        days=days,
        health=curves,
        days_to_80=np.array([np.interp(-END_OF_LIFE, -each, days, right=np.inf) for each in left.T]),
        final_health=curves[min(int(np.searchsorted(days, last)), len(days) - 1)],
        lithium_loss={name: none + np.asarray(lithium_lost(done)) for name, done in final.items()},
        anode_material_loss=none + np.asarray(material_lost(trajectory.cell, final, "anode")),
        cathode_material_loss=none + np.asarray(material_lost(trajectory.cell, final, "cathode")),
        film_growth=none + np.asarray(total(final, "film")),
        min_anode_potential=np.min(seen.min_anode_potential, 0, where=counts, initial=np.inf),
        margins=jax.tree.map(lambda each: np.min(each, 0, where=counts, initial=np.inf), seen.margins),
        least_delivered=np.min(seen.delivered, 0, where=counts, initial=np.inf),
        fault=np.max(seen.fault, 0, where=counts, initial=Fault.NONE),
        simulated_days=trajectory.simulated_days,
    )
