"""What the closed loop, the environment and the learners need of a charger."""

import abc
import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax

from spmet_jax.control.sensors import Measurement
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar

REACHED = 1e-5
"""An SOC this close to the target is the target."""


class Goal(NamedTuple):
    """The goal as seen from one decision."""

    time_left: Scalar  # s
    target_soc: Scalar
    interval: Scalar  # s between decisions


def on_board(cell: Cell) -> Cell:
    """The cell as a charger runs it for itself: in a model quick enough for that, and not ageing."""
    return dataclasses.replace(cell, mechanisms={}, model=cell.model.reduced)


class Charger(eqx.Module):
    """Everything round a policy's network.

    It is built from the rated cell and the task, and after that is given only measurements and the goal. Its
    `memory` carries over from step to step. A `view` is what a decision rests on, apart from the goal, so a
    new goal can be put beside it in hindsight; `view.soc` is the SOC that the charger goes by.
    """

    cell: Cell  # as rated, fresh
    task: Task = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def fresh_capacity(self) -> jax.Array:
        """In C."""

    @abc.abstractmethod
    def start(self, first: Measurement) -> Any:
        """The memory after one reading of a cell at rest. `correct` and `replan` come before a decision."""

    @abc.abstractmethod
    def update(self, memory: Any, now: Measurement, dt: Scalar) -> Any:
        """Take in the reading at the end of a step."""

    def correct(self, memory: Any) -> Any:
        """The costly part of an update, which the closed loop does only on a beat."""
        return memory

    def replan(self, memory: Any) -> Any:
        """Prepare for a decision."""
        return memory

    @abc.abstractmethod
    def view(self, memory: Any) -> Any: ...

    @abc.abstractmethod
    def features(self, view: Any, goal: Goal) -> jax.Array:
        """The network's input, scaled to about ±1."""

    @abc.abstractmethod
    def cell_features(self, view: Any) -> jax.Array:
        """The part of that input which does not depend on the goal."""

    @abc.abstractmethod
    def setpoint(self, view: Any, goal: Goal, action: Scalar) -> jax.Array:
        """The current, in A, that an action from −1 to 1 asks for."""

    @abc.abstractmethod
    def action_for(self, view: Any, goal: Goal, current: Scalar) -> jax.Array:
        """The action that asks for `current`, or the nearest one."""

    @abc.abstractmethod
    def is_terminal(self, view: Any, goal: Goal) -> jax.Array:
        """Whether actions have no more say."""

    @abc.abstractmethod
    def regulate(
        self, memory: Any, setpoint: Scalar, target_soc: Scalar, dt: Scalar
    ) -> tuple[Any, jax.Array, jax.Array]:
        """The memory, the current for the next step, and how much the safety filter took off it."""

    def fault(self, memory: Any) -> jax.Array:
        """The code of the sensor fault that has stopped it, or 0."""
        return jax.numpy.int32(0)

    @abc.abstractmethod
    def expected_time(self, health: Scalar, ambient: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
        """About the shortest deadline that it can meet on such a cell, in s. For choosing requests."""

    @abc.abstractmethod
    def without_filter(self) -> Self: ...

    def for_training(self) -> Self:
        """The charger in which a policy learns."""
        return self

    @property
    def observation_size(self) -> int:
        def first_observation() -> jax.Array:
            memory = self.replan(self.start(Measurement(0.0, 0.0, 0.0, ROOM_TEMPERATURE)))
            return self.features(self.view(memory), Goal(1.0, 1.0, 1.0))

        return jax.eval_shape(first_observation).size
