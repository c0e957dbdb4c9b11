"""Test vectors: what the Python controller reads and gives, on a simulated cell."""

import warnings
from typing import NamedTuple

import jax
import numpy as np

from spmet_agents.policy import Policy
from spmet_jax.charging.request import Reserve
from spmet_jax.control.charger import on_board
from spmet_jax.control.status import SensorFault
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import Reading, observe
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.stepping import step

TOLERANCE = 0.005  # of 1C


class Scene(NamedTuple):
    name: str
    period: float  # s
    deadline: float
    target_soc: float
    start_soc: float
    temperature: float  # K
    health: float = 0.0  # a hint; with it comes a gauge
    reserve: tuple[float, float] = (0.0, 0.0)
    stuck_from: float = np.inf  # s, after which the voltage reads the same


class Recording(NamedTuple):
    name: str
    settings: tuple[float, ...]  # the period, the deadline, the target, the health and the reserve
    steps: np.ndarray  # rows of current, voltage, temperature, gauge, and the current that was given
    fault: int


_SCENES = (
    Scene("hurried", 15.0, 2700.0, 0.85, 0.2, 293.15),
    Scene("with_hints", 30.0, 5400.0, 0.8, 0.3, 303.15, health=0.99, reserve=(0.45, 1800.0)),
    Scene("voltage_stuck", 5.0, 450.0, 0.8, 0.2, 298.15, stuck_from=60.0),
)


def record_scenes(policy: Policy) -> list[Recording]:
    with warnings.catch_warnings(action="ignore"):  # one scene is a fault, and each may leave the ranges
        return [_record(policy, scene) for scene in _SCENES]


@jax.jit
def _advance(cell: Cell, state: State, current: float, dt: float) -> tuple[State, Reading]:
    state = step(cell, state, current, dt)
    return state, observe(cell, state)


def _record(policy: Policy, scene: Scene) -> Recording:
    cell, reserve = on_device(on_board(policy.cell)), Reserve(*scene.reserve) if scene.reserve[0] else None
    controller = policy.controller(
        scene.deadline, scene.target_soc, health=scene.health or None, reserve=reserve
    )
    state, now = _advance(
        cell, equilibrium(cell, soc=scene.start_soc, temperature=scene.temperature), 0.0, 0.0
    )
    rows: list[tuple[float, ...]] = []
    while controller.time_left > 0:
        now = on_host(now)
        voltage = rows[-1][1] if len(rows) * scene.period > scene.stuck_from else float(now.voltage)
        current, temperature, gauge = float(now.current), float(now.can_temperature), float(now.soc)
        given = controller.step(
            current=current,
            voltage=voltage,
            temperature=temperature,
            soc=gauge if scene.health else None,
            elapsed=scene.period,
        )
        rows.append((current, voltage, temperature, gauge if scene.health else np.nan, given))
        state, now = _advance(cell, state, given, scene.period)
    fault = next((each for each in SensorFault if each.description == controller.fault), SensorFault.NONE)
    settings = scene.period, scene.deadline, scene.target_soc, scene.health, *scene.reserve
    return Recording(scene.name, settings, np.array(rows), int(fault))
