"""A run of format 1 is resumed by the command that began it, though the defaults have changed since."""

from collections.abc import Iterator, Mapping
from typing import Any

from spmet_agents.config import PRESETS, Config, load_config, merged

# What the settings were where they now differ, by preset. The interface brings its own defaults with it.
TRUE_SOC_SETTINGS: dict[str, Any] = {
    "task": {"interface": "relative"},
    "sac": {
        "hidden": [128, 128],
        "iterations": 60,
        "cells": 1024,
        "updates": 400,
        "return_steps": 3,
        "target_entropy": 0,
        "huber_limit": 0.05,
    },
    "gradient": {"hidden": [64, 64], "iterations": 70, "cells": 128, "updates": 10, "learning_rate": 3e-3},
    "evaluation": {"fleet": 1024},
}
_PRESETS = {
    "default": TRUE_SOC_SETTINGS,
    "quick": merged(
        TRUE_SOC_SETTINGS,
        {
            "task": {
                "ranges": {"deadline": ["10min", "2h"], "health": 1.0, "aged": False},
                "safety_filter": False,
            },
            "sac": {"hidden": [64, 64], "iterations": 10, "cells": 64, "updates": 200, "buffer": 50_000},
            "gradient": {"iterations": 5, "cells": 32, "updates": 8},
            "evaluation": {"fleet": 0},
        },
    ),
    **{name: merged(TRUE_SOC_SETTINGS, PRESETS[name]) for name in ("accelerator", "paper")},
}


def is_same_request(stored: Config, asked: Config) -> bool:
    """Whether, under some preset, every setting that differs was the default then and is the default now."""
    there, here = _leaves(stored), _leaves(asked)
    differing = [key for key in there | here if key != "cell" and there.get(key) != here.get(key)]
    for name, values in _PRESETS.items():
        then, now = _leaves(Config.parse(values)), _leaves(load_config(name))
        if all((there.get(key), here.get(key)) == (then.get(key), now.get(key)) for key in differing):
            return True
    return False


def _leaves(config: Config) -> dict[str, Any]:
    def walk(table: Mapping[str, Any], path: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            yield from walk(value, f"{path}{key}.") if isinstance(value, Mapping) else [(path + key, value)]

    return dict(walk(config.model_dump(mode="json"), ""))
