"""What the closed loop, the environment and the learners need of a charger."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.control.estimate import Gaussian, StateEstimate
from spmet_jax.control.field import Field
from spmet_jax.control.sensors import Measurement
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar

REACHED = 1e-5
"""An SOC this close to the target is the target."""

ReadArray: TypeAlias = Callable[[str, tuple[int, ...]], jax.Array]
"""(name, shape) → the array that a file holds under that name, checked."""


class Goal(NamedTuple):
    """The goal as seen from one decision."""

    time_left: Scalar  # s
    target_soc: Scalar
    interval: Scalar  # s between decisions


def on_board(cell: Cell) -> Cell:
    """The cell as a charger runs it for itself: in a model quick enough for that, and not ageing."""
    return dataclasses.replace(cell, mechanisms={}, model=cell.model.reduced)


class Charger(eqx.Module):
    """The interface of a charger: everything that surrounds a policy's network.

    It is built from the rated cell and the task, and after that is given only measurements and the goal. Its
    `memory` carries over from step to step. A `view` is what a decision rests on, apart from the goal, so a
    new goal can be put beside it in hindsight; `view.soc` is the SOC that the charger goes by.
    """

    cell: Cell  # as rated, fresh
    task: Task = eqx.field(static=True)
    field: Field | None = eqx.field(
        static=True, default=None, kw_only=True
    )  # None: a rested cell, undisturbed

    kind: ClassVar[str]
    """Its name in a file."""
    unknowns: ClassVar[tuple[str, ...]] = ()
    """The names of the figures in an estimate's `unknowns`."""
    lasting: ClassVar[slice] = slice(None)
    """Those of them that carry over to the next charge."""

    @classmethod
    @abc.abstractmethod
    def restored(cls, cell: Cell, task: Task, about: dict[str, Any], array: ReadArray) -> "Charger":
        """The charger from what `stored` gave."""

    @abc.abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a file must hold beside the cell and the task: plain values for JSON, and arrays."""

    @property
    @abc.abstractmethod
    def fresh_capacity(self) -> jax.Array:
        """The capacity of the fresh cell, in C."""

    @abc.abstractmethod
    def start(self, first: Measurement, earlier: Gaussian | None = None) -> Any:
        """The memory after one reading. `correct` and `replan` come before a decision.

        `earlier` is the `unknowns` of an estimate of this cell, and is ignored if all zero.
        """

    @abc.abstractmethod
    def update(self, memory: Any, now: Measurement, dt: Scalar) -> Any:
        """Take in the reading at the end of a step."""

    def correct(self, memory: Any) -> Any:
        """The costly part of an update, which the closed loop does only once in each update period."""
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
        """The part of the network's input that does not depend on the goal."""

    @abc.abstractmethod
    def setpoint(self, view: Any, goal: Goal, action: Scalar) -> jax.Array:
        """The current, in A, that an action from −1 to 1 asks for."""

    @abc.abstractmethod
    def action_for(self, view: Any, goal: Goal, current: Scalar) -> jax.Array:
        """The action that asks for `current`, or the nearest one."""

    @abc.abstractmethod
    def is_terminal(self, view: Any, goal: Goal) -> jax.Array:
        """Whether the episode has reached the point where actions no longer have any effect."""

    @abc.abstractmethod
    def regulate(
        self, memory: Any, setpoint: Scalar, target_soc: Scalar, dt: Scalar
    ) -> tuple[Any, jax.Array, jax.Array]:
        """The memory, the current for the next step, and how much the safety filter took off it."""

    def fault(self, memory: Any) -> jax.Array:
        """The code of the sensor fault that has stopped the charger, or 0."""
        return jnp.int32(0)

    def notice(self, memory: Any) -> jax.Array:
        """The code of the `Notice` that holds the charger back, or 0."""
        return jnp.int32(0)

    def estimate(self, memory: Any) -> StateEstimate | None:
        """What the charger has learned of the cell; None if it estimates nothing."""
        return None

    def from_health(self, health: Scalar, deviation: Scalar) -> Gaussian | None:
        """An `earlier` estimate that gives only a cell's health; None if the charger has no use for that."""
        return None

    @property
    def weights(self) -> Any:
        """The arrays that differ from seed to seed. A program takes them as arguments, to compile once."""
        return None

    def with_weights(self, weights: Any) -> Self:
        return self

    def without_record(self) -> Self:
        """The charger without its per-seed values that are not arrays, so all seeds share their programs."""
        return self

    def with_max_current(self, amperes: Scalar) -> Self:
        """The same charger behind a supply that gives no more than that."""
        most = jnp.minimum(self.cell.limits.max_current, amperes)
        return eqx.tree_at(lambda each: each.cell.limits.max_current, self, most)

    @abc.abstractmethod
    def expected_time(self, health: Scalar, ambient: Scalar, soc: Scalar, target_soc: Scalar) -> jax.Array:
        """About the shortest deadline that the charger can meet on such a cell, in s, to choose requests."""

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
