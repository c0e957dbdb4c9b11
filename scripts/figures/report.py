"""The figures of a training report."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_agents.evaluation.scores import loss_ratios
from spmet_agents.evaluation.sweep import Sweep
from spmet_jax.charging.limits import plating_potential
from spmet_jax.charging.outcome import Outcome
from spmet_jax.solver.rollout import Trace
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS
from spmet_scripts.figures import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIMIT_LINE: dict[str, Any] = {"color": plotting.COLOURS["limit"], "linestyle": "--", "linewidth": 0.9}


def learning_curve(histories: Sequence[Sequence[Mapping[str, float]]]) -> "Figure":
    """One line and one band for each seed."""
    figure, axes = plotting.subplots(1, 2, panel=(5.0, 2.8))
    colour = plotting.COLOURS["policy"]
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


def profiles(sweep: Sweep) -> "Figure":
    """Four deadlines side by side: feasible ones, if there are any."""
    limits = sweep.standard.cell.limits
    quantities: list[tuple[str, Callable[[Trace], Any], Any]] = [
        ("Current, A", lambda trace: trace.current, None),
        ("Voltage, V", lambda trace: trace.voltage, limits.max_voltage),
        ("Core temperature, °C", lambda trace: trace.core_temperature - ZERO_CELSIUS, None),
        (
            "Anode potential, mV",
            lambda trace: 1e3 * plating_potential(limits, trace),
            1e3 * limits.plating_margin,
        ),
        ("SEI, mAh", lambda trace: trace.sei_loss / MILLIAMP_HOUR, None),
    ]
    candidates = np.flatnonzero(sweep.feasible) if sweep.feasible.any() else np.arange(len(sweep.deadlines))
    chosen = candidates[np.round(np.array([0.1, 0.3, 0.62, 1.0]) * (len(candidates) - 1)).astype(int)]
    figure, axes = plotting.subplots(len(quantities), 4, panel=(2.7, 1.75), sharex="col", sharey="row")
    for column, (index, traces) in enumerate(zip(chosen, sweep.traces(chosen), strict=True)):
        for row, (label, read, limit) in enumerate(quantities):
            for method, trace in traces.items():
                axes[row, column].plot(trace.time / 60, read(trace), **_line(method))
            if limit is not None:
                axes[row, column].axhline(limit, **_LIMIT_LINE)
            axes[row, 0].set_ylabel(label)
        axes[0, column].set_title(f"Deadline {sweep.deadlines[index] / 60:.0f} min")
        axes[-1, column].set_xlabel("Minutes")
    axes[3, 0].set_ylim(top=min(axes[3, 0].get_ylim()[1], 300))  # an empty anode would flatten the rest
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def deadlines(sweep: Sweep) -> "Figure":
    """SEI and violations against the deadline. A hollow marker is a charge that failed."""
    figure, axes = plotting.subplots(1, 2, panel=(5.0, 3.2))
    minutes, rivals = sweep.deadlines / 60, [(name, each.outcome) for name, each in sweep.rivals.items()]
    for method, outcome in [*rivals, *(("policy", each.outcome) for each in sweep.policies)]:
        line, failed = _line(method), ~np.asarray(outcome.feasible)
        sei = np.asarray(outcome.sei_loss) / MILLIAMP_HOUR
        axes[0, 0].plot(minutes, sei, **line)
        axes[0, 0].plot(
            minutes[failed], sei[failed], "o", color=line["color"], fillstyle="none", markersize=4
        )
        axes[0, 1].plot(minutes, outcome.violations, **line)
    for panel, title in zip(axes[0], ("SEI by the deadline, mAh", "5 s steps past a limit"), strict=True):
        panel.set(title=title, xlabel="Deadline, min")
        if not sweep.feasible.all():
            edge = min(sweep.shortest_deadline / 60, minutes[-1])
            panel.axvspan(minutes[0], edge, color="#E4E4E4", zorder=0, label="No method is safe")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    figure.legend(unique.values(), unique, loc="outside upper center", ncols=8)
    return figure


def fleet(
    against: Mapping[str, np.ndarray],
    own: Outcome,
    others: Mapping[str, Outcome],
    weights: Mapping[str, float] | None,
) -> "Figure":
    """The policy's weighted loss, or else its SEI, over each other method's, where both succeed."""
    figure, axes = plotting.subplots(1, len(against), panel=(3.4, 3.0), sharey=True)
    for panel, (label, values) in zip(axes[0], against.items(), strict=True):
        for method in (name for name in others if name != "cccv"):  # mostly hidden behind CC
            ratios, both = loss_ratios(own, others[method], weights or {"sei": 1.0})
            style = plotting.method_line(method) | {"s": 5, "alpha": 0.5, "linewidths": 0}
            panel.scatter(values[: len(both)][both], ratios[both], **style)
        panel.axhline(1, **_LIMIT_LINE)
        panel.set_xlabel(label)
    axes[0, 0].set_ylabel(f"Policy's {'loss' if weights else 'SEI'} over the method's")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, markerscale=3)
    return figure


def _line(method: str) -> dict[str, Any]:
    # Below the voltage limit CC-CV is CC, and would hide it.
    dashes = {"linestyle": (0, (3, 3))} if method == "cccv" else {}
    return plotting.method_line(method) | dashes | {"linewidth": 1.8 if method == "policy" else 1.2}
