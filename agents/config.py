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
    form: Literal["twin", "value"] = "twin"  # twin critics and a tuned temperature, or the paper's form
    hidden: Layers = (64, 64)
    iterations: Count = 100  # of: collect one episode from each cell, then update
    cells: Count = 384
    updates: Count = 500  # in an iteration
    batch: Count = 256
    buffer: Count = 1_000_000  # transitions
    hindsight_goals: Annotated[int, Field(ge=0, le=64)] = 1  # tried for each episode; 0 switches HER off
    hindsight: Hindsight = "moment"
    return_steps: Annotated[int, Field(ge=1, le=64)] = 8
    discount: Rate = 1.0
    reward_scale: Annotated[float, Field(gt=0)] = 1.0  # the critics learn the returns times this
    learning_rate: Rate = 1e-3
    anneal: bool = True  # the learning rate falls along a cosine
    target_smoothing: Rate = 0.01
    temperature: Annotated[float, Field(gt=0)] = 0.02  # the weight of entropy: first, or for good
    target_entropy: float = -2.0
    # The share of the tanh's loss of entropy that counts. At 1, resting costs entropy, so a policy trickles.
    squashing: Annotated[float, Field(ge=0, le=1)] = 1.0
    # A larger error of a critic counts linearly, or the few missed targets would drown the rest. 0: never.
    huber_limit: Annotated[float, Field(ge=0)] = 0.2


class GradientConfig(Settings):
    hidden: Layers = (64, 64)
    iterations: Count = 40
    cells: Count = 64
    updates: Count = 10  # in an iteration, each on new episodes
    learning_rate: Rate = 3e-3
    saturation_weight: Annotated[float, Field(ge=0)] = 0.01


class EvaluationConfig(Settings):
    fleet: Annotated[int, Field(ge=0, le=2**20)] = 1024  # cells and requests in the report after training
    planned: Annotated[int, Field(ge=0, le=2**16)] = 0  # of those, how many the planner also solves
    keep_best: bool = False  # the policy is that of the learning curve's best point, and not its last


class Config(Settings):
    algo: Literal["sac", "gradient"] = "sac"
    cell: str = "lgm50"
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    task: Task = Task()
    sac: SacConfig = SacConfig()
    gradient: GradientConfig = GradientConfig()
    evaluation: EvaluationConfig = EvaluationConfig()
    model: str = "spme"  # of the cells that it learns on; "dfn" is slower, and better at high currents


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

# What `paper-revised` changes, by the names under which docs/paper.md leaves each out.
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
    """The preset, with what the file sets, then with the overrides that are not None."""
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
