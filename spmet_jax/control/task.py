"""The charging problem that a policy is trained for."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from spmet_jax import quantities
from spmet_jax.charging.request import MAX_DEADLINE, STEP
from spmet_jax.control.tuning import Tuning
from spmet_jax.physics.cell import Cell
from spmet_jax.settings import Fraction, Potential, Settings, Temperature, typed, written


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
Factor = Annotated[float, Field(ge=1, le=10)]

LEAST_HEALTH = 0.7


class Ranges(Settings):
    """What an episode is drawn from. One value in place of a pair fixes it."""

    deadline: Range[Duration] = ("10min", "12h")  # type: ignore[assignment]
    feasible_only: bool = True  # raise the lower deadline to about the shortest that the cell allows
    tightest: Annotated[float, Field(gt=0)] = 0.7  # times that; below 1, a policy learns to miss safely
    start_soc: Range[Fraction] = (0.0, 0.6)
    start_voltage: Potential | None = None  # if given, in place of start_soc
    target_soc: Range[Fraction] = (0.5, 0.95)
    ambient: Range[Temperature] = ("10C", "35C")  # type: ignore[assignment]
    health: Range[Annotated[Fraction, Field(ge=LEAST_HEALTH)]] = (0.8, 1.0)
    fresh_bias: Annotated[float, Field(ge=1)] = 1.5  # training draws the fade as uniform to this power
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


class Sensors(Settings):
    """The bounds of the errors that stay fixed through a charge. "real" and "exact" name whole sets."""

    voltage_offset_v: Weight = 0.005
    current_gain: Annotated[float, Field(ge=0, lt=1)] = 0.005  # share of the reading
    current_offset_c_rate: Weight = 0.001
    temperature_offset_k: Weight = 1.0
    temperature_lag_s: Weight = 10.0
    voltage_step_v: Weight = 0.001
    temperature_step_k: Weight = 0.1

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value not in ("real", "exact"):
            raise ValueError('write "real", "exact", or a table of errors')
        return {} if value == "real" else dict.fromkeys(cls.model_fields, 0.0)


class Spread(Settings):
    """How cells differ: as made, by up to these factors either way, and as aged."""

    reaction: Factor = 1.1
    transport: Factor = 1.05
    cooling: Factor = 1.2
    ageing: Literal["mixed", "typical"] = "mixed"  # by `sample_mixed_ageing`, or by `sample_ageing`


class Reward(Settings):
    """The cost of a charge, and when it is paid."""

    form: Literal["stepwise", "terminal"] = "stepwise"
    mechanisms: dict[str, Weight] = Field(default={"sei": 1.0})  # on each one's lithium and penalty
    unit: Literal["relative", "mol/m2"] = "relative"  # of that loss
    ageing_weight: Weight = 10.0
    violation_weight: Weight = 0.0  # for each 5 s past a limit
    depth_weight: Weight = 1.0  # for each 5 s and each 10 mV of plating, 50 mV of voltage or 2 K past one
    clearance: Weight = 0.1  # in those units, how far before a limit the depth begins to count
    miss_weight: Weight = 40.0  # for each unit of SOC short of the target
    far_miss_weight: Weight = 150.0  # on top of that, beyond the first point
    roughness_weight: Weight = 0.02  # for each 1C by which the current changes


# What a task that is handed the true SOC has, unless it says otherwise. Format 1 stored no other kind.
HANDED_SOC_DEFAULTS: dict[str, dict[str, Any]] = {
    "ranges": {"tightest": 1.0, "fresh_bias": 3.0},
    "sensors": dict.fromkeys(Sensors.model_fields, 0.0),
    "spread": {"reaction": 1.0, "transport": 1.0, "cooling": 1.0, "ageing": "typical"},
    "reward": {
        "depth_weight": 0.01,
        "clearance": 0.0,
        "miss_weight": 100.0,
        "far_miss_weight": 0.0,
        "roughness_weight": 0.0,
    },
}


class Task(Settings):
    """The problem, apart from the cell. The defaults are those of the `default` preset."""

    ranges: Ranges = Ranges()
    spread: Spread = Spread()
    noise: Noise = Noise()
    sensors: Sensors = Sensors()
    reward: Reward = Reward()
    # The observation and the action. Under all but the first, the charger is handed the true SOC.
    interface: Literal["estimated", "relative", "paper"] = "estimated"
    charger: Tuning = Tuning()  # under the first
    window: Annotated[int, Field(ge=1, le=256)] = 4  # readings in the paper's observation
    scaling: Literal["linear", "logarithmic"] = "linear"  # of its time left, and of its SOC
    decisions: Annotated[int, Field(ge=1, le=2000)] = 48  # in a charge, however long
    decision_interval: Duration | None = None  # if given, in place of `decisions`
    substeps: Annotated[int, Field(ge=1, le=1000)] = 8  # of the simulator in a decision, in training
    safety_filter: bool = True
    plating_potential: Literal["face", "average"] = "face"
    plating_margin: Potential | None = None  # by default the cell's
    electrolyte_potential: Literal["averages", "collectors"] = "averages"

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_its_interface(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.get("interface", "estimated") == "estimated":
            return values
        tables = {name: values.get(name, {}) for name in HANDED_SOC_DEFAULTS}
        return {**values} | {
            name: {**HANDED_SOC_DEFAULTS[name], **table}
            for name, table in tables.items()
            if isinstance(table, Mapping)
        }

    @property
    def is_handed_soc(self) -> bool:
        return self.interface != "estimated"

    def applied_to(self, cell: Cell) -> Cell:
        """The cell with this task's plating criterion and form of the electrolyte potential."""
        limits = dataclasses.replace(cell.limits, plating_at_face=self.plating_potential == "face")
        if self.plating_margin is not None:
            limits = dataclasses.replace(limits, plating_margin=self.plating_margin)
        printed = self.electrolyte_potential == "collectors"
        equations = dataclasses.replace(cell.equations, collector_drop=printed)
        return dataclasses.replace(cell, limits=limits, equations=equations)
