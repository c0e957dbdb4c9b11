"""A charge map as one C header."""

import numpy as np

from spmet_agents.firmware.rendering import plain, render
from spmet_jax.charging.charge_map import ChargeMap
from spmet_jax.maps.cases import AIR_BELOW_LIMIT
from spmet_jax.physics.cell import Cell
from spmet_jax.units import ZERO_CELSIUS


def map_header(table: ChargeMap, cell: Cell, verdict: str) -> str:
    """A charge map as a C header. `verdict` is a line on how the map fared, for the first comment."""
    level = "highest_voltage_v" if table.by_voltage else "soc"
    air = cell.limits.min_temperature, cell.limits.max_temperature - AIR_BELOW_LIMIT
    return render(
        "map.h",
        cell=plain(cell.provenance.name),
        air=" to ".join(f"{float(each) - ZERO_CELSIUS:z.0f}" for each in air),
        verdict=plain(verdict),
        by_voltage=table.by_voltage,
        axes={level: table.levels, "temperature_k": table.temperatures, "health": table.healths},
        amperes=np.asarray(table.amperes),
    )
