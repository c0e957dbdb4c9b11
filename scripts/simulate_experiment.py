"""`spmet simulate --experiment`: once as a trace, or for many cycles as a row for each."""

import dataclasses
import re
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import jax
import numpy as np

import spmet_jax as sj
from spmet_jax import protocols
from spmet_jax.formats import bdf
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.models import model_name
from spmet_jax.quantities import Start, format_duration
from spmet_jax.units import AMP_HOUR, DAY, MILLIAMP_HOUR, ZERO_CELSIUS
from spmet_scripts import output, runtime
from spmet_scripts.figures import plotting
from spmet_scripts.files import Files

_ROWS = 4096  # of a trace, beside those at its switches
_PERIODS = (0.1, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0)  # s, between its rows; beyond these, whole minutes
_LONGEST = 3650 * DAY
_BETWEEN_REPORTS = 50  # cycles, at most


@dataclasses.dataclass(frozen=True)
class Job:
    steps: list[str]  # as typed; each may hold several, between semicolons or on lines
    cycles: int | None
    cell: str
    model: str
    start: Start | None
    ambient: float | None


def run(job: Job, out: Path | None, plot: Path | None, files: Files, as_json: bool) -> None:
    steps = [each.strip() for text in job.steps for each in re.split(r"[;\n]", text) if each.strip()]
    runtime.configure()
    cell = sj.load_cell(job.cell, job.model)
    stages = protocols.parse(cell, steps or "")
    flowing = (each for each in stages if each.quantity != "current" or each.value)
    drains = any(first.value < 0 or first.quantity == "resistance" for first in list(flowing)[:1])
    start = job.start or Start(soc=float(drains))
    state = sj.equilibrium(cell, **start._asdict(), temperature=job.ambient or ROOM_TEMPERATURE)
    with output.progress("Simulating", job.cycles) as update:
        found = (
            _once(cell, state, stages)
            if job.cycles is None
            else _cycled(cell, state, stages, job.cycles, update)
        )

    with files.writing():
        if out is not None:
            bdf.write_bdf(out, _trace_columns(found, state) if job.cycles is None else _cycle_columns(found))
        if plot is not None:
            with plotting.style():
                plotting.save(found.draw(), plot)
    ending, fault = protocols.Ending(int(found.ending)), sj.Fault(int(np.ravel(found.fault)[-1]))
    cause = ending.description + f" ({fault.description})" * bool(fault)
    result = {
        "log": None,
        "plot": plot,
        "cell": job.cell,
        "model": model_name(cell.model),
        "kind": "experiment",
        "steps": steps,
        "out": out,
        "start_soc": state.soc,
        "ambient_temperature_c": state.ambient_temperature - ZERO_CELSIUS,
        "duration_s": found.time[-1],
        "final_soc": found.final_state.soc,
        "lithium_loss_mah": {name: lost[-1] / MILLIAMP_HOUR for name, lost in found.lithium_loss.items()},
        "ended_early": cause if ending else None,
        "cycles": None if job.cycles is None else _cycle_summary(found),
    }
    stage = "" if job.cycles else f", in {steps[min(int(found.stage[-1]), len(steps) - 1)]!r}"
    unmet = f"The experiment ended at {format_duration(float(found.time[-1]))}{stage}: {cause}."
    written = " and ".join(str(each) for each in (out, plot) if each)
    heading = (
        f"{Path(job.cell).name} from {float(state.soc):z.0%} at {result['ambient_temperature_c']:z.0f} °C"
    )
    output.report(
        result,
        f"{heading}\n{found}",
        f"Wrote {written}." if written else None,
        as_json=as_json,
        unmet=unmet if ending else None,
    )


def _once(cell: sj.Cell, state: sj.State, stages: list[protocols.Stage]) -> Any:
    """A first run finds the switches, which get rows too, and the duration, which spaces the rest."""
    with warnings.catch_warnings(action="ignore", category=sj.ModelWarning):
        ends = np.asarray(
            protocols.solve(cell, state, stages, np.full(_ROWS + len(stages), _LONGEST)).stage_ends
        )
    least = 1.01 * ends[-1] / _ROWS
    period = next((each for each in _PERIODS if each >= least), 60 * np.ceil(least / 60))
    times = np.sort(np.concatenate([period * np.arange(1, _ROWS + 1), ends]))
    return jax.device_get(protocols.solve(cell, state, stages, times))


def _cycled(cell: sj.Cell, state: sj.State, stages: list[protocols.Stage], count: int, update: Any) -> Any:
    """In parts of one size, so that it compiles once and can show its progress."""
    size = max(each for each in range(1, _BETWEEN_REPORTS + 1) if count % each == 0)
    parts: list[Any] = []
    while len(parts) * size < count and not (parts and parts[-1].ending):
        with warnings.catch_warnings(action="ignore", category=sj.ModelWarning) if parts else nullcontext():
            parts.append(jax.device_get(protocols.cycle(cell, state, stages, size)))
        state = parts[-1].final_state
        update(len(parts) * size, f"{parts[-1].capacity[-1] / AMP_HOUR:.3f} Ah")
    states = [dataclasses.replace(each, final_state=None) for each in parts]

    def joined(*values: np.ndarray) -> Any:
        unrun = count - size * len(values)
        return np.pad(np.concatenate(values), (0, unrun), "edge") if np.ndim(values[0]) else sum(values)

    return dataclasses.replace(jax.tree.map(joined, *states), final_state=state)


def _cycle_summary(cycles: protocols.Cycles) -> dict[str, Any]:
    done = int(cycles.completed)
    return {
        "completed": done,
        "capacity_ah": cycles.capacity[:done] / AMP_HOUR,
        "discharged_ah": cycles.discharged[:done] / AMP_HOUR,
    }


def _cycle_columns(cycles: protocols.Cycles) -> dict[str, Any]:
    charges = {"Capacity": cycles.capacity, "Charged": cycles.charged, "Discharged": cycles.discharged}
    charges |= {f"Lithium Lost to {name}": lost for name, lost in cycles.lithium_loss.items()}
    columns: dict[str, Any] = {
        bdf.TIME: cycles.time,
        "Cycle Count / 1": np.arange(1, len(cycles.time) + 1),
        **{f"{name} / Ah": values / AMP_HOUR for name, values in charges.items()},
        "Anode Material Lost / 1": cycles.anode_material_loss,
        "Cathode Material Lost / 1": cycles.cathode_material_loss,
        "Minimum Voltage / V": cycles.min_voltage,
        "Maximum Voltage / V": cycles.max_voltage,
        "Minimum Anode Potential / V": cycles.min_face_potential,
        "Maximum Core Temperature / degC": cycles.max_temperature - ZERO_CELSIUS,
    }
    return {label: values[: int(cycles.completed)] for label, values in columns.items()}


def _trace_columns(trace: Any, start: sj.State) -> dict[str, Any]:
    """A row for each step's onset, since a row's current is taken to hold until the next; and the end."""
    end = sj.Reading(**{name: getattr(trace, name) for name in vars(trace.onset)})
    taken = trace.time > trace.onset.time
    rows = jax.tree.map(lambda first, last: np.append(first[taken], last[-1]), trace.onset, end)
    return {bdf.TIME: rows.time, bdf.CURRENT: rows.current} | bdf.model_columns(
        rows, start.ambient_temperature
    )
