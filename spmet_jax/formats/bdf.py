"""Plans and traces as Battery Data Format CSV. A row's current holds until the next row."""

import csv
import io
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.formats.atomic import write_text
from spmet_jax.measured.log import SOC_LABEL, Log
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from spmet_jax.physics.reading import Reading

TIME = "Test Time / s"
CURRENT = "Current / A"
VOLTAGE = "Voltage / V"
SURFACE_TEMPERATURE = "Surface Temperature / degC"
AMBIENT_TEMPERATURE = "Ambient Temperature / degC"
# Our own columns, in the same style.
SOC = SOC_LABEL
ANODE_POTENTIAL = "Anode Potential / V"
SEI_LOSS = "SEI Loss / Ah"
PLATING_LOSS = "Plating Loss / Ah"
CORE_TEMPERATURE = "Core Temperature / degC"

_LEADING = (TIME, CURRENT, VOLTAGE, SURFACE_TEMPERATURE, AMBIENT_TEMPERATURE)


def model_columns(model: "Reading", ambient: Any) -> dict[str, Any]:
    """The columns of a trace, but for its time and its current. `ambient` is in K."""
    return {
        VOLTAGE: model.voltage,
        SURFACE_TEMPERATURE: model.can_temperature - ZERO_CELSIUS,
        AMBIENT_TEMPERATURE: ambient - ZERO_CELSIUS,
        SOC: model.soc,
        ANODE_POTENTIAL: model.face_potential,
        CORE_TEMPERATURE: model.core_temperature - ZERO_CELSIUS,
    } | loss_columns(model.lithium_loss)


def measured_columns(log: Log) -> dict[str, tuple[str, np.ndarray]]:
    """The label and the values of each quantity that the log has."""
    columns = {
        "time": (TIME, log.time, 0.0),
        "current": (CURRENT, log.current, 0.0),
        "voltage": (VOLTAGE, log.voltage, 0.0),
        "temperature": (SURFACE_TEMPERATURE, log.temperature, ZERO_CELSIUS),
        "ambient": (AMBIENT_TEMPERATURE, log.ambient, ZERO_CELSIUS),
    }
    return {name: (label, each - zero) for name, (label, each, zero) in columns.items() if each is not None}


def loss_columns(lithium_loss: Mapping[str, Any]) -> dict[str, Any]:
    """A column of lost lithium for each mechanism, from coulombs.

    Those of the SEI and of plating are always there.
    """
    labels = {"sei": SEI_LOSS, "plating": PLATING_LOSS}
    return {
        labels.get(name, f"Lithium Lost to {name} / Ah"): lost / AMP_HOUR
        for name, lost in (dict.fromkeys(labels, 0.0) | dict(lithium_loss)).items()
    }


def write_bdf(path: str | os.PathLike[str], columns: Mapping[str, ArrayLike]) -> None:
    """Write columns, each in the unit that its label names; the standard ones come first.

    A single number fills its column, and NaN leaves a field empty.
    """
    write_text(path, bdf_text(columns))


def bdf_text(columns: Mapping[str, ArrayLike]) -> str:
    labels = [label for label in _LEADING if label in columns]
    labels += [label for label in columns if label not in _LEADING]
    table = np.column_stack(np.broadcast_arrays(*(np.asarray(columns[label], float) for label in labels)))
    # Seven digits are all that float32 holds; a long clock needs more.
    row_format = ",".join("%.12g" if label == TIME else "%.7g" for label in labels) + "\n"
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(labels)
    rows = "".join(row_format % tuple(row) for row in (table + 0.0).tolist())  # + 0.0 turns -0 into 0
    return header.getvalue() + rows.replace("nan", "")
