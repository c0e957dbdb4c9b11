"""The charging problem that a policy is trained for."""

import dataclasses
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from spmet_jax.charging.request import MAX_DEADLINE, STEP
from spmet_jax.formats import quantities
from spmet_jax.formats.settings import Fraction, Potential, Settings, Temperature, typed, written
from spmet_jax.physics.cell import Cell


def _pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("a range is [lowest, highest]")
    return pair


_Bound = TypeVar("_Bound")
Range = Annotated[tuple[_Bound, _Bound], BeforeValidator(_pair), AfterValidator(_ordered)]
Duration = Annotated[float, Field(ge=STEP, le=MAX_DEADLINE), typed(quantities.parse_duration), written("s")]
Weight = Annotated[float, Field(ge=0)]

LEAST_HEALTH = 0.7


class Ranges(Settings):
    """What an episode is drawn from. One value in place of a pair fixes it."""

    deadline: Range[Duration] = ("10min", "12h")  # type: ignore[assignment]
    feasible_only: bool = True  # raise the lower deadline to about the shortest that the cell allows
    start_soc: Range[Fraction] = (0.0, 0.6)
    start_voltage: Potential | None = None  # if given, in place of start_soc
    target_soc: Range[Fraction] = (0.5, 0.95)
    ambient: Range[Temperature] = ("10C", "35C")  # type: ignore[assignment]
    health: Range[Annotated[Fraction, Field(ge=LEAST_HEALTH)]] = (0.8, 1.0)
    aged: bool = True  # False: every cell is exactly the fresh one

    @model_validator(mode="after")
    def _has_something_to_charge(self) -> Self:
        if self.start_voltage is None and self.target_soc[1] <= self.start_soc[1]:
            raise ValueError("the highest target_soc must be above every start_soc")
        return self


class Noise(Settings):
    """The standard deviation of each sensor's white noise, for one reading every 5 s."""

    current_c_rate: Weight = 0.001
    voltage_v: Weight = 0.001
    temperature_k: Weight = 0.1


class Reward(Settings):
    """The cost of a charge, and when it is paid."""

    form: Literal["stepwise", "terminal"] = "stepwise"
    mechanisms: dict[str, Weight] = Field(default={"sei": 1.0})  # on each one's lithium and penalty
    unit: Literal["relative", "mol/m2"] = "relative"  # of that loss
    ageing_weight: Weight = 10.0
    violation_weight: Weight = 0.0  # for each 5 s past a limit
    depth_weight: Weight = 0.01  # for each 5 s and each 10 mV of plating, 50 mV of voltage or 2 K past one
    miss_weight: Weight = 100.0  # for each unit of SOC short of the target


class Task(Settings):
    """The problem, apart from the cell. The defaults are those of the `default` preset."""

    ranges: Ranges = Ranges()
    noise: Noise = Noise()
    reward: Reward = Reward()
    interface: Literal["relative", "paper"] = "relative"  # the observation and the action
    window: Annotated[int, Field(ge=1, le=256)] = 4  # readings in the paper's observation
    decisions: Annotated[int, Field(ge=1, le=2000)] = 48  # in a charge, however long
    decision_interval: Duration | None = None  # if given, in place of `decisions`
    substeps: Annotated[int, Field(ge=1, le=1000)] = 8  # of the simulator in a decision, in training
    safety_filter: bool = True
    plating_potential: Literal["face", "average"] = "face"
    plating_margin: Potential | None = None  # by default the cell's
    electrolyte_potential: Literal["averages", "collectors"] = "averages"

    def applied_to(self, cell: Cell) -> Cell:
        """The cell with this task's plating criterion and form of the electrolyte potential."""
        limits = dataclasses.replace(cell.limits, plating_at_face=self.plating_potential == "face")
        if self.plating_margin is not None:
            limits = dataclasses.replace(limits, plating_margin=self.plating_margin)
        printed = self.electrolyte_potential == "collectors"
        equations = dataclasses.replace(cell.equations, collector_drop=printed)
        return dataclasses.replace(cell, limits=limits, equations=equations)
