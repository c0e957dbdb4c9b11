"""The settings of a training job: presets, overridden by a TOML file, overridden by flags."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from spmet_jax.control.task import Task
from spmet_jax.errors import InputError
from spmet_jax.formats.text import read_toml
from spmet_jax.settings import Settings, lower_case

_CHOICES = {
    "algo",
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


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "quick": {
        # Compiling takes most of the minute, so whatever a fresh cell can do without is left out.
        "task": {
            "ranges": {"deadline": ["25min", "2h"], "feasible_only": False, "health": 1.0, "aged": False},
            "charger": {"estimator": {"hypotheses": 1}},
            "safety_filter": False,
        },
        "sac": {"hidden": [64, 64], "iterations": 10, "cells": 64, "updates": 200, "buffer": 50_000},
        "gradient": {"iterations": 5, "cells": 32, "updates": 8},
        "evaluation": {"fleet": 0},
    },
    "accelerator": {
        "sac": {
            "hidden": [256] * 3,
            "iterations": 400,
            "cells": 16_384,
            "updates": 400,
            "batch": 8192,
            "buffer": 16_000_000,
        },
        "gradient": {"hidden": [128, 128], "iterations": 200, "cells": 4096},
        "evaluation": {"fleet": 16_384},
    },
    "paper": {
        "cell": "lco",
        "task": {
            "ranges": {
                "deadline": ["0.2h", "2h"],
                "feasible_only": False,
                "start_voltage": "3.3V",
                "target_soc": 0.8,
                "ambient": "25C",
                "health": 1.0,
                "aged": False,
            },
            "noise": {"current_c_rate": 0, "voltage_v": 0, "temperature_k": 0},
            "reward": {
                "form": "terminal",
                "unit": "mol/m2",
                "ageing_weight": 2e10,
                "violation_weight": 100,
                "depth_weight": 0,
                "miss_weight": 0,
            },
            "interface": "paper",
            "decision_interval": "5s",
            "substeps": 1,
            "safety_filter": False,
            "plating_potential": "average",
            "plating_margin": "0V",
            "electrolyte_potential": "collectors",
        },
        "sac": {
            "form": "value",
            "hidden": [256] * 4,
            "buffer": 2_000_000,
            "return_steps": 1,
            "discount": 0.999,
            "learning_rate": 1e-4,
            "anneal": False,
            "target_smoothing": 0.005,
            "temperature": 1.0,
            "target_entropy": 0,
            "huber_limit": 0,
            # The paper is silent on these.
            "iterations": 60,
            "cells": 12,
            "updates": 1000,
            "batch": 128,
            "hindsight_goals": 4,
        },
        "evaluation": {"fleet": 0},
    },
}

# What `paper-revised` changes, by the names under which benchmarks/learning/paper leaves each out.
REVISIONS: dict[str, dict[str, Any]] = {
    "stepwise reward": {"task": {"reward": {"form": "stepwise"}}},
    "long returns": {"sac": {"return_steps": 32}},
    "Huber loss": {"sac": {"huber_limit": 0.1}},
    "annealed rate": {"sac": {"learning_rate": 1e-3, "anneal": True}},
    "short replay": {"sac": {"buffer": 200_000}},
    "free rest": {"sac": {"squashing": 0.2}},
    # The paper is silent on the rest.
    "reward scale": {"sac": {"reward_scale": 0.01, "temperature": 0.003}},
    "logarithms": {"task": {"scaling": "logarithmic"}},
    "best point": {"evaluation": {"keep_best": True}},
}
_REVISED_SCHEDULE = {
    "iterations": 360,
    "cells": 2,
    "updates": 55,
    "hindsight_goals": 1,
    "hindsight": "deadline",
}
PRESETS["paper-revised"] = functools.reduce(
    merged, [*REVISIONS.values(), {"sac": _REVISED_SCHEDULE}], PRESETS["paper"]
)


def load_config(preset: str = "default", file: str | Path | None = None, **overrides: Any) -> Config:
    """The settings of a training job: a preset, overridden by a file, overridden by keywords.

    Args:
        preset: "default", sized for two CPU cores. "accelerator", the same problem for a GPU or TPU. "quick",
            which only checks that everything runs: it has no safety filter, so do not charge with it.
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
    return overridden(preset_values(preset), file, **overrides)


def preset_values(name: str) -> dict[str, Any]:
    if (values := PRESETS.get(name.strip().lower())) is None:
        raise InputError(f"There is no preset named {name!r}. Choose one of: {', '.join(PRESETS)}.")
    return values


def overridden(values: dict[str, Any], file: str | Path | None, **overrides: Any) -> Config:
    source = "" if file is None else f"{file}: "
    if file is not None:
        values = merged(values, lower_case(read_toml(file), source, _CHOICES))
    values = merged(values, lower_case({k: v for k, v in overrides.items() if v is not None}, "", _CHOICES))
    return Config.parse(values, source)
