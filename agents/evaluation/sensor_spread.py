"""One request on one cell, through many sets of real sensors and with no gauge."""

from typing import Any

import jax
import numpy as np

from spmet_agents.policy import Policy
from spmet_jax.charging.outcome import assess
from spmet_jax.charging.request import Request, grid
from spmet_jax.control.task import Sensors
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.reports.checks import SensorsReport
from spmet_jax.solver.batch import batched
from spmet_jax.units import MILLIAMP_HOUR

DRAWS = 64
_PERCENTILES = {"min": 0, "p5": 5, "median": 50, "p95": 95, "max": 100}


def sensor_spread(policy: Policy, cell: Cell, state: State, request: Request) -> SensorsReport:
    """The spread of one request's results over many sets of sensors.

    The sensors are those of the policy's training or, if those were exact, the usual real ones.
    """
    trained = policy.charger.task.sensors
    sensors = trained if any(trained.model_dump().values()) else Sensors()
    steps = len(grid(float(request.deadline)))

    def charge(policy: Policy, cell: Cell, state: State, key: jax.Array) -> Any:
        return assess(cell, request, policy.simulate(cell, state, request, steps, key, sensors=sensors))

    keys = jax.random.split(jax.random.key(0), DRAWS)
    outcome = jax.device_get(batched(charge, (None, None, None, 0))(policy, cell, state, keys))
    return SensorsReport(
        charges=DRAWS,
        broke_a_limit=int(np.sum(outcome.violations > 0)),
        handed_soc=policy.charger.task.is_handed_soc,
        final_soc=_spread(outcome.final_soc),
        sei_loss_mah=_spread(outcome.sei_loss / MILLIAMP_HOUR),
        min_anode_potential_mv=_spread(1e3 * outcome.min_anode_potential),
        max_voltage_v=_spread(cell.limits.max_voltage - outcome.margins.max_voltage),
    )


def _spread(values: np.ndarray) -> dict[str, float]:
    return dict(zip(_PERCENTILES, np.percentile(values, list(_PERCENTILES.values())).tolist(), strict=True))
