"""Calibrate a cell to logs, with the simulator's derivatives."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.fitting.gauss_newton import warn_if_unconverged
from spmet_jax.fitting.knee import with_values
from spmet_jax.fitting.log_uncertainty import as_fit_spread, whole_spread
from spmet_jax.fitting.parameters import choose, groups_of
from spmet_jax.fitting.replay import Replay, replay, rms
from spmet_jax.fitting.residuals import gather
from spmet_jax.fitting.search import search
from spmet_jax.fitting.uncertainty import Estimate, estimate
from spmet_jax.measured.beginning import REST_C_RATE, Beginning, find_beginning, one_c
from spmet_jax.measured.log import Log
from spmet_jax.physics.cell import Cell

DEFAULT_AIM = 0.03  # V

_POOR_FIT = 0.05  # V RMS
_KNEE_SOC = 0.15


class Comparison(NamedTuple):
    """One log, replayed by the cell as it was and as it is now.

    Attributes:
        before, after: Each a `Replay`.
        weight: Of its squared voltage errors in the fit; 0 if it was held out.
    """

    before: Replay
    after: Replay
    weight: float

    @property
    def held_out(self) -> bool:
        return self.weight == 0


class Fit(NamedTuple):
    """The result of `fit`.

    Attributes:
        cell: The fitted `Cell`. Its `Provenance` records the currents and temperatures of the logs, and
            the uncertainty from which `sample_cell` draws.
        estimates: An `Estimate` for each parameter.
        comparisons: A `Comparison` for each log, with those held out last.
        converged: Whether the search converged.
    """

    cell: Cell
    estimates: tuple[Estimate, ...]
    comparisons: tuple[Comparison, ...]
    converged: bool


def fit(
    cell: Cell,
    logs: Sequence[Log],
    *,
    parameters: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    held_out: Sequence[Log] = (),
    ambient: float | None = None,
    aim: float | None = DEFAULT_AIM,
    progress: Callable[[int], None] = lambda evaluations: None,
) -> Fit:
    """Fit a cell to the voltage and can temperature of all its logs at once.

    Args:
        cell: The `Cell` to start from, of the right chemistry and size.
        logs: From `read_log`. Each needs a voltage, and should begin at rest. Their number times the steps of
            the longest may be 2,000,000.
        parameters: Paths such as "anode.particle_radius", and the groups "capacity", "diffusion", "kinetics",
            "resistance", "activation", "thermal", "knee", "blend" and "hysteresis". By default every group
            that the cell has, but "thermal" only if a log has a temperature, and "knee" only if one goes
            below 15% SOC.
        bounds: By path, the least and the most, in SI units. A path here is fitted too. By default, the range
            in each field's `Quantity`.
        held_out: Logs that are only scored.
        ambient: In K, in place of each log's own. A log with no temperature is otherwise taken at 25 °C.
        aim: In V RMS. Logs that an even fit leaves above it get more weight, provided that this brings every
            log within it. None keeps the weights even.
        progress: Called with the count of evaluations.

    Returns:
        A `Fit`.

    Example:
        >>> logs = [sj.read_log("slow.csv"), sj.read_log("fast.csv")]  # doctest: +SKIP
        >>> mine = sj.fit(cell, logs, parameters=["capacity", "kinetics"]).cell  # doctest: +SKIP
    """
    _check(cell, logs, held_out)
    everything = [*logs, *held_out]
    if ambient is None and any(log.temperature is None and log.ambient is None for log in everything):
        warnings.warn(
            "Logs without a temperature are taken to be at 25 °C. If not, use --ambient.",
            ModelWarning,
            stacklevel=2,
        )
    beginnings = [find_beginning(cell, log, ambient=ambient) for log in everything]

    chosen = choose(
        cell, _groups_in_reach(cell, logs, beginnings) if parameters is None else parameters, bounds
    )
    data = gather(cell, logs, beginnings[: len(logs)])
    solution = search(cell, data, chosen, aim, progress)
    values = {each.path: estimate(each, at, 0.0).value for each, at in zip(chosen, solution.z, strict=True)}
    fitted = with_values(cell, values, final=True)
    weights = [*(solution.emphasis**2).tolist(), *(0.0 for _ in held_out)]
    comparisons = tuple(
        Comparison(replay(cell, log, beginning), replay(fitted, log, beginning), weight)
        for log, beginning, weight in zip(everything, beginnings, weights, strict=True)
    )
    spread = whole_spread(cell, data, chosen, solution, [each.after for each in comparisons[: len(logs)]])
    estimates = tuple(map(estimate, chosen, solution.z, np.sqrt(np.diag(spread))))
    origin = dataclasses.replace(fitted.provenance, fit_spread=as_fit_spread(estimates, spread))
    fitted = dataclasses.replace(fitted, provenance=origin)
    warn_if_unconverged(solution.converged)
    for comparison in comparisons:
        _warn_if_missed(comparison)
    return Fit(_with_provenance(fitted, logs, beginnings), estimates, comparisons, solution.converged)


def _warn_if_missed(comparison: Comparison) -> None:
    run, error = comparison.after, rms(comparison.after.voltage_error) or 0.0
    if run.fault:
        stop = f"{run.fault.description} at {run.end_time:.0f} s"
        message = f"{run.log.path}: the fitted cell stops ({stop}), and is scored until then"
        message += f", on {run.share_scored:.0%} of its rows."
    elif not comparison.held_out and error > _POOR_FIT:
        message = (
            f"{run.log.path} is still missed by {1e3 * error:.0f} mV RMS. "
            "Check that --cell has the right chemistry and size."
        )
    else:
        return
    warnings.warn(message, ModelWarning, stacklevel=3)


def _groups_in_reach(cell: Cell, logs: Sequence[Log], beginnings: Sequence[Beginning]) -> list[str]:
    """The groups of parameters to fit: all but those of which the logs can show nothing."""
    lowest_soc = min(
        float(begun.state(cell).soc)
        + np.cumsum(log.charge_steps).min(initial=0) / float(cell.nominal_capacity)
        for log, begun in zip(logs, beginnings, strict=False)
    )
    unseen = {"knee": lowest_soc > _KNEE_SOC, "thermal": all(log.temperature is None for log in logs)}
    return [group for group in groups_of(cell) if not unseen.get(group)]


def _check(cell: Cell, logs: Sequence[Log], held_out: Sequence[Log]) -> None:
    if not logs:
        raise InputError("There is no log to fit. Give at least one that is not held out.")
    for log in (*logs, *held_out):
        if log.voltage is None:
            raise InputError(
                f"{log.path} has no voltage. Leave it out, or name one with --column voltage=NAME."
            )
    if not any(np.abs(log.current).max() > REST_C_RATE * one_c(cell) for log in logs):
        raise InputError(
            "The logs hold only rest, which shows nothing of the cell. Check the current's unit, and --cell."
        )


def _with_provenance(cell: Cell, logs: Sequence[Log], beginnings: Sequence[Beginning]) -> Cell:
    currents = np.concatenate([log.current for log in logs])
    temperatures = np.concatenate(
        [
            begun.ambient if log.temperature is None else log.temperature
            for log, begun in zip(logs, beginnings, strict=False)
        ]
    )
    old, count = cell.provenance, f"{len(logs)} log{'s' * (len(logs) > 1)}"
    provenance = dataclasses.replace(
        old,
        name=f"{old.name.removesuffix('-fitted')}-fitted",
        description=f"{old.description.rstrip('.')}. Fitted to {count}.".lstrip(". "),
        current_range=(round(min(float(currents.min()), 0.0), 6), round(max(float(currents.max()), 0.0), 6)),
        temperature_range=(
            round(float(np.nanmin(temperatures)), 2),
            round(float(np.nanmax(temperatures)), 2),
        ),
    )
    return dataclasses.replace(cell, provenance=provenance)
