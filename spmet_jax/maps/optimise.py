"""The fastest map that is safe: a descent in closed loop, and then trials on cells that it has not seen."""

import dataclasses
import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.ndimage import maximum_filter1d

from spmet_jax.charging.charge_map import ChargeMap
from spmet_jax.charging.limits import step_margins
from spmet_jax.errors import InputError
from spmet_jax.maps.cases import ACCURACY, AIR_BELOW_LIMIT, FULL, LEAST_HEALTH, Case, draw_cases
from spmet_jax.maps.check import DFN_CASES, as_judge, is_uncertain
from spmet_jax.maps.loop import USUAL_TARGET, excess, first_resistance, smooth_charge, try_out
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import observe
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.background import in_background
from spmet_jax.solver.batch import batched
from spmet_jax.units import AMP_HOUR

MOST_NODES = 64

_GRIDS = {False: (21, 11, 3), True: (11, 9, 3)}  # by SOC, and by voltage
_FEWEST_NODES = (3, 3, 1)
_CASES, _BATCH, _UPDATES = 8192, 256, 600
_FIRST_C_RATE, _LEARNING_RATE = 0.1, 0.06
_PENALTY = 15.0  # in the logarithm of time, for a whole charge 10 mV past the plating margin
_TOPPING_UP = 0.25  # the weight of the whole charge's time, beside that to 80%
_ROUGHNESS = 0.3
_UNDER_CUT_OFF = 0.05  # V, from which an empty cell is charged
_LAST_C_RATE, _LAST_LEAP = 0.04, 0.02  # the least of an open tier, and the V that the top one leaves for it
_STEEPEST = 30.0  # of one charge's gradient by tiers, which is wild where it skips one
_TRIALS, _CUT, _MOST_CUTS = 8, 0.05, 40
_PLATING_MARGIN, _VOLTAGE_MARGIN = 0.003, 0.01  # V: for cells that were not tried, and for other DFNs


def optimise_map(
    cell: Cell,
    *,
    by_voltage: bool = False,
    grid: tuple[int, int, int] | None = None,
    robust: bool = False,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
) -> ChargeMap:
    """Find the table of currents that charges fastest, and keeps the limits in every cell of a wide spread.

    The cells run from new to 80% health, differ as made and as aged, and are read through sensors with
    errors. Gradient descent sets the entries in closed loop. They are then lowered wherever one of 2,048
    other cells, or 4,096 uncertain ones, passes a limit in the DFN. `check_map` tries the result on new
    ones.

    Args:
        cell: The new `Cell`, with the limits to keep.
        by_voltage: Whether to make voltage tiers and temperature bands, in place of a map by SOC.
        grid: The numbers of levels, temperatures and healths, each up to 64. By default 21, 11 and 3, or
            11, 9 and 3 by voltage.
        robust: Whether to allow for an assumed doubt about the anode, as `sample_cell` does. A cell that was
            fitted to logs always has its fit's uncertainty.
        seed: For the cells.
        progress: Called with the share of the work that is done, from 0 to 1.

    Returns:
        The `ChargeMap`.

    Example:
        >>> table = sj.optimise_map(cell)  # doctest: +SKIP
    """
    table, is_open = blank_map(cell, by_voltage, grid or _GRIDS[by_voltage])
    # The worst of uncertain cells lie far apart, so more are tried, and with more room.
    uncertain = robust or is_uncertain(cell)
    count = _TRIALS * (1 + uncertain)
    margin = max(_PLATING_MARGIN, float(cell.limits.plating_margin) * uncertain)
    cases = draw_cases(cell, _CASES + count * DFN_CASES, 2 * seed, uncertain)
    taught = jax.tree.map(itemgetter(slice(_CASES)), cases)
    trials = [jax.tree.map(itemgetter(slice(_CASES + at, None, count)), cases) for at in range(count)]
    cell = with_limits(cell, max_voltage=float(cell.limits.max_voltage) - _VOLTAGE_MARGIN)
    cell, table, judge = on_device((cell, table, as_judge(cell, margin)))
    with in_background(functools.partial(try_out, judge, table, trials[0])):
        table = _descended(cell, table, is_open, taught, lambda share: progress(0.6 * share))
    for done, each in enumerate(trials):
        table = lowered(judge, table, each, widely=uncertain or by_voltage)
        progress(0.6 + 0.4 * (done + 1) / count)
    table = _closed_below(on_host(table), float(cell.limits.min_voltage)) if by_voltage else on_host(table)
    return dataclasses.replace(table, amperes=_rounded_down(np.asarray(table.amperes, float)))


def blank_map(cell: Cell, by_voltage: bool, grid: tuple[int, int, int]) -> tuple[ChargeMap, np.ndarray]:
    """A map whose currents are all zero, and a mask of the entries that may be above zero."""
    names = ("levels", "temperatures", "healths")
    for name, count, fewest in zip(names, grid, _FEWEST_NODES, strict=True):
        if not fewest <= count <= MOST_NODES:
            raise InputError(f"A map cannot have {count} {name}. Ask for {fewest} to {MOST_NODES}.")
    coldest, hottest = float(cell.limits.min_temperature), float(cell.limits.max_temperature)
    if not 2 * AIR_BELOW_LIMIT <= hottest - coldest <= 150:
        raise InputError("A map needs temperature limits that are 10 to 150 K apart. Change the cell's.")
    stop = hottest - 1.5 * ACCURACY.temperature_offset_k
    if by_voltage:
        top = float(cell.limits.max_voltage) - _VOLTAGE_MARGIN - ACCURACY.voltage_offset_v - _LAST_LEAP
        empty = float(observe(cell, equilibrium(cell, soc=0.1)).voltage)
        levels = top - (top - empty) * np.linspace(1, 0, grid[0] - 1) ** 2
        inner = stop - (stop - coldest) * np.linspace(1, 0, grid[1] - 1)[:-1] ** 1.25
    else:
        levels = np.append(np.linspace(0, 0.9, grid[0] - 2), [FULL, 1.0])
        inner = np.linspace(coldest, hottest - AIR_BELOW_LIMIT, grid[1] - 2)
    temperatures = np.array([coldest - 0.1, *inner, stop])
    healths = np.linspace(1, LEAST_HEALTH, grid[2])[::-1]
    grid = len(levels), *grid[1:]
    is_open = np.zeros(grid, bool)
    is_open[: -1 if by_voltage else -2, 1:-1] = True
    axes = levels.round(3), temperatures.round(2), healths.round(4)
    return ChargeMap(*axes, np.zeros(grid), by_voltage), is_open


def _closed_below(table: ChargeMap, cut_off: float) -> ChargeMap:
    """Add the lowest tier, in which a dead cell or a failed voltage sensor gets no current."""
    first = min(cut_off, float(table.levels[0])) - _UNDER_CUT_OFF
    levels = np.round([first - 0.1, first, *table.levels[1:]], 3)
    return dataclasses.replace(table, levels=levels, amperes=np.pad(table.amperes, ((1, 0), (0, 0), (0, 0))))


def lowered(cell: Cell, table: ChargeMap, cases: Case, widely: bool = False) -> ChargeMap:
    """Cut the entries that break a limit in any of the cases, a little at a time, until none does.

    `widely` also cuts those at the next temperatures, where the same cell would fare much the same, and
    closes those that are left with a trickle.
    """
    for _ in range(_MOST_CUTS):
        if not (blame := np.asarray(try_out(cell, table, cases).blame).max(axis=0)).any():
            break
        amperes = np.asarray(table.amperes) * (
            1 - _CUT * (maximum_filter1d(blame, 3, 1) if widely else blame)
        )
        if widely:  # no current is safe in a full anode, so some entries must close
            amperes *= amperes > _LAST_C_RATE * float(cell.nominal_capacity) / AMP_HOUR
        amperes = np.minimum.accumulate(amperes) if table.by_voltage else amperes
        table = dataclasses.replace(table, amperes=on_device(amperes))
    return table


def _caps_of_tiers(cell: Cell, table: ChargeMap, cases: Case) -> np.ndarray:
    """The currents under which a cell that rests at the top of a tier would leap to the voltage limit."""
    levels, temperatures, healths = on_host((table.levels, table.temperatures, table.healths))
    ohms = np.asarray(first_resistance(cell, cases))
    coldest = np.minimum(temperatures, cases.ambient.max()) - ACCURACY.temperature_offset_k
    least_healths = np.append(-np.inf, (healths[1:] + healths[:-1]) / 2)
    worst = [
        [ohms[(cases.ambient >= air) & (cases.told_health >= least)].max() for least in least_healths]
        for air in coldest
    ]
    room = float(cell.limits.max_voltage) - ACCURACY.voltage_offset_v - np.append(levels[1:], levels[-1])
    return np.maximum(room, 1e-3)[:, None, None] / np.array(worst)


def _descended(
    cell: Cell, blank: ChargeMap, is_open: np.ndarray, cases: Case, progress: Callable[[float], None]
) -> ChargeMap:
    most = np.full(is_open.shape, 0.99 * float(cell.limits.max_current))
    if blank.by_voltage:
        most = np.minimum(most, _caps_of_tiers(cell, blank, cases))
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _UPDATES, 0.02))

    def table_of(logs: Any) -> ChargeMap:
        return dataclasses.replace(blank, amperes=is_open * jnp.exp(logs))

    def roughness(logs: jax.Array) -> jax.Array:
        by_level, by_temperature = (jnp.sum(jnp.diff(logs[:-2, 1:-1], 2, axis) ** 2) for axis in (0, 1))
        return _ROUGHNESS * (by_level + by_temperature) / logs.size

    @jax.jit
    def update(logs: jax.Array, moments: Any, slopes: jax.Array) -> tuple[jax.Array, Any]:
        slopes = jnp.nan_to_num(slopes, posinf=0.0, neginf=0.0) * table_of(logs).amperes
        if blank.by_voltage:
            slopes /= jnp.maximum(jnp.abs(slopes).sum(axis=(1, 2, 3), keepdims=True) / _STEEPEST, 1.0)
        change, moments = optimiser.update(slopes.mean(axis=0) + jax.grad(roughness)(logs), moments)
        logs += change
        if blank.by_voltage:  # a higher tier has no more current
            falling = jax.lax.cummin(logs[:-1]) + jax.lax.cummax(logs[:-1], reverse=True)
            logs = logs.at[:-1].set(falling / 2)
        return jnp.minimum(logs, np.log(most)), moments

    logs = on_device(np.log(np.minimum(_FIRST_C_RATE * float(cell.nominal_capacity) / AMP_HOUR, most)))
    moments, random = optimiser.init(logs), np.random.default_rng(0)
    for done in range(_UPDATES):
        batch = jax.tree.map(itemgetter(random.choice(len(cases.soc), _BATCH, replace=False)), cases)
        logs, moments = on_host(update(logs, moments, _slopes(cell, on_host(table_of(logs)), batch)))
        progress((done + 1) / _UPDATES)
    return on_device(on_host(table_of(logs)))


@functools.partial(batched, in_axes=(None, None, 0))
def _slopes(cell: Cell, table: ChargeMap, case: Case) -> jax.Array:
    def cost(amperes: jax.Array) -> jax.Array:
        trace = smooth_charge(cell, dataclasses.replace(table, amperes=amperes), case)
        dt = trace.time - trace.onset.time
        usual = jnp.sum(dt * (trace.onset.soc < USUAL_TARGET))
        past = jnp.mean((dt > 0) * excess(step_margins(cell.limits, trace), clearance=0.05))
        return jnp.log(usual + 0.1 * dt.sum()) + _TOPPING_UP * jnp.log(dt.sum()) + _PENALTY * past

    return jax.grad(cost)(table.amperes)


def _rounded_down(amperes: np.ndarray) -> np.ndarray:
    """Round currents down to five digits of the largest, so a file holds the very map that was checked."""
    digits = 4 - int(np.floor(np.log10(max(amperes.max(), 1e-9))))
    return np.floor(amperes * 10.0**digits) / 10.0**digits
