"""A charge map with PyBaMM's DFN as the cell; and its time beside the planner's and an equally safe CC-CV's.

The closed loop here reads the table with SciPy, so it shares no reading of it with the optimiser.
"""

import argparse
import dataclasses
import functools
import multiprocessing
import warnings
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import RegularGridInterpolator

import spmet_jax as sj
from spmet_jax.charging.fastest import track_limits
from spmet_jax.charging.limits import broken, step_margins
from spmet_jax.charging.request import STEP
from spmet_jax.maps.cases import ACCURACY, Case, draw_cases
from spmet_jax.maps.check import as_judge, is_uncertain
from spmet_jax.maps.loop import LONGEST_STEP, TRIAL_STEPS, USUAL_TARGET
from spmet_jax.peer import PeerCell
from spmet_jax.planning.verification import TOLERANCES
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.cpu import usable_cores
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS
from spmet_scripts import output, runtime

_MILD, _START = ZERO_CELSIUS + 25, 0.1
_RIVAL_CELLS = 256


@functools.cache
def _setting(name: str, count: int, seed: int) -> tuple[sj.Cell, Case]:
    runtime.configure()
    warnings.simplefilter("ignore", sj.ModelWarning)
    cell = sj.load_cell(name)
    return cell, draw_cases(cell, count, seed, is_uncertain(cell))


def in_pybamm(path: str, name: str, count: int, seed: int, index: int) -> tuple[float, ...]:
    """The least face potential, the highest voltage and temperature, the last SOC, and any failure."""
    (rated, cases), table = _setting(name, count, seed), sj.read_map(path)
    case, random = jax.tree.map(itemgetter(index), cases), np.random.default_rng([seed, index])
    cell, sensors, axes = (
        case.cell(rated),
        case.instruments,
        (table.levels, table.temperatures, table.healths),
    )
    state = sj.equilibrium(cell, soc=case.soc, temperature=case.ambient)
    dfn, read = PeerCell(cell, state, "dfn"), RegularGridInterpolator(axes, table.amperes)
    now, probe, highest, steps = on_host(sj.observe(cell, state)), float(case.ambient), 0.0, []
    for _ in range(TRIAL_STEPS):
        highest = max(highest, now.voltage + sensors.voltage_offset + ACCURACY.voltage_v * random.normal())
        kelvin = probe + sensors.temperature_offset + ACCURACY.temperature_k * random.normal()
        point = [highest if table.by_voltage else now.soc + sensors.gauge_offset, kelvin, case.told_health]
        point = [np.clip(value, nodes[0], nodes[-1]) for value, nodes in zip(point, axes, strict=True)]
        if table.by_voltage:
            point[:2] = [nodes[nodes <= value][-1] for value, nodes in zip(point[:2], axes, strict=False)]
        current = float(read(point)[0] / sensors.current_gain)
        dt = float(np.clip(1e-3 * state.origin.capacity / max(current, 1e-9), STEP, LONGEST_STEP))
        steps.append(now := dfn.step(current, dt))
        probe += (now.can_temperature - probe) * dt / (dt + sensors.temperature_lag)
        if now.fault or (
            dt == LONGEST_STEP and current < 1e-6 * state.origin.capacity and point[1] < _MILD + 15
        ):
            break
    trace = jax.tree.map(lambda *each: np.array(each), *steps)
    return (
        min(trace.face_potential.min(), trace.onset.face_potential.min()),
        max(trace.voltage.max(), trace.onset.voltage.max()),
        trace.core_temperature.max(),
        trace.soc[-1],
        trace.fault.any(),
    )


def loops(path: str, name: str, count: int, seed: int) -> dict[str, str]:
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        rows = pool.map(functools.partial(in_pybamm, path, name, count, seed), range(count), chunksize=1)
    (face, voltage, kelvin, soc, failed), limits = np.array(rows, float).T, sj.load_cell(name).limits
    too_high, too_hot = np.sum(voltage > limits.max_voltage), np.sum(kelvin > limits.max_temperature)
    return {
        "Below 0 V; the least": f"{np.sum(face < 0)} of {count}; {1e3 * face.min():.1f} mV",
        "Past the voltage limit; the highest": f"{too_high}; {voltage.max():.4f} V",
        "Too hot; the hottest": f"{too_hot}; {kelvin.max() - ZERO_CELSIUS:.1f} °C",
        "Reached 80%; the median's last SOC": f"{np.sum(soc >= USUAL_TARGET)}; {np.median(soc):.1%}",
        "PyBaMM gave up": f"{failed.sum():.0f}",
    }


def _cccv(cell: sj.Cell, state: sj.State, current: Any) -> Any:
    """To 80%, in at most 1,024 steps. It sees neither the anode nor the heat."""
    blind = dataclasses.replace(cell.limits, max_current=current, plating_margin=-9.0, max_temperature=999.0)
    charge = (USUAL_TARGET - state.soc) * state.origin.capacity
    dt = jnp.full(1024, jnp.maximum(1.5 * charge / current / 1024, STEP))
    return track_limits(cell, state, blind, charge, dt), dt


@functools.partial(sj.batched, in_axes=(None, None, None, 0))
def _is_harmed(rated: sj.Cell, judge: sj.Cell, current: Any, case: Case) -> jax.Array:
    """The SPMe sets the hold's currents, and the DFN judges them."""
    cell, dfn = case.cell(rated), case.cell(judge)
    start, dfn_start = (sj.equilibrium(each, soc=_START, temperature=case.ambient) for each in (cell, dfn))
    charge, dt = _cccv(cell, start, current)
    margins = step_margins(dfn.limits, sj.simulate(dfn, dfn_start, charge.currents, dt))
    past = broken(margins, TOLERANCES._replace(plating=0.0, max_temperature=0.0))
    return (past.plating | past.max_temperature).any()


def times(path: str, name: str, seed: int) -> dict[str, str]:
    """The second CC-CV is set for this very air and health, so it is a table too."""
    cell, cases = _setting(name, 16 * _RIVAL_CELLS, seed)
    state, table = sj.equilibrium(cell, soc=_START, temperature=_MILD), sj.read_map(path)
    currents = np.asarray(table.method(cell)(cell, state, sj.Request(4 * 3600.0, USUAL_TARGET), 2880))
    own, planner = STEP * np.count_nonzero(currents), float(sj.shortest_deadline(cell, state, USUAL_TARGET))
    facts = {
        "The map": f"{own / 60:.1f} min",
        "The planner": f"{planner / 60:.1f} min; {own / planner - 1:+.1%}",
    }
    new = jax.tree.map(itemgetter(np.argsort(-cases.told_health)[:_RIVAL_CELLS]), cases)
    fleets = {
        "One CC-CV for all": jax.tree.map(itemgetter(slice(_RIVAL_CELLS)), cases),
        "CC-CV for new cells at 25 °C": new._replace(ambient=_MILD + new.instruments.temperature_offset),
    }
    rated, one_c = on_device(cell), float(cell.nominal_capacity) / AMP_HOUR
    for title, fleet in fleets.items():
        low, high = 0.02 * one_c, float(cell.limits.max_current)
        for _ in range(9):
            middle = np.sqrt(low * high)
            is_harmed = _is_harmed(rated, as_judge(cell), on_device(middle), fleet).any()
            low, high = (low, middle) if is_harmed else (middle, high)
        time = float(jax.jit(_cccv)(rated, state, low)[0].finish)
        facts[title] = f"{low / one_c:.2f}C, {time / 60:.1f} min; {own / time - 1:+.1%}"
    return facts


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.maps", description=__doc__)
    parser.add_argument("map", help="as `spmet map` wrote it")
    parser.add_argument("--cell", default="lgm50")
    parser.add_argument("--loops", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2027)
    options = parser.parse_args()
    runtime.configure()
    output.report({}, output.facts(times(options.map, options.cell, options.seed)), as_json=False)
    if options.loops:
        output.report(
            {}, output.facts(loops(options.map, options.cell, options.loops, options.seed)), as_json=False
        )


if __name__ == "__main__":
    main()
