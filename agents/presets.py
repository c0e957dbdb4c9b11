"""The presets of a training job, as plain values."""

import functools
from collections.abc import Mapping
from typing import Any

from spmet_jax.errors import InputError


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

# What each preset adds for a job that learns its observer. These sizes keep a policy under 20,000 weights.
_IN_THE_FIELD: dict[str, Any] = {
    "task": {
        "ranges": {"ambient": ["0C", "40C"]},
        # The observer's limit keeps the charge safe, so the actor need hardly be taught to.
        # Likewise the timer keeps it on time, and a steep price on a miss would drown the ageing.
        "reward": {"depth_weight": 0.02, "clearance": 0.0, "far_miss_weight": 0.0},
    },
    "sac": {"actor_hidden": [32, 32], "huber_limit": 0.3, "squashing": 0.5, "pessimism": 0.0},
    "gradient": {"hidden": [32, 32]},
    "evaluation": {"fleet": 512},
}
_LEARNED_PRESETS: dict[str, dict[str, Any]] = {
    "quick": {
        "evaluation": {"fleet": 0},
        "task": {"safety_filter": True, "ranges": {"ambient": ["10C", "35C"]}},
        "observer": {
            "kind": "network",
            "rounds": 4,
            "charges": 1024,
            "updates": 250,
            "batch": 48,
            "calibration_charges": 256,
            "violation_rate": 0.05,
            "timer_updates": 1000,
        },
    },
    "accelerator": {
        "evaluation": {"fleet": 16_384},
        "observer": {
            "rounds": 40,
            "charges": 65_536,
            "updates": 2000,
            "batch": 1024,
            "calibration_charges": 65_536,
            "violation_rate": 0.0005,
            "timer_updates": 50_000,
        },
    },
}


def learned_defaults(preset: str) -> dict[str, Any]:
    """What a preset adds for a job that learns its observer."""
    return merged(_IN_THE_FIELD, _LEARNED_PRESETS.get(preset.strip().lower(), {}))


def preset_values(name: str) -> dict[str, Any]:
    if (values := PRESETS.get(name.strip().lower())) is None:
        raise InputError(f"There is no preset named {name!r}. Choose one of: {', '.join(PRESETS)}.")
    return values
