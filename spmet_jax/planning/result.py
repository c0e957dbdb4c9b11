"""The result of planning, with its plots and tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.charging.request import Reserve
from spmet_jax.display.steps import Steps
from spmet_jax.display.style import COLOURS, method_label, method_lines, shown_figure
from spmet_jax.display.summary import Summarised, Summary
from spmet_jax.display.traces import charge_line, draw_traces
from spmet_jax.physics.cell import Limits
from spmet_jax.physics.reading import Fault
from spmet_jax.planning.charge import Charge
from spmet_jax.quantities import format_duration
from spmet_jax.units import MILLIAMP_HOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Plan(Summarised, Charge):
    """The best charge or, if the request cannot be met, as much as the limits allow by the deadline.

    Check `feasible` first. `print` or a notebook shows the plan beside its baselines.

    Attributes:
        currents: In A, one for each step.
        dt: The length of each step, in s: 5, but for a shorter last one.
        trace: The `Trace` of that charge.
        outcome: Its totals and extremes: `sei_loss` and `lithium_loss` by mechanism (C), `final_soc`,
            `min_anode_potential` (V), `peak_current` (A), `fault`, and the least `margins` to each limit
            (A, V or K; negative is past it). `outcome.weighted_loss(plan.weights)` is what was minimised (C).
        scaled_margins: For each step, the margin to each limit, in multiples of 1 A, 50 mV, 2 K or,
            for plating, 10 mV.
        shortest_deadline: The shortest that can be met, in s. It is infinite if none up to 24 h can.
        reachable_soc: The SOC that can be reached by the deadline, up to the target.
        binding_limit: None or, if the request cannot be met, the limit most to blame: "max_current",
            "min_voltage", "max_voltage", "min_temperature", "max_temperature" or "plating".
        baselines: The same request met by "cc" (one constant current), "cccv", and "wait-cc" (a rest, then
            the fastest constant current within the limits). Each has `feasible`, `broken_limits`,
            `currents`, `dt`, `trace` and `outcome`.
        weights: Of each mechanism in the objective.
        robust_cells: The number over which `plan_robust` has kept the limits; 0 for any other plan.
        reserve: The request's `Reserve`, or None. `outcome.reserve_soc` is the SOC at its time.
        earliest_reserve: The soonest that its SOC can be reached, in s; infinite if never, and None without.
        objective: "life" if the loss counts each kind of damage by its price in life, else "today".

    Example:
        >>> hurried = sj.plan(cell, state, sj.Request(deadline=1200.0, target_soc=0.8))
        >>> hurried.feasible, hurried.binding_limit, int(hurried.shortest_deadline / 60)
        (False, 'plating', 34)
    """

    shortest_deadline: float
    reachable_soc: float
    binding_limit: str | None
    baselines: dict[str, Charge]
    weights: dict[str, float]
    robust_cells: int = 0
    reserve: Reserve | None = None
    earliest_reserve: float | None = None
    objective: str = "today"

    @property
    def feasible(self) -> bool:
        """Whether the plan is on target by the deadline, with any reserve met, within every limit."""
        return self.binding_limit is None and super().feasible

    def plot(self) -> "Figure":
        """Draw the plan over its baselines. Limits are dotted, and a charge that fails is dashed.

        Returns:
            A matplotlib figure. A notebook shows it; in a script, call `matplotlib.pyplot.show()`.

        Example:
            >>> figure = sj.plan(cell, state, sj.Request(5400.0)).plot()
            >>> [text.get_text() for text in figure.legends[0].texts]
            ['CC', 'CC-CV', 'Wait, then CC', 'Plan']
        """
        looks = method_lines(self.baselines)
        charges = [(each, looks[name], name == "cc") for name, each in self.baselines.items()]
        charges.append((self, {"color": COLOURS["optimal"], "label": "Plan"}, True))
        lines = [(each, charge_line(look, bold=bold, feasible=each.feasible)) for each, look, bold in charges]
        with shown_figure() as figure:
            draw_charges(lines, _limits_of(self), f"Plan: {self._headline()}", self.reserve, figure)
        return figure

    def to_dataframe(self) -> "DataFrame":
        """`Trace.to_dataframe` of the plan's trace: a row for the end of each step.

        Example:
            >>> frame = sj.plan(cell, state, sj.Request(5400.0)).to_dataframe()
            >>> print(f"{frame['State of charge'].iloc[-1]:.2f} at {frame['Time [s]'].iloc[-1]:.0f} s")
            0.80 at 5400 s
        """
        return self.trace.to_dataframe()

    def _headline(self) -> str:
        reached = f"{float(self.outcome.final_soc):.1%} SOC in {format_duration(float(self.dt.sum()))}"
        if self.binding_limit is not None:
            return f"not feasible, because of the {self.binding_limit} limit; {reached}"
        return f"feasible, {reached}" if self.feasible else f"not feasible ({_failures(self)}); {reached}"

    def _summary(self) -> Summary:
        def row(label: str, charge: Charge) -> list[str]:
            outcome = charge.outcome
            return [
                label,
                f"{float(outcome.weighted_loss(self.weights)) / MILLIAMP_HOUR:#.3g}",
                f"{float(outcome.peak_current):.2f}",
                f"{1e3 * float(outcome.min_anode_potential):.1f}",
                "yes" if charge.feasible else f"no: {_failures(charge)}",
            ]

        table = [
            ["", "Ageing [mA.h]", "Peak [A]", "Min anode [mV]", "Feasible"],
            row("Plan", self),
            *(row(method_label(name), each) for name, each in self.baselines.items()),
        ]
        counts = (name if by == 1 else f"{by:g} × {name}" for name, by in self.weights.items() if by)
        loss = "life lost, priced in lithium," if self.objective == "life" else "loss"
        notes = [
            f"Ageing is the {loss} by the deadline to: {', '.join(counts) or 'nothing'}.",
            f"The shortest feasible deadline is {format_duration(self.shortest_deadline)}."
            if math.isfinite(self.shortest_deadline)
            else "No deadline up to 24 h is feasible.",
        ]
        if self.reserve is not None and self.earliest_reserve is not None:
            soonest = self.earliest_reserve
            notes.append(
                f"The reserve is {self.reserve.soc:.1%} by {format_duration(float(self.reserve.by))}, "
                f"and the plan has {self.outcome.reserve_soc:.1%} then. "
                + (
                    f"It needs {format_duration(soonest)}."
                    if math.isfinite(soonest)
                    else "It is out of reach."
                )
            )
        return Summary(self._headline(), table, notes)


def draw_charges(
    lines: Sequence[tuple[Charge, dict[str, Any]]],
    limits: Limits,
    title: str,
    reserve: Reserve | None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Each charge in its style of line, against the limits."""
    steps = [(Steps(each.trace.onset, each.trace, each.trace.profiles), line) for each, line in lines]
    mark = None if reserve is None else (float(reserve.by), float(reserve.soc))
    return draw_traces(steps, limits, title, figure, mark)


def _failures(charge: Charge) -> str:
    if fault := int(charge.outcome.fault):
        return Fault(fault).description
    return (
        ", ".join(charge.broken_limits) or f"short of {'reserve' if charge.outcome.on_target else 'target'}"
    )


def _limits_of(charge: Charge) -> Limits:
    """Recover the limits from a charge, which keeps no cell.

    Each limit lies its least margin beyond the trace's extreme.
    """
    margins, least = charge.outcome.margins, charge.outcome.min_anode_potential
    current, voltage, temperature, face = (
        np.append(getattr(charge.trace.onset, name), getattr(charge.trace, name))
        for name in ("current", "voltage", "core_temperature", "face_potential")
    )
    return Limits(
        max_current=current.max() + margins.max_current,
        min_voltage=voltage.min() - margins.min_voltage,
        max_voltage=voltage.max() + margins.max_voltage,
        min_temperature=temperature.min() - margins.min_temperature,
        max_temperature=temperature.max() + margins.max_temperature,
        plating_margin=least - margins.plating,
        plating_at_face=bool(face.min() == least),
    )
