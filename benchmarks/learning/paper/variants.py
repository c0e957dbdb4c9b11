"""The runs that are compared: the two presets, each change left out, and HER where it might matter."""

from dataclasses import dataclass, field
from typing import Any

from spmet_agents import load_config
from spmet_agents.config import Config
from spmet_agents.presets import REVISIONS, merged

SEEDS = 3
_UPDATES = 333
# A run with these takes a quarter of the time, so every comparison is made on them.
_SMALL = {"sac": {"hidden": [64, 64], "updates": _UPDATES}}


@dataclass(frozen=True)
class Variant:
    label: str
    changes: dict[str, Any] = field(default_factory=dict)
    preset: str = "paper-revised"
    seeds: int = SEEDS
    small: bool = True
    logged: bool = False  # it learns from a fixed set of charges, and plays none of its own

    @property
    def config(self) -> Config:
        return load_config(self.preset, **merged(_SMALL if self.small else {}, self.changes))


def _left_out(name: str) -> Variant:
    """The revised preset, with that change back as the `paper` preset has it."""

    def printed(changed: Any, values: Any) -> Any:
        return (
            {key: printed(changed[key], values[key]) for key in changed}
            if isinstance(changed, dict)
            else values
        )

    values = printed(REVISIONS[name], load_config("paper").model_dump(mode="json"))
    return Variant(f"without {name}", values)


def _with_each_hindsight(name: str, changes: dict[str, Any], logged: bool = False) -> dict[str, Variant]:
    kinds: dict[str, Any] = {"off": {"hindsight_goals": 0}, "moment": {"hindsight": "moment"}, "deadline": {}}
    return {
        f"{name}-her-{kind}": Variant(f"{name}: HER {kind}", merged(changes, {"sac": sac}), logged=logged)
        for kind, sac in kinds.items()
    }


MANY_TARGETS = (0.3, 0.45, 0.6, 0.75, 0.9)

PRESET_RUNS = {
    "revised": Variant("paper-revised", {"seed": 3}, small=False),
    "revised-first": Variant("paper-revised, on the seeds that chose its networks", small=False),
    "printed": Variant("paper", preset="paper", seeds=1, small=False),
    # Its episodes last about 250 decisions. An update of its networks takes 12 ms, so it has fewer episodes.
    "printed-every-step": Variant(
        "paper, an update a step",
        {"sac": {"iterations": 240, "cells": 1, "updates": 250}},
        "paper",
        seeds=1,
        small=False,
    ),
}
LEFT_OUT = {
    "small": Variant("small networks"),
    **{name.lower().replace(" ", "-"): _left_out(name) for name in REVISIONS},
}
HINDSIGHT = {
    "her-off": Variant("one target: HER off", {"sac": {"hindsight_goals": 0}}),
    "her-moment": Variant("one target: HER moment", {"sac": {"hindsight": "moment"}}),
    **_with_each_hindsight("few-episodes", {"sac": {"iterations": 30, "updates": 1500}}),
    **_with_each_hindsight(
        "many-goals",
        {
            "task": {"ranges": {"target_soc": [MANY_TARGETS[0], MANY_TARGETS[-1]]}},
            "sac": {"updates": _UPDATES // 2},
        },
    ),
    **_with_each_hindsight(
        "logged", {"sac": {"iterations": 1, "cells": 100, "updates": 45_000}}, logged=True
    ),
}
VARIANTS = PRESET_RUNS | LEFT_OUT | HINDSIGHT
