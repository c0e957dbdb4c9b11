"""Figures of the model against measured logs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.display.profiles import draw_profiles, with_room_for_profiles
from spmet_jax.display.style import COLOURS, subplots
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.fitting.calibrate import Comparison
    from spmet_jax.fitting.replay import Replay

_MEASURED = {"color": COLOURS["measured"], "label": "Measured", "linewidth": 1.0}
_MODEL = {"color": COLOURS["model"], "label": "Model"}
_BEFORE = {"color": "#BBBBBB", "label": "Before the fit"}


def draw_replay(run: "Replay", title: str) -> "Figure":
    """Current, voltage, its error, temperature and anode potential, over one time axis."""
    log, trajectory, error = run.log, run.trajectory, run.voltage_error
    seconds, label = _time_axis(run)
    time = log.time / seconds
    rows = 4 + (error is not None)
    figure, axes, below = with_room_for_profiles(run.profiles, rows, 1, panel=(8, 1.7), sharex=True)
    if below is not None:
        draw_profiles(below, run.profiles, trajectory.time[1::2], trajectory.current[1::2])
    current, voltage, *rest, temperature, potential = axes[:, 0]
    current.step(time, log.current, where="post", **_MEASURED)
    current.set(ylabel="Current, A", title=title)
    _compare(voltage, temperature, [(run, _MODEL)])
    voltage.legend(ncols=2)
    if error is not None:
        rest[0].plot(time[: run.rows], 1e3 * error, **_MODEL)
        rest[0].set_ylabel("Error, mV")
    potential.plot(trajectory.time / seconds, 1e3 * trajectory.face_potential, **_MODEL)
    potential.axhline(0, color=COLOURS["limit"], linewidth=0.8)
    potential.set(ylabel="Anode face, mV", xlabel=label)
    return figure


def draw_fit(comparisons: Sequence["Comparison"]) -> "Figure":
    """A row for each log: voltage and temperature, before and after."""
    figure, axes = subplots(len(comparisons), 2, panel=(5, 1.9))
    for (voltage, temperature), comparison in zip(axes, comparisons, strict=True):
        before, after = comparison.before, comparison.after
        _compare(voltage, temperature, [(before, _BEFORE), (after, _MODEL | {"label": "Fitted"})])
        voltage.set_title(after.log.path.name + " (held out)" * comparison.held_out)
        for panel in (voltage, temperature):
            panel.set_xlabel(_time_axis(after)[1])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def _compare(voltage: Any, temperature: Any, runs: list[tuple["Replay", dict[str, Any]]]) -> None:
    log, seconds = runs[0][0].log, _time_axis(runs[0][0])[0]
    for run, line in runs:
        voltage.plot(run.trajectory.time / seconds, run.trajectory.voltage, **line)
        temperature.plot(run.trajectory.time / seconds, run.trajectory.can_temperature - ZERO_CELSIUS, **line)
    for panel, series, offset in [(voltage, log.voltage, 0), (temperature, log.temperature, ZERO_CELSIUS)]:
        if series is not None:
            known = np.isfinite(series)
            panel.plot(log.time[known] / seconds, series[known] - offset, **_MEASURED)
    voltage.set_ylabel("Voltage, V")
    temperature.set_ylabel("Can, °C")


def _time_axis(run: "Replay") -> tuple[float, str]:
    """The seconds in one unit of the axis, and its label."""
    unit, seconds = ("h", 3600) if run.log.duration > 3 * 3600 else ("min", 60)
    return seconds, f"Time, {unit}"
