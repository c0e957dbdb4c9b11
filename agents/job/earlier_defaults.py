"""A run of an earlier format resumes by the command that began it, though the defaults have changed."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from spmet_agents.config import Config, load_config
from spmet_agents.presets import PRESETS, learned_defaults, merged

# What the settings of format 1 were where they now differ, by preset. The interface brings its own defaults
# with it.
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
_FORMAT_1 = {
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


def of_its_time(config: Config) -> Config:
    """A config as it was meant before format 3, when a charger not handed the SOC had Kalman filters."""
    if config.task.is_handed_soc:
        return config
    return config.model_copy(update={"observer": config.observer.model_copy(update={"kind": "kalman"})})


def is_same_request(stored: Config, version: int, asked: Config) -> bool:
    """Whether, under some preset, every setting that differs was the default then and is the default now."""
    there, here = _leaves(stored), _leaves(asked)
    differing = [key for key in there | here if key != ("cell",) and there.get(key) != here.get(key)]
    for name, values in (_FORMAT_1 if version == 1 else PRESETS).items():
        then, now = _leaves(of_its_time(Config.parse(values))), _leaves(load_config(name))
        if all((there.get(key), here.get(key)) == (then.get(key), now.get(key)) for key in differing):
            return True
    return False


def without_learned_defaults(config: Config) -> Config:
    """The job as it would be had it not been taken for one that learns its observer."""
    added = [_leaves(Config.parse(learned_defaults(name)), only_set=True) for name in PRESETS]
    values: dict[str, Any] = {}
    for key, value in _leaves(config, only_set=True).items():
        if not any(key in each and each[key] == value for each in added):
            values = merged(values, functools.reduce(lambda inner, name: {name: inner}, key[::-1], value))
    return Config.parse(values)


def _leaves(config: Config, only_set: bool = False) -> dict[Any, Any]:
    def walk(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
        for key, value in table.items():
            yield from walk(value, (*path, key)) if isinstance(value, Mapping) else [((*path, key), value)]

    return dict(walk(config.model_dump(mode="json", exclude_unset=only_set), ()))
