"""A charge map as one C header."""

import numpy as np

from spmet_agents.firmware.rendering import plain, render
from spmet_jax.charging.charge_map import ChargeMap


def map_header(table: ChargeMap, cell: str, verdict: str) -> str:
    """A charge map as a C header. `verdict` is a line on how the map fared, for the first comment."""
    level = "highest_voltage_v" if table.by_voltage else "soc"
    return render(
        "map.h",
        cell=plain(cell),
        verdict=plain(verdict),
        by_voltage=table.by_voltage,
        axes={level: table.levels, "temperature_k": table.temperatures, "health": table.healths},
        amperes=np.asarray(table.amperes),
    )
