"""How a fleet ages under each way of charging."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np

from spmet_jax.cells.coverage import beyond
from spmet_jax.cells.wear import material_lost
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.life.aged_fleet import Life
from spmet_jax.life.fleet import ageing_draws, anonymous, draw_fleet
from spmet_jax.life.methods import DELAYED, AnyMethod, Methods
from spmet_jax.life.result import Lives
from spmet_jax.life.routine import MAX_CELLS, MAX_DAYS, Routine
from spmet_jax.life.trajectory import Trajectory
from spmet_jax.physics.cell import Cell, Provenance
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import lithium_lost, total
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.background import in_background

_POINTS = 100  # on a curve, within the study and again beyond it


class LifeStudy:
    """One daily routine, repeated for years over a varied fleet, once for each way of charging.

    The built-in methods are "cc" (one constant current until the deadline), "cccv", "wait-cc" (a rest, then
    the fastest constant current within the limits) and "at-once" (the routine's charger, from plugging in).
    Keep the study and run it again: it holds what is compiled.

    Args:
        routine: The days that are repeated; by default `Routine()`.
        methods: Your own, by name. Each is a `Strategy`, or a function `(cell, state, request, steps)` that
            gives `steps` currents in A, for 5 s each. That runs under `jax.jit`, and gets the cell as worn as
            it is, without mechanisms. A policy has three: `night_after_night` is on real sensors and keeps
            its estimate, `currents_in_the_field` starts each night afresh, and `currents` has an exact gauge.

    Example:
        >>> lives = sj.LifeStudy().run(cell, days=100, cells=2, only="cc", horizon=100)
        >>> print(f"{lives['cc'].final_health.mean():.0%} of the capacity is left")
        99% of the capacity is left
    """

    def __init__(
        self, routine: Routine | None = None, methods: Mapping[str, AnyMethod] | None = None
    ) -> None:
        self._methods = Methods(routine or Routine(), methods or {})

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
    ) -> Lives:
        """Age the same fleet of new cells under each method.

        Args:
            cell: The `Cell` from which the fleet is drawn. It needs at least one ageing mechanism.
            days: The study's length, at which the losses are reported; at most 18,262, or 50 years.
            cells: The size of the fleet, at most 4,096. A smaller fleet is the start of a larger one.
            seed: For each cell's temperature, use and speed of ageing, within the routine's spread.
            only: The methods to run; by default all. It may also name "delayed": the charge at once,
                moved to end at the deadline.
            every_day: Whether to simulate all of the study's `days`. Otherwise most are skipped, and
                the cells age at the mean rate of the routine's seasons and weekdays.
            horizon: After `days`, the fleet goes on until each cell is down to 80%, or until this day.
            progress: Called with the share of the work that is done, from 0 to 1.

        Returns:
            A dict of each method's `Life`. It also has a summary, `plot()` and `to_dataframe()`, which
            show the methods side by side.
        """
        names = [only] if isinstance(only, str) else list(self._methods.by_name if only is None else only)
        known = dict.fromkeys([*self._methods.by_name, DELAYED])
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"There is no method {unknown[0]!r}. Choose among: {', '.join(known)}.")
        for name, value in {"days": days, "horizon": horizon}.items():
            if not 1 <= value <= MAX_DAYS:
                raise InputError(
                    f"{name}={value:,} cannot be run. Ask for 1 to {MAX_DAYS:,} days, or 50 years."
                )
        if not 1 <= cells <= MAX_CELLS:
            raise InputError(f"A fleet of {cells:,} cells cannot be run. Ask for 1 to {MAX_CELLS:,}.")
        origin, plain = cell.provenance, on_device(anonymous(cell))
        members = draw_fleet(cell, self._methods.routine.spread, cells, seed, ageing_draws(cell))
        within = np.union1d(np.linspace(0, days, _POINTS + 1).round(), np.geomspace(1, days, _POINTS).round())
        wanted = np.union1d(within, np.geomspace(days, max(days, horizon), _POINTS).round())
        lives, done = Lives(), 0.0

        def report(share: float) -> None:
            nonlocal done
            progress(done := max(done, (len(lives) + share) / len(names)))

        # CC-CV is left out, since it waits for a day that the first method is compiling.
        later = [each for each in names[1:] if each != "cccv"]
        start = Trajectory(self._methods, "", plain, members)
        ahead = (functools.partial(self._methods.compile, name, start.fleet) for name in later)
        with in_background(start.compilation(), *ahead, threads=3) as futures:
            ready = dict(zip(later, futures[1:], strict=True))
            for name in names:
                if name == "cccv" and "cc" in lives and self._methods.cccv_is_cc(lives["cc"].margins):
                    lives[name] = lives["cc"]
                    continue
                if name in ready:
                    ready[name].result()
                life = _follow(
                    Trajectory(self._methods, name, plain, members), wanted, days, every_day, report
                )
                draws = _of_cells(life, slice(cells, None)) if len(members.use) > cells else None
                lives[name] = dataclasses.replace(_of_cells(life, slice(cells)), draws=draws)
        progress(1.0)
        ambient = np.add.outer(np.asarray(self._methods.calendar.temperature), members.warmer)
        _warn_outside_data(origin, float(cell.limits.max_current), ambient, lives)
        return lives


def _warn_outside_data(origin: Provenance, most_current: float, ambient: np.ndarray, lives: Lives) -> None:
    """Those of its cycling tests or, if it has none, those of its logs."""
    currents = origin.cycled_current_range or origin.current_range
    temperatures = origin.cycled_temperature_range or origin.temperature_range
    peaks = {name: most_current - float(life.margins.max_current.min()) for name, life in lives.items()}
    if outside := beyond(
        currents, temperatures, max(peaks.values(), default=0.0), ambient.min(), ambient.max()
    ):
        faster = [name for name, peak in peaks.items() if beyond(currents, None, peak, 0.0, 0.0)]
        warnings.warn(
            f"The routine leaves the range of the data that {origin.name or 'the cell'} was fitted to: "
            f"it {outside}." + f" The methods that charge faster are {', '.join(faster)}." * bool(faster),
            ModelWarning,
            stacklevel=3,
        )


def _of_cells(life: Life, cells: slice) -> Life:
    by_cell = {name: part for name, part in vars(life).items() if name not in ("days", "simulated_days")}
    return dataclasses.replace(life, **jax.tree.map(lambda each: each[..., cells], by_cell))


def _follow(
    trajectory: Trajectory, days: np.ndarray, last: int, every_day: bool, progress: Callable[[float], None]
) -> Life:
    trajectory.live_until(last, every_day, progress)
    cell, final = trajectory.fleet.cell, trajectory.wear
    trajectory.live_until(int(days[-1]), False, progress)
    days = days[: np.searchsorted(days, trajectory.day.max()) + 1]
    curves, none = trajectory.health_on(days), np.zeros_like(trajectory.day)
    seen, counts = trajectory.sampled_days()
    faults = np.max(seen.fault, 0, where=counts, initial=Fault.NONE)
    if (unseen := trajectory.faulted & (faults == Fault.NONE)).any():
        message = (
            f"{unseen.sum()} cell(s) left the model's range on some days, which then aged them too little."
        )
        warnings.warn(message, ModelWarning, stacklevel=3)
    return Life(
        days=days,
        health=curves,
        days_to_80=np.where(trajectory.ended, trajectory.day, np.inf),
        final_health=curves[min(int(np.searchsorted(days, last)), len(days) - 1)],
        lithium_loss={name: none + np.asarray(lithium_lost(done)) for name, done in final.items()},
        anode_material_loss=none + np.asarray(material_lost(cell, final, "anode")),
        cathode_material_loss=none + np.asarray(material_lost(cell, final, "cathode")),
        film_growth=none + np.asarray(total(final, "film")),
        min_anode_potential=np.min(seen.min_anode_potential, 0, where=counts, initial=np.inf),
        margins=jax.tree.map(lambda each: np.min(each, 0, where=counts, initial=np.inf), seen.margins),
        least_delivered=np.min(seen.delivered, 0, where=counts, initial=np.inf),
        fault=faults,
        simulated_days=trajectory.simulated_days,
        soc_missing=trajectory.soc_missing(),
    )
