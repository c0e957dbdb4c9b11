"""What a map does to varied cells in the DFN, and how long it takes."""

from typing import NamedTuple

import numpy as np

from spmet_jax.charging.charge_map import ChargeMap
from spmet_jax.charging.limits import Margins, broken
from spmet_jax.maps.cases import ACCURACY, AIR_BELOW_LIMIT, draw_cases, typical_cases
from spmet_jax.maps.loop import try_out
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.models import with_model
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.planning.verification import TOLERANCES
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.units import ZERO_CELSIUS

DFN_CASES = 256
TIMED_HEALTHS = (1.0, 0.9, 0.8)

_TIMED_AT = ZERO_CELSIUS + np.array([-20.0, -10, 1, 10, 25, 35, 40, 50])


class MapCheck(NamedTuple):
    """The result of `check_map`.

    Attributes:
        margins: For each cell, its least `Margins` while current flowed. That of plating is to 0 V.
        is_harmed: Whether it passed a limit by more than `verify` allows, or left the model's range.
        blame: From 0 to 1, each entry's part in passing a limit.
        temperatures, healths: The air in K and the healths for which a typical cell was timed.
        times: From 10 to 80% in s, by temperature and health; infinite where the map stops short.
        ignored_limits: Those of "min_temperature", "max_temperature" and "max_current" that the table's own
            entries or held edges go past, whether or not a cell got there.
    """

    margins: Margins
    is_harmed: np.ndarray
    blame: np.ndarray
    temperatures: np.ndarray
    healths: np.ndarray
    times: np.ndarray
    ignored_limits: list[str]


def check_map(cell: Cell, table: ChargeMap, *, robust: bool = False, seed: int = 0) -> MapCheck:
    """Charge 256 varied cells by a map in the DFN, in closed loop through sensors with errors.

    They have the spread that `optimise_map` allows for, but it never sees these. Each starts from rest, and
    goes on until the map gives no current or its gauge says 100%.

    Args:
        cell: The new `Cell`, with the limits to keep.
        table: The `ChargeMap`.
        robust: As in `optimise_map`.
        seed: For the cells.

    Returns:
        A `MapCheck`.

    Example:
        >>> sj.check_map(cell, sj.read_map("map.csv")).is_harmed.sum()  # doctest: +SKIP
        0
    """
    judge, table = as_judge(cell), on_device(table)
    cases = draw_cases(cell, DFN_CASES, 2 * seed + 1, robust or is_uncertain(cell))
    trial = on_host(try_out(judge, table, cases))
    coldest, warmest = cell.limits.min_temperature, cell.limits.max_temperature - AIR_BELOW_LIMIT
    temperatures = _TIMED_AT[(coldest < _TIMED_AT) & (warmest + 0.01 >= _TIMED_AT)]
    temperatures = temperatures if temperatures.size else np.array([warmest])
    ambient, health = np.meshgrid(temperatures, TIMED_HEALTHS, indexing="ij")
    times = np.asarray(try_out(judge, table, typical_cases(cell, cases, 0.1, ambient, health)).time)
    is_harmed = np.any(broken(trial.margins, TOLERANCES), axis=0) | trial.faulted
    blame = trial.blame[is_harmed].max(axis=0, initial=0.0)
    times = times[: ambient.size].reshape(ambient.shape)
    healths = np.array(TIMED_HEALTHS)
    return MapCheck(
        trial.margins, is_harmed, blame, temperatures, healths, times, ignored_limits(cell, table)
    )


def ignored_limits(cell: Cell, table: ChargeMap) -> list[str]:
    """The limits that the table goes past by its entries alone. No case is so cold or so hot."""
    limits, nodes, amperes = on_host((cell.limits, table.temperatures, table.amperes))
    most = amperes.max(axis=(0, 2))

    def flows_at(kelvin: float) -> bool:
        return bool(np.dot(table.weights(0.0, kelvin)[1], most) > 0)

    too_cold, too_hot = limits.min_temperature - ACCURACY.temperature_offset_k, limits.max_temperature + 0.01
    found = {
        "min_temperature": flows_at(float(too_cold)) or most[nodes < too_cold].any(),
        "max_temperature": flows_at(float(too_hot)) or most[nodes > too_hot].any(),
        "max_current": most.max() > limits.max_current + TOLERANCES.max_current,
    }
    return [name for name, is_ignored in found.items() if is_ignored]


def as_judge(cell: Cell, plating_margin: float = 0.0) -> Cell:
    """The cell as a DFN for checking maps, which needs no margin for the SPMe's errors."""
    judge = with_limits(cell, plating_margin=plating_margin, plating_at_face=True)
    return on_device(judge if cell.model.resolves_electrodes else with_model(judge, "dfn"))


def is_uncertain(cell: Cell) -> bool:
    return bool(cell.provenance.fit_spread)
