"""The paper's result figures, from our runs."""

from pathlib import Path
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.learning.paper.scoring import Trained, deadlines, least_cost, standard
from spmet_jax.charging.request import STEP
from spmet_jax.display.style import COLOURS, label_logarithmic, method_line, style, subplots
from spmet_jax.formats.figure_file import save_figure
from spmet_jax.units import AMP_HOUR, MILLIAMP_HOUR, ZERO_CELSIUS

_PROFILE_MINUTES = (15, 30, 60, 120)
_RIVALS = ("cc", "cccv", "optimal")
_COLOURS = {"paper-revised": COLOURS["policy"], "paper": "#777777"}


def _line(method: str) -> dict[str, Any]:
    """CC-CV lies on CC at most deadlines, and the policy's current chatters."""
    looks: dict[str, Any] = {"cccv": {"linestyle": (0, (3, 3))}, "policy": {"linewidth": 0.6, "zorder": 1.9}}
    return method_line(method) | looks.get(method, {})


def draw_summary(runs: dict[str, list[Trained]], path: Path) -> None:
    """The learning curves, and SEI and violations against the deadline."""
    with style():
        figure, axes = subplots(1, 3, panel=(3.6, 3.0))
        learning, sei, violations = axes[0]
        lines = [(_line(name), runs["paper-revised"][0].rivals[name]) for name in _RIVALS]
        for name in _COLOURS:
            for index, run in enumerate(runs.get(name, ())):
                episodes, mean, best, worst = (
                    np.abs([row[key] for row in run.history])
                    for key in ("episodes", "return_mean", "return_max", "return_min")
                )
                learning.plot(episodes, mean, color=_COLOURS[name])
                learning.fill_between(episodes, best, worst, color=_COLOURS[name], alpha=0.08, linewidth=0)
                lines.append(({"color": _COLOURS[name], "label": None if index else name}, run.outcome))
        learning.axhline(least_cost(), color=COLOURS["optimal"])
        for line, outcome in lines:
            sei.plot(deadlines() / 60, outcome.sei_loss / MILLIAMP_HOUR, **line)
            violations.plot(deadlines() / 60, outcome.violations, **line | {"label": None})
        learning.set(title="Minus the return: mean and range", xlabel="Episodes", yscale="log")
        learning.set_yticks([1000, 2000, 5000, 10_000, 20_000])
        label_logarithmic(learning.yaxis)
        sei.set(title="SEI, mAh", xlabel="Deadline, min")
        violations.set(title="5 s steps past a limit", xlabel="Deadline, min")
        figure.legend(loc="outside upper center", ncols=5)
        save_figure(figure, path)


def draw_profiles(run: Trained, path: Path) -> None:
    """Whole charges by one policy and its rivals, at four deadlines."""
    cell, state = standard().cell, standard().state
    rows: dict[str, Any] = {
        "Current, C": lambda trace: trace.current * AMP_HOUR / cell.nominal_capacity,
        "Voltage, V": lambda trace: trace.voltage,
        "Core, °C": lambda trace: trace.core_temperature - ZERO_CELSIUS,
        "Anode, mV": lambda trace: 1e3 * trace.anode_potential,
        "SEI, mAh": lambda trace: trace.sei_loss / MILLIAMP_HOUR,
    }
    times = 60.0 * np.array(_PROFILE_MINUTES)
    currents = np.asarray(standard().run(run.policy, times, traced=True).trace.current)  # type: ignore[union-attr]
    with style():
        figure, axes = subplots(len(rows), len(times), panel=(2.7, 1.35), sharex="col", sharey="row")
        for column, deadline in enumerate(times):
            plan = sj.plan(cell, state, standard().request(deadline))
            traces = {name: (plan.baselines | {"optimal": plan})[name].trace for name in _RIVALS}
            traces["policy"] = sj.simulate(cell, state, currents[column, : int(deadline / STEP)], STEP)
            for panel, (label, quantity) in zip(axes[:, column], rows.items(), strict=True):
                for name, trace in traces.items():
                    panel.plot(trace.time / 60, quantity(trace), **_line(name))
                panel.set(ylabel=None if column else label)
            axes[0, column].set(title=f"By {deadline / 60:.0f} min")
            axes[-1, column].set(xlabel="Time, min")
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        save_figure(figure, path)
