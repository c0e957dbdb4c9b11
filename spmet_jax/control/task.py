"""The charging problem that a policy is trained for."""

import dataclasses
import math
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
from spmet_jax.physics.constants import Scalar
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
    """What an episode is drawn from. A range is `[lowest, highest]`, and one value in its place fixes it."""

    deadline: Range[Duration] = ("10min", "12h")  # type: ignore[assignment]
    """The time allowed for a charge, from 5 s to 24 h."""
    feasible_only: bool = True
    """Draw deadlines from about the shortest feasible, favouring short ones. If false, uniformly."""
    tightest: Annotated[float, Field(gt=0)] = 0.7
    """That least deadline, over the shortest feasible. Below 1, a policy learns to miss safely."""
    start_soc: Range[Fraction] = (0.0, 0.6)
    """The SOC at the start, at rest."""
    start_voltage: Potential | None = None
    """A rest voltage, such as `"3.3V"`, in place of `start_soc`."""
    target_soc: Range[Fraction] = (0.5, 0.95)
    """It is drawn at least 5 points above the start, as far as this range allows."""
    ambient: Range[Temperature] = ("10C", "35C")  # type: ignore[assignment]
    """The temperature of the surroundings, and of the cell at the start."""
    health: Range[Annotated[Fraction, Field(ge=LEAST_HEALTH)]] = (0.8, 1.0)
    """The share of its first capacity that a cell has left; at least 70%."""
    fresh_bias: Annotated[float, Field(ge=1)] = 1.5
    """Training draws the fade as a uniform number to this power, which favours fresher cells."""
    aged: bool = True
    """If false, every cell is exactly the fresh one."""

    @model_validator(mode="after")
    def _has_something_to_charge(self) -> Self:
        if self.start_voltage is None and self.target_soc[1] <= self.start_soc[1]:
            raise ValueError("the highest target_soc must be above every start_soc")
        return self


class Noise(Settings):
    """The standard deviation of each sensor's white noise, for one reading every 5 s."""

    current_c_rate: Weight = 0.001
    """Of the current, as a C-rate."""
    voltage_v: Weight = 0.001
    """Of the voltage, in V."""
    temperature_k: Weight = 0.1
    """Of the can's temperature, in K."""


class Sensors(Settings):
    """The bounds of the sensors' errors that stay fixed through a charge.

    In place of this table, `sensors = "real"` takes its defaults, and `"exact"` leaves only the noise.
    """

    voltage_offset_v: Weight = 0.005
    """Either way, in V."""
    current_gain: Annotated[float, Field(ge=0, lt=1)] = 0.005
    """Either way, as a share of the reading."""
    current_offset_c_rate: Weight = 0.001
    """Either way, as a C-rate."""
    temperature_offset_k: Weight = 1.0
    """Either way, in K."""
    temperature_lag_s: Weight = 10.0
    """The most by which the reading trails the can, in s."""
    voltage_step_v: Weight = 0.001
    """The resolution, in V."""
    temperature_step_k: Weight = 0.1
    """The resolution, in K."""

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value not in ("real", "exact"):
            raise ValueError('write "real", "exact", or a table of errors')
        return {} if value == "real" else dict.fromkeys(cls.model_fields, 0.0)


class Spread(Settings):
    """How cells differ, as made and as aged."""

    reaction: Factor = 1.1
    """A factor either way on each electrode's reaction rate."""
    transport: Factor = 1.05
    """A factor either way on each diffusivity, and on the electrolyte's conductivity."""
    cooling: Factor = 1.2
    """A factor either way on the cooling of the can."""
    ageing: Literal["mixed", "typical"] = "mixed"
    """A wide mix of ways to age, or the narrower spread of `sample_ageing`."""


class Reward(Settings):
    """The cost of a charge, and when it is paid."""

    form: Literal["stepwise", "terminal"] = "stepwise"
    """Pay the costs as they come, or all at the end, as the paper does."""
    mechanisms: dict[str, Weight] = Field(default={"sei": 1.0})
    """The weight of each mechanism's lithium and penalty. One that is left out, other than plating, is warned
    of; on a cell that prices lost material, it counts with 1.
    """
    unit: Literal["relative", "mol/m2"] = "relative"
    """Of that loss. `relative` is what the cell loses resting at 80% for √(deadline × 1 h) and, on a cell
    that prices lost material, half of what a constant current costs it too.
    """
    ageing_weight: Weight = 10.0
    """For each unit of that loss."""
    violation_weight: Weight = 0.0
    """For each 5 s past a limit."""
    depth_weight: Weight = 1.0
    """For each 5 s and each 10 mV of plating, 50 mV of voltage or 2 K past a limit."""
    clearance: Weight = 0.1
    """In those units, how far before a limit the depth begins to count."""
    miss_weight: Weight = 40.0
    """For each unit of SOC short of the target."""
    far_miss_weight: Weight = 150.0
    """On top of that, beyond the first percentage point."""
    roughness_weight: Weight = 0.02
    """For each 1C by which the current changes."""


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
    """The charging problem, apart from the cell."""

    ranges: Ranges = Ranges()
    spread: Spread = Spread()
    noise: Noise = Noise()
    sensors: Sensors = Sensors()
    reward: Reward = Reward()
    interface: Literal["estimated", "relative", "paper"] = "estimated"
    """What the network sees and does. `estimated` has only sensors. The others hand it the true SOC, which is
    for comparison and unsafe on a real cell; `paper` has the paper's observation and action.
    """
    charger: Tuning = Tuning()  # under the first
    window: Annotated[int, Field(ge=1, le=256)] = 4
    """The readings in the paper's observation."""
    scaling: Literal["linear", "logarithmic"] = "linear"
    """Of the time and the SOC still to go, in the paper's observation."""
    decisions: Annotated[int, Field(ge=1, le=2000)] = 48
    """How often the network chooses a current in a charge, however long that is."""
    decision_interval: Duration | None = None
    """A fixed time between decisions, from 5 s to 24 h, in place of `decisions`."""
    substeps: Annotated[int, Field(ge=1, le=1000)] = 8
    """The simulator's steps in a decision, in training. Evaluation and use take steps of 5 s."""
    safety_filter: bool = True
    """Whether the trained policy has one. Under `estimated`, our learners train without it."""
    plating_potential: Literal["face", "average"] = "face"
    """The potential that keeps the margin: at the separator, or the anode's average. Unset, the cell's."""
    plating_margin: Potential | None = None
    """The least anode potential, such as `"12mV"`, in place of the cell's."""
    electrolyte_potential: Literal["averages", "collectors"] = "averages"
    """Between the electrodes' averages, as in PyBaMM, or the collectors, as in the paper. Unset, the
    cell's own.
    """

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

    def priced_deadline(self, deadline: Scalar) -> Scalar:
        """The time that sets the price of ageing. At a fixed interval, hindsight needs a single price."""
        if (interval := self.decision_interval) is None:
            return deadline
        return math.ceil(self.ranges.deadline[1] / interval) * interval

    def completed_by(self, cell: Cell) -> Self:
        """The task with the cell's own choice in each setting of the physics that was left unset."""
        own = {
            "plating_potential": "face" if cell.limits.plating_at_face else "average",
            "electrolyte_potential": "collectors" if cell.equations.collector_drop else "averages",
        }
        return self.model_copy(update={key: own[key] for key in own.keys() - self.model_fields_set})

    def applied_to(self, cell: Cell) -> Cell:
        """The cell with this task's plating criterion and form of the electrolyte potential."""
        task = self.completed_by(cell)
        limits = dataclasses.replace(cell.limits, plating_at_face=task.plating_potential == "face")
        if task.plating_margin is not None:
            limits = dataclasses.replace(limits, plating_margin=task.plating_margin)
        printed = task.electrolyte_potential == "collectors"
        equations = dataclasses.replace(cell.equations, collector_drop=printed)
        return dataclasses.replace(cell, limits=limits, equations=equations)
