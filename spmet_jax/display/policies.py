"""The figures of a training report."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.display.style import COLOURS, method_line, subplots
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.charging.outcome import Outcome
    from spmet_jax.physics.cell import Limits
    from spmet_jax.solver.rollout import Trace

_LIMIT_LINE: dict[str, Any] = {"color": COLOURS["limit"], "linestyle": "--", "linewidth": 0.9}


def draw_learning(histories: Sequence[Sequence[Mapping[str, float]]]) -> "Figure":
    """One line and one band for each seed."""
    figure, axes = subplots(1, 2, panel=(5.0, 2.8))
    colour = COLOURS["policy"]
    for index, rows in enumerate(histories):
        column = {key: np.array([row[key] for row in rows], float) for key in rows[0]}
        episodes, first = column["episodes"], index == 0
        axes[0, 0].plot(episodes, column["return_mean"], color=colour, label="mean" if first else None)
        axes[0, 0].fill_between(
            episodes,
            column["return_min"],
            column["return_max"],
            color=colour,
            alpha=0.2 / len(histories),
            linewidth=0,
            label="minimum to maximum" if first else None,
        )
        axes[0, 1].plot(episodes, column["sei_loss_mah"], color=colour)
    axes[0, 0].set(title="Return over 30 deadlines", xlabel="Episodes")
    axes[0, 1].set(title="Mean SEI over the same deadlines, mAh", xlabel="Episodes")
    axes[0, 0].legend(loc="lower right")
    return figure


def draw_charges_by_deadline(
    deadlines: np.ndarray, traces: Sequence[Mapping[str, "Trace"]], limits: "Limits"
) -> "Figure":
    """A column for each deadline, with each method's trace."""
    quantities: list[tuple[str, Callable[[Any], Any], Any]] = [
        ("Current, A", lambda trace: trace.current, None),
        ("Voltage, V", lambda trace: trace.voltage, limits.max_voltage),
        ("Core temperature, °C", lambda trace: trace.core_temperature - ZERO_CELSIUS, None),
        (
            "Anode potential, mV",
            lambda trace: 1e3 * (trace.face_potential if limits.plating_at_face else trace.anode_potential),
            1e3 * limits.plating_margin,
        ),
        ("SEI, mAh", lambda trace: trace.sei_loss / MILLIAMP_HOUR, None),
    ]
    figure, axes = subplots(len(quantities), len(deadlines), panel=(2.7, 1.75), sharex="col", sharey="row")
    for column, (deadline, by_method) in enumerate(zip(deadlines, traces, strict=True)):
        for row, (label, read, limit) in enumerate(quantities):
            for method, trace in by_method.items():
                axes[row, column].plot(trace.time / 60, read(trace), **_line(method))
            if limit is not None:
                axes[row, column].axhline(limit, **_LIMIT_LINE)
            axes[row, 0].set_ylabel(label)
        axes[0, column].set_title(f"Deadline {deadline / 60:.0f} min")
        axes[-1, column].set_xlabel("Minutes")
    axes[3, 0].set_ylim(top=min(axes[3, 0].get_ylim()[1], 300))  # an empty anode would flatten the rest
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def draw_outcomes(
    deadlines: np.ndarray, shortest: float, outcomes: Sequence[tuple[str, "Outcome"]]
) -> "Figure":
    """SEI and violations against the deadline. A hollow marker is a charge that failed."""
    figure, axes = subplots(1, 2, panel=(5.0, 3.2))
    minutes = deadlines / 60
    for method, outcome in outcomes:
        line, failed = _line(method), ~np.asarray(outcome.feasible)
        sei = np.asarray(outcome.sei_loss) / MILLIAMP_HOUR
        axes[0, 0].plot(minutes, sei, **line)
        axes[0, 0].plot(
            minutes[failed], sei[failed], "o", color=line["color"], fillstyle="none", markersize=4
        )
        axes[0, 1].plot(minutes, outcome.violations, **line)
    for panel, title in zip(axes[0], ("SEI by the deadline, mAh", "5 s steps past a limit"), strict=True):
        panel.set(title=title, xlabel="Deadline, min")
        if deadlines.min() < shortest:
            edge = min(shortest / 60, minutes[-1])
            panel.axvspan(minutes[0], edge, color="#E4E4E4", zorder=0, label="No method is safe")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    figure.legend(unique.values(), unique, loc="outside upper center", ncols=8)
    return figure


def draw_ratios(
    against: Mapping[str, np.ndarray], ratios: Mapping[str, tuple[np.ndarray, np.ndarray]], loss_name: str
) -> "Figure":
    """The policy's loss over each other method's, and where both succeed, against each condition."""
    figure, axes = subplots(1, len(against), panel=(3.4, 3.0), sharey=True)
    for panel, (label, values) in zip(axes[0], against.items(), strict=True):
        for method, (ratio, both) in ratios.items():
            style = method_line(method) | {"s": 5, "alpha": 0.5, "linewidths": 0}
            panel.scatter(values[: len(both)][both], ratio[both], **style)
        panel.axhline(1, **_LIMIT_LINE)
        panel.set_xlabel(label)
    axes[0, 0].set_ylabel(f"Policy's {loss_name} over the method's")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, markerscale=3)
    return figure


def _line(method: str) -> dict[str, Any]:
    # Below the voltage limit CC-CV is CC, and would hide it.
    dashes = {"linestyle": (0, (3, 3))} if method == "cccv" else {}
    return method_line(method) | dashes | {"linewidth": 1.8 if method == "policy" else 1.2}
