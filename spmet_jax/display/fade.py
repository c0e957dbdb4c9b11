"""The panels of a life study: capacity against time, and where the lithium went."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spmet_jax.units import MILLIAMP_HOUR

# None of these is the colour of a method.
_FILLS = ("#555555", "#999999", "#CCCCCC", "#882255", "#F0E442", "#FFB3A7", "#004D40", "#C7E9C0", "#DDCC99")
_DASHED = ("cccv", "policy")  # they often lie on top of CC and of wait-then-CC


def draw_capacity(
    panel: Any, time: np.ndarray, percents: Iterable[np.ndarray], method: str, line: dict[str, Any]
) -> None:
    """The middle of three percentiles as a line, in a band between the others. NaN is below 80%."""
    low, median, high = percents
    panel.plot(time, median, **line, linestyle=(0, (2.5, 2.5)) if method in _DASHED else "-")
    panel.fill_between(time, np.nan_to_num(low, nan=80), high, color=line["color"], alpha=0.07, linewidth=0)


def draw_losses(
    panel: Any, labels: Sequence[str], losses: Sequence[Mapping[str, np.ndarray]], mechanisms: Sequence[str]
) -> None:
    """A bar of each fleet's mean loss in mAh, from coulombs. `mechanisms` gives the order of the colours."""
    places, so_far = np.arange(len(labels)), np.zeros(len(labels))
    for name in dict.fromkeys(name for each in losses for name in each):
        lost = np.array([np.mean(each.get(name, 0.0)) / MILLIAMP_HOUR for each in losses])
        panel.barh(places, lost, left=so_far, color=_FILLS[mechanisms.index(name) % len(_FILLS)], label=name)
        so_far += lost
    panel.set_yticks(places, labels)
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
