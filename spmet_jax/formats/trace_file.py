"""The CSV files of a replay, of an experiment and of its cycles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from spmet_jax.fitting.replay import Replay
from spmet_jax.formats import bdf
from spmet_jax.physics.reading import Reading
from spmet_jax.physics.state import State
from spmet_jax.protocols import Cycles, ProtocolTrace
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS


def write_replay(path: Path, run: Replay, more: Mapping[str, np.ndarray]) -> None:
    """`more` has other columns, with a value for each row of the log."""
    rows = slice(run.rows)
    columns = {bdf.TIME: run.log.time[rows], bdf.CURRENT: run.log.current[rows]}
    columns |= bdf.model_columns(run.model, run.beginning.ambient[rows])
    if run.voltage_error is not None:
        columns["Voltage Error / V"] = run.voltage_error
    bdf.write_bdf(path, columns | {label: values[rows] for label, values in more.items()})


def write_experiment(path: Path, found: ProtocolTrace | Cycles, start: State) -> None:
    bdf.write_bdf(path, _cycle_columns(found) if isinstance(found, Cycles) else _trace_columns(found, start))


def _cycle_columns(cycles: Cycles) -> dict[str, Any]:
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


def _trace_columns(trace: Any, start: State) -> dict[str, Any]:
    """A row for each step's onset, since a row's current is taken to hold until the next; and the end."""
    end = Reading(**{name: getattr(trace, name) for name in vars(trace.onset)})
    taken = trace.time > trace.onset.time
    rows = jax.tree.map(lambda first, last: np.append(first[taken], last[-1]), trace.onset, end)
    return {bdf.TIME: rows.time, bdf.CURRENT: rows.current} | bdf.model_columns(
        rows, start.ambient_temperature
    )
