"""The paper's request on a fresh cell: from 3.3 V to 80% at 25 °C, by deadlines of up to two hours."""

from dataclasses import dataclass

import jax
import numpy as np

from spmet_agents.evaluation.blocks import plain
from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.cohort import Cohort
from spmet_agents.policy import Policy
from spmet_jax.cells.ageing import Ageing
from spmet_jax.charging.baselines import BASELINES
from spmet_jax.charging.request import STEP, Request
from spmet_jax.control.charger import Charger
from spmet_jax.control.field import Disturbances, with_true_curves
from spmet_jax.control.population import rated_variation
from spmet_jax.control.scenario import Hints, Scenario
from spmet_jax.control.sensors import NO_GAUGE
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_device

_START_VOLTAGE = 3.3  # V
_NEARLY_EMPTY = 0.1  # the start for a cell, such as an LFP one, in which that voltage is further up
_TARGET_SOC = 0.8
_DEADLINES = (0.2 * 3600, 2 * 3600.0)  # s


@dataclass(frozen=True)
class Standard:
    """The paper's request, moved into the ranges that a policy was trained for where it lies outside them."""

    cell: Cell
    state: State
    target_soc: float
    shortest: float  # s, the least deadline, as the charger estimates it
    deadlines: tuple[float, float]  # s

    @staticmethod
    def of(charger: Charger) -> "Standard":
        cell, ranges = on_device(charger.cell), charger.task.ranges
        ambient = float(np.clip(ROOM_TEMPERATURE, *ranges.ambient))
        voltage = np.clip(_START_VOLTAGE, cell.empty_voltage, cell.full_voltage)
        state = equilibrium(cell, voltage=ranges.start_voltage or float(voltage), temperature=ambient)
        soc = float(np.clip(min(float(state.soc), _NEARLY_EMPTY), *ranges.start_soc))
        if ranges.start_voltage is None and soc != float(state.soc):
            state = equilibrium(cell, soc=soc, temperature=ambient)
        target = float(np.clip(_TARGET_SOC, *ranges.target_soc))
        shortest = float(_estimated_time(*plain((charger.without_record(), state, target))))
        low, high = np.clip([_DEADLINES[0], max(_DEADLINES[1], 2 * shortest)], *ranges.deadline)
        return Standard(cell, on_device(state), target, shortest, (float(low), float(high)))

    def spread(self, count: int, from_shortest: float) -> np.ndarray:
        """Even deadlines in whole steps, from no less than that multiple of the shortest."""
        low, high = self.deadlines
        return STEP * np.round(
            np.linspace(np.clip(from_shortest * self.shortest, low, high), high, count) / STEP
        )

    def request(self, deadline: float, short: float = 0.0) -> Request:
        return on_device(Request(deadline, self.target_soc - short))

    def run(self, policy: Policy, deadlines: np.ndarray, traced: bool = False) -> Charges:
        return self.cohort(policy.charger, deadlines).by_policy(policy, traced=traced)

    def cohort(self, charger: Charger, deadlines: np.ndarray) -> Cohort:
        """A cohort with one member for each deadline, each with sensors of its own."""
        each = Scenario(Ageing(), self.state, Request(0.0, self.target_soc), rated_variation(charger.task))
        if (
            charger.field is not None
        ):  # undisturbed, but in the shape of a fleet's, so that one program serves both
            hints = Hints(NO_GAUGE, jax.tree.map(np.zeros_like, charger.from_health(0.0, 0.0)))
            variation = with_true_curves(each.variation) if charger.task.ranges.aged else None
            each = each._replace(variation=variation, disturbances=Disturbances(), hints=hints)
        scenarios = jax.tree.map(lambda leaf: np.full((len(deadlines), *np.shape(leaf)), leaf, float), each)
        scenarios = scenarios._replace(request=Request(deadlines, scenarios.request.target_soc))  # type: ignore[arg-type]
        keys = jax.vmap(jax.random.fold_in, (None, 0))(
            jax.random.key(0), np.asarray(deadlines).astype(np.int32)
        )
        return Cohort(charger, scenarios, keys)


def compile_rivals(charger: Charger) -> None:
    """Compile the baselines' programs, which the report needs, by running them once."""
    cohort = Standard.of(charger).cohort(charger, np.array([STEP]))
    for name in BASELINES:
        cohort.by_baseline(name)


@jax.jit
def _estimated_time(charger: Charger, state: State, target_soc: float) -> jax.Array:
    return charger.expected_time(1.0, state.ambient_temperature, state.soc, target_soc)
