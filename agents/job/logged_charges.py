"""The cell that some logged charges describe, or the reason why they describe none that a policy can use.

Logs reach the learner through this cell, and not as transitions in its replay. They show no ageing, so the
reward keeps the rated cell's laws and film, at the fitted cell's anode potential and temperature.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spmet_jax.cells.paths import parameters
from spmet_jax.errors import InputError
from spmet_jax.fitting.calibrate import Fit, fit
from spmet_jax.fitting.knee import with_values
from spmet_jax.fitting.replay import Replay, rms
from spmet_jax.formats.logs import Log
from spmet_jax.measured.beginning import find_beginning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import observe
from spmet_jax.units import AMP_HOUR

MAX_LOGS = 200

_DECIDE_PLATING = ("anode.reaction_rate", "anode.diffusivity", "electrolyte.diffusivity_scale")
_OTHER_RATES = ("cathode.reaction_rate", "cathode.diffusivity", "electrolyte.conductivity_scale")
_CAPACITY = ("lithium", "anode.active_fraction", "cathode.active_fraction")
_THERMAL = ("thermal.core_heat_capacity", "thermal.can_to_ambient")
_RATE_FACTORS = (0.25, 4.0)
_CAPACITY_FACTORS = (0.5, 1.15)
_LEAST_CHARGE = 0.05  # of the nominal capacity
_VOLTAGE_SLACK = 0.1  # V
_WORST_FIT = 0.03  # V RMS


def check_count(logs: int) -> None:
    if not 1 <= logs <= MAX_LOGS:
        raise InputError(f"A policy is adapted to between 1 and {MAX_LOGS} logs, not {logs}.")


def check_charges(cell: Cell, logs: Sequence[Log]) -> None:
    """Refuse, before any fit, what cannot be charges of a cell of this type."""
    check_count(len(logs))
    for log in logs:
        if log.voltage is None:
            raise InputError(f"{log.path} has no voltage. Name its column with --column voltage=NAME.")
        _check_voltage_range(cell, log, log.voltage)
        _check_charge(cell, log, log.voltage)


def cell_of_charges(rated: Cell, logs: Sequence[Log], say: Callable[[str], None]) -> Cell:
    """Fit a cell to logged charges. Of the cells that the logs allow, it picks one that plates soon.

    A voltage tells the anode's share of an overpotential only roughly from the cathode's, and a best fit can
    flatter the anode. So its rates go to the slow ends of their 95% intervals, and the rest is refitted.
    """
    bounds = _bounds(rated, thermal=any(log.temperature is not None for log in logs))
    best = fit(rated, logs, parameters=["contact_resistance"], bounds=bounds, aim=None)
    _check_fit(rated, best)
    slow = {
        each.parameter.path: each.low for each in best.estimates if each.parameter.path in _DECIDE_PLATING
    }
    others = {path: ends for path, ends in bounds.items() if path not in slow}
    cautious = fit(
        with_values(rated, slow, final=True), logs, parameters=["contact_resistance"], bounds=others, aim=None
    )
    _check_fit(rated, cautious)
    before = max(_error(each.before) for each in best.comparisons)
    after = max(_error(each.after) for each in cautious.comparisons)
    say(f"The worst log was missed by {1e3 * before:.1f} mV RMS, and now by {1e3 * after:.1f}.")
    return cautious.cell


def _bounds(cell: Cell, thermal: bool) -> dict[str, tuple[float, float]]:
    """The fit's bounds on the parameters that manufacture and ageing change.

    The open-circuit curves and the laws of ageing stay as they are.
    """
    values = {path: float(value) for path, value in parameters(cell).items() if np.ndim(value) == 0}
    factors = dict.fromkeys([*_DECIDE_PLATING, *_OTHER_RATES, *_THERMAL * thermal], _RATE_FACTORS)
    factors |= dict.fromkeys(_CAPACITY, _CAPACITY_FACTORS)
    bounds = {
        path: (low * values[path], high * values[path])
        for path, (low, high) in factors.items()
        if values[path]
    }
    for side in ("anode", "cathode"):
        low, high = bounds[f"{side}.active_fraction"]
        bounds[f"{side}.active_fraction"] = (low, min(high, 1 - values[f"{side}.porosity"]))
    return bounds


def _error(run: Replay) -> float:
    return rms(run.voltage_error) or 0.0


def _check_fit(cell: Cell, done: Fit) -> None:
    worst = max((each.after for each in done.comparisons), key=lambda run: (bool(run.fault), _error(run)))
    if worst.fault or _error(worst) > _WORST_FIT:
        problem = (
            f"stops ({worst.fault.description})"
            if worst.fault
            else f"misses it by {1e3 * _error(worst):.0f} mV RMS, where {1e3 * _WORST_FIT:.0f} are allowed"
        )
        raise InputError(
            f"{worst.log.path} does not suit the policy: its cell, {cell.provenance.name}, fitted to the "
            f"logs, {problem}. Give logs of one cell of that type, each beginning at rest. For another "
            "type, use `spmet fit`, then `spmet train --cell`."
        )


def _check_voltage_range(cell: Cell, log: Log, voltage: np.ndarray) -> None:
    low, high = float(cell.limits.min_voltage), float(cell.limits.max_voltage)
    least, most = np.nanmin(voltage), np.nanmax(voltage)
    if least < low - _VOLTAGE_SLACK or most > high + _VOLTAGE_SLACK:
        raise InputError(
            f"{log.path} has another cell's voltage range: {least:.2f} to {most:.2f} V, "
            f"where the policy's cell, {cell.provenance.name}, works between {low:g} and {high:g} V."
        )


def _check_charge(cell: Cell, log: Log, voltage: np.ndarray) -> None:
    held, nominal = np.cumsum(np.r_[0.0, log.charge_steps]), float(cell.nominal_capacity)
    charged = np.max(held - np.minimum.accumulate(held))
    if charged < _LEAST_CHARGE * nominal:
        raise InputError(
            f"{log.path} holds no charge: at most {charged / AMP_HOUR:.3g} Ah go in, under "
            f"{_LEAST_CHARGE:.0%} of the cell's capacity. Leave it out, or check the current's sign and unit "
            "with --positive and --unit."
        )
    # A charging cell is above its rest voltage. This tells LFP from NMC, whose range holds LFP's.
    soc = float(find_beginning(cell, log).state(cell).soc) + held.max() / (_CAPACITY_FACTORS[1] * nominal)
    at_rest = float(observe(cell, equilibrium(cell, soc=float(np.clip(soc, 0, 1)))).voltage)
    if np.nanmax(voltage) < at_rest - _VOLTAGE_SLACK:
        raise InputError(
            f"{log.path} has another cell's voltage range: it stays below {np.nanmax(voltage):.2f} V, "
            f"where that charge takes the policy's cell, {cell.provenance.name}, past {at_rest:.2f} V."
        )
