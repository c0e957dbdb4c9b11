"""The settings of a training job: presets, overridden by a TOML file, overridden by flags."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from spmet_agents.presets import learned_defaults, merged, preset_values
from spmet_jax.control import field as field_settings
from spmet_jax.control.task import Task
from spmet_jax.formats.text import read_toml
from spmet_jax.settings import Settings, lower_case

_CHOICES = {
    "algo",
    "kind",
    "field",
    "model",
    "form",
    "unit",
    "interface",
    "scaling",
    "hindsight",
    "sensors",
    "ageing",
    "plating_potential",
    "electrolyte_potential",
}

Count = Annotated[int, Field(ge=1, le=2**30)]
Rate = Annotated[float, Field(gt=0, le=1)]
Layers = Annotated[tuple[Annotated[int, Field(ge=1, le=8192)], ...], Field(min_length=1, max_length=16)]
Hindsight = Literal[
    "moment", "deadline"
]  # a later moment as the goal, or the same target by another deadline


class SacConfig(Settings):
    """Soft actor-critic. An iteration plays one episode on each cell, then updates the networks."""

    form: Literal["twin", "value"] = "twin"
    """Two critics and a tuned temperature, or the paper's one critic and a value network."""
    hidden: Layers = (64, 64)
    """The width of each hidden layer: up to 16 layers of up to 8,192."""
    iterations: Count = 100
    """The length of training."""
    cells: Count = 384
    """The episodes in an iteration."""
    updates: Count = 500
    """The gradient steps in an iteration."""
    batch: Count = 256
    """The transitions in an update."""
    buffer: Count = 1_000_000
    """The transitions that the replay holds."""
    hindsight_goals: Annotated[int, Field(ge=0, le=64)] = 1
    """The goals that hindsight relabelling (HER) tries for each episode. 0 switches it off."""
    hindsight: Hindsight = "moment"
    """The new goal: a later moment of the episode, or the same target by another deadline."""
    return_steps: Annotated[int, Field(ge=1, le=64)] = 8
    """The decisions whose rewards are summed before a critic's estimate takes over."""
    discount: Rate = 1.0
    """For each decision."""
    reward_scale: Annotated[float, Field(gt=0)] = 1.0
    """A factor on the rewards that the critics learn."""
    learning_rate: Rate = 1e-3
    """At the start."""
    anneal: bool = True
    """Whether the learning rate falls along a cosine, to 2% of its start."""
    target_smoothing: Rate = 0.01
    """The share by which each update moves the target networks."""
    temperature: Annotated[float, Field(gt=0)] = 0.02
    """The weight of entropy at the start. In the `value` form it stays."""
    target_entropy: float = -2.0
    """What the temperature is tuned to. With more, a policy trickles where it should rest."""
    squashing: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The share of the tanh's loss of entropy that counts. Less makes resting cheaper."""
    huber_limit: Annotated[float, Field(ge=0)] = 0.2
    """A critic's larger errors count linearly, so missed targets do not drown the rest. 0 for never."""
    pessimism: Annotated[float, Field(ge=0, le=1)] = 1.0
    """1 takes the lower of the two critics, and 0 their mean. The lower one undervalues whatever takes more
    decisions to pay off, such as waiting.
    """
    actor_hidden: Layers | None = None
    """The actor's layers, where they are not `hidden`. The critics are never shipped, so they can be wider.
    """


class GradientConfig(Settings):
    """Backpropagation through the simulator."""

    hidden: Layers = (64, 64)
    """The width of each hidden layer: up to 16 layers of up to 8,192."""
    iterations: Count = 40
    """The length of training."""
    cells: Count = 64
    """The episodes in an update."""
    updates: Count = 10
    """The gradient steps in an iteration, each on new episodes."""
    learning_rate: Rate = 3e-3
    """At the start. It falls along a cosine, to 2% of that."""
    saturation_weight: Annotated[float, Field(ge=0)] = 0.01
    """Of a penalty that keeps the network's tanh from saturating. It fades as training goes on."""


class ObserverConfig(Settings):
    """The part of a charger that follows the cell. It is trained and calibrated before the actor."""

    kind: Literal["network", "kalman"] = "network"
    """A network that learns from the simulator, or Kalman filters on the SPMe. The filters need no training,
    but suit only a rested cell of one material on a perfect supply, and ignore the rest of this table and
    `field`. They are the default for a job that sets `task.charger.estimator` or `task.charger.schedule`.
    """
    rounds: Count = 16
    """In each, the observer's own limit drives new charges, and it learns from those."""
    charges: Count = 8192
    """The charges in a round."""
    updates: Count = 1000
    """The gradient steps in a round."""
    batch: Count = 96
    """The charges in a step."""
    learning_rate: Rate = 1.2e-2
    """At its peak."""
    calibration_charges: Count = 16_384
    """The unseen charges on which each margin is tried. The timer learns from them too."""
    violation_rate: Annotated[float, Field(gt=0, lt=1)] = 0.002
    """The margin is the least under which fewer than this share of charges at the limit break one of the
    cell's limits, with 95% confidence, and all but one in 10,000 keep a quarter of the plating margin.
    """
    timer_updates: Count = 15_000
    """The gradient steps of the timer."""
    punctuality: Annotated[float, Field(gt=0, lt=1)] = 0.98
    """The share of an aged cell's charges that take no longer than the timer says. A new one waits longer."""


class EvaluationConfig(Settings):
    """The report that follows training, and which policy is kept."""

    fleet: Annotated[int, Field(ge=0, le=2**20)] = 1024
    """The cells, each with a request, on which the report scores the policy."""
    planned: Annotated[int, Field(ge=0, le=2**16)] = 0
    """How many of those the planner also solves."""
    keep_best: bool = False
    """Keep the policy of the learning curve's best point, not its last. The curve is of one request on a
    fresh cell, so this suits only a narrow task.
    """


class Config(Settings):
    """A training job. Each key in :doc:`/reference/settings` is an attribute, in SI units."""

    algo: Literal["sac", "gradient"] = "sac"
    """The learner: soft actor-critic, or backpropagation through the simulator."""
    cell: str = "lgm50"
    """A built-in cell's name, a BPX file, or a PyBaMM set such as `pybamm:Chen2020`."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of all random numbers."""
    task: Task = Task()
    sac: SacConfig = SacConfig()
    gradient: GradientConfig = GradientConfig()
    evaluation: EvaluationConfig = EvaluationConfig()
    model: str = "spme"
    """The model that it learns on: `spme`, or `dfn`, which is slower and better at high currents."""
    observer: ObserverConfig = ObserverConfig()
    field: field_settings.Field = field_settings.Field()

    @property
    def learns_observer(self) -> bool:
        return self.observer.kind == "network" and not self.task.is_handed_soc


def load_config(preset: str = "default", file: str | Path | None = None, **overrides: Any) -> Config:
    """The settings of a training job: a preset, overridden by a file, overridden by keywords.

    Args:
        preset: "default", sized for two CPU cores. "accelerator", the same problem for a GPU or TPU. "quick",
            which only checks that everything runs: it knows only a fresh cell, so do not charge with it.
            "paper", the paper's problem and learner. "paper-revised", the same with the changes that make it
            learn.
        file: A TOML file with the keys in :doc:`/reference/settings`. An unknown key is refused.
        **overrides: The same keys, with a dict for a table. One that is None is ignored.

    Returns:
        A `Config`.

    Example:
        >>> from spmet_agents import load_config
        >>> load_config("quick", task={"ranges": {"deadline": ["30min", "4h"]}}).task.ranges.deadline
        (1800.0, 14400.0)
    """
    values, changes = preset_values(preset), read_changes(file, **overrides)
    source = "" if file is None else f"{file}: "
    config = Config.parse(merged(values, changes), source)
    if "kind" not in config.observer.model_fields_set and _tunes_kalman_filters(changes):
        return Config.parse(merged(values, merged(changes, {"observer": {"kind": "kalman"}})), source)
    if not config.learns_observer:
        return config
    values = merged(values, learned_defaults(preset))
    if "hidden" in changes.get("sac", {}):
        values = merged(values, {"sac": {"actor_hidden": None}})
    return Config.parse(merged(values, changes), source)


def read_changes(file: str | Path | None, **overrides: Any) -> dict[str, Any]:
    """What a file and keywords say, with keys in lower case."""
    values = {} if file is None else lower_case(read_toml(file), f"{file}: ", _CHOICES)
    return merged(values, lower_case({k: v for k, v in overrides.items() if v is not None}, "", _CHOICES))


def _tunes_kalman_filters(changes: Mapping[str, Any]) -> bool:
    task = changes.get("task")
    tuning = task.get("charger") if isinstance(task, Mapping) else None
    return isinstance(tuning, Mapping) and not {"estimator", "schedule"}.isdisjoint(tuning)
