"""The parts that every report on a charge shares: its request, its limits and its figures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np

from spmet_jax.quantities import format_celsius, format_duration
from spmet_jax.reports.report import Report, TableView
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from spmet_jax import Arrival, Request, State
    from spmet_jax.planning.cell_setup import Setup
    from spmet_jax.planning.charge import Charge
    from spmet_jax.planning.verification import Verdict

LIMIT_NAMES = {
    "max_current": "current",
    "max_voltage": "voltage",
    "min_voltage": "lower voltage",
    "max_temperature": "temperature",
    "min_temperature": "lower temperature",
    "plating": "plating",
}


class RideReport(Report):
    discharge_a: float
    duration_s: float


class ReserveReport(Report):
    soc: float
    by_s: float


class RequestReport(Report):
    """The request."""

    cell: Annotated[str, "What was charged. Health is the share of the capacity that is left."]
    model: str
    health: float
    deadline_s: Annotated[float, "What was asked."]
    start_soc: float
    target_soc: float
    ambient_temperature_c: float
    start_temperature_c: Annotated[float, "That of the cell's core at plug-in."]
    ride: Annotated[RideReport | None, "A ride that ends at plug-in, or null."]
    reserve: Annotated[ReserveReport | None, "The least SOC by an earlier time, or null."]

    def title(self, *, robust: bool = False) -> str:
        worn = "" if self.health == 1 else f" at {self.health:.0%} health"
        ride, reserve, warmth = self.ride, self.reserve, self.start_temperature_c
        more = []
        if abs(warmth - self.ambient_temperature_c) > 0.05:
            more.append(f"plugged in at {format_celsius(warmth)}")
        if ride:
            more.append(f"after {ride.discharge_a:.3g} A for {format_duration(ride.duration_s)}")
        if reserve:
            more.append(f"at least {reserve.soc:.1%} by {format_duration(reserve.by_s)}")
        usual = (
            f"{self.cell}{' (DFN)' * (self.model == 'dfn')}{worn}{', robust' * robust}, "
            f"{self.start_soc:.1%} to {self.target_soc:.1%} "
            f"in {format_duration(self.deadline_s)} at {format_celsius(self.ambient_temperature_c)}"
        )
        return f"{usual}; {', '.join(more)}" if more else usual


def report_request(cell: str, setup: "Setup", start: "State | Arrival", request: "Request") -> RequestReport:
    from spmet_jax.charging.arrival import Arrival, state_of
    from spmet_jax.physics.models import model_name

    state, reserve = state_of(setup.cell, start), request.reserve
    ride = start.ride if isinstance(start, Arrival) else None
    return RequestReport(
        cell=cell,
        model=model_name(setup.fresh.model),
        health=setup.health,
        deadline_s=float(request.deadline),
        start_soc=float(state.soc),
        target_soc=float(request.target_soc),
        ambient_temperature_c=round(float(state.ambient_temperature) - ZERO_CELSIUS, 3),
        start_temperature_c=round(float(state.core_temperature) - ZERO_CELSIUS, 3),
        ride=RideReport(discharge_a=ride[0], duration_s=ride[1]) if ride else None,
        reserve=ReserveReport(soc=float(reserve.soc), by_s=float(reserve.by)) if reserve else None,
    )


class ChargeFigures(Report):
    """The figures of a charge."""

    sei_loss_mah: Annotated[
        float, "The lithium lost to the mechanism named `sei` by the deadline, and the SOC then."
    ]
    final_soc: float
    min_anode_potential_mv: Annotated[float, "The extremes reached during the charge."]
    max_current_a: float
    max_voltage_v: float
    max_core_temperature_c: float
    min_core_temperature_c: float
    reserve_soc: Annotated[float | None, "The SOC when the reserve is due, and if it is enough; or null."]
    reserve_met: bool | None
    broken_limits: Annotated[list[str], f"A list of any of {', '.join(f'`{each}`' for each in LIMIT_NAMES)}."]
    fault: Annotated[str | None, "Why the model stopped early, or null."]

    def problems(self) -> str:
        names = [LIMIT_NAMES[name] for name in self.broken_limits]
        listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
        problems = [f"breaks the {listed} limit{'s' * (len(names) > 1)}"] if names else []
        if self.fault:
            problems.append(f"stops early ({self.fault})")
        elif self._misses_target():
            problems.append(f"ends at {self.final_soc:.1%}")
        if self.reserve_met is False and not self.fault:
            problems.append(f"has only {self.reserve_soc:.1%} when the reserve is due")
        return ", and ".join(problems)

    def _misses_target(self) -> bool:
        return False


class JudgedCharge(ChargeFigures):
    """Whether a charge meets the request."""

    feasible: Annotated[bool, "On target by the deadline, with any reserve met, within every limit."]
    on_target: Annotated[bool, "Whether it reaches the target."]

    def _misses_target(self) -> bool:
        return not self.on_target


class WeighedCharge(JudgedCharge):
    """What a charge costs."""

    weighted_loss_mah: Annotated[
        float,
        "The value of the objective. For lgm50 that is the SEI. For `life`, it is the lost lithium that "
        "would shorten life as much.",
    ]


class VerdictReport(ChargeFigures):
    """The DFN's verdict."""

    verified: Annotated[bool, "Whether the DFN ran to the end within the limits, and met any reserve."]
    judge: Annotated[str, "Whose DFN it was: `pybamm` or `spmet-jax`."]

    @property
    def judge_name(self) -> str:
        from spmet_jax.planning.verification import JUDGES

        return JUDGES[self.judge]

    def conclusion(self) -> str:
        if not self.verified:
            return f"{self.judge_name} disagrees: the plan {self.problems()}."
        lowest = self.min_anode_potential_mv
        plating = "no plating" if lowest >= 0 else f"{lowest:.1f} mV, within tolerance but with no margin,"
        return (
            f"{self.judge_name} agrees: {plating} at the separator, and no limit broken. It has the "
            "plan's own parameters, so this checks the equations, and not how well the cell is known."
        )


def report_judged(charge: "Charge") -> JudgedCharge:
    figures = _figures(charge)
    return JudgedCharge(**vars(figures), feasible=charge.feasible, on_target=bool(charge.outcome.on_target))


def report_weighed(charge: "Charge", weights: Mapping[str, float]) -> WeighedCharge:
    loss = float(charge.outcome.weighted_loss(weights)) / MILLIAMP_HOUR
    return WeighedCharge(**vars(report_judged(charge)), weighted_loss_mah=loss)


def report_verdict(verdict: "Verdict") -> VerdictReport:
    figures = _figures(verdict, "solver failed" if verdict.judge == "pybamm" else None)
    return VerdictReport(**vars(figures), verified=verdict.agrees, judge=verdict.judge)


def _figures(charge: "Charge", any_fault: str | None = None) -> ChargeFigures:
    from spmet_jax.physics.reading import Fault

    outcome, trace, fault = charge.outcome, charge.trace, Fault(int(charge.outcome.fault))
    temperatures = np.append(trace.onset.core_temperature, trace.core_temperature)
    return ChargeFigures(
        sei_loss_mah=float(outcome.sei_loss) / MILLIAMP_HOUR,
        final_soc=float(outcome.final_soc),
        min_anode_potential_mv=1e3 * float(outcome.min_anode_potential),
        max_current_a=float(outcome.peak_current),
        max_voltage_v=float(max(trace.voltage.max(), trace.onset.voltage.max())),
        max_core_temperature_c=float(temperatures.max()) - ZERO_CELSIUS,
        min_core_temperature_c=float(temperatures.min()) - ZERO_CELSIUS,
        reserve_soc=None if outcome.reserve_soc is None else float(outcome.reserve_soc),
        reserve_met=None if outcome.reserve_met is None else bool(outcome.reserve_met),
        broken_limits=charge.broken_limits,
        fault=(any_fault or fault.description) if fault else None,
    )


class LimitsReport(Report):
    max_current_a: float
    max_voltage_v: float
    max_core_temperature_c: float
    min_core_temperature_c: float
    min_anode_potential_mv: float
    plating_at: str

    def beside(self, ours: ChargeFigures, dfn: ChargeFigures | None = None) -> TableView:
        """How near a charge comes to each limit."""
        rows, where = [], "separator" if self.plating_at == "face" else self.plating_at
        for label, key, digits, sign in (
            ("Current, A", "max_current_a", 2, 1),
            ("Voltage, V", "max_voltage_v", 3, 1),
            ("Core temperature, °C", "max_core_temperature_c", 1, 1),
            (f"Anode potential ({where}), mV", "min_anode_potential_mv", 1, -1),
        ):
            limit, reached, *in_dfn = (getattr(each, key) for each in (self, ours, dfn) if each)
            values = [limit, reached, sign * (limit - reached), *in_dfn]
            rows.append([label, *(f"{value:z.{digits}f}" for value in values)])
        return TableView(["", "Limit", "Reached", "Margin", *(["In the DFN"] if dfn else [])], rows)


def report_limits(setup: "Setup") -> LimitsReport:
    limits = setup.planning_cell.limits
    return LimitsReport(
        max_current_a=float(limits.max_current),
        max_voltage_v=float(limits.max_voltage),
        max_core_temperature_c=float(limits.max_temperature) - ZERO_CELSIUS,
        min_core_temperature_c=round(float(limits.min_temperature) - ZERO_CELSIUS, 3) + 0.0,
        min_anode_potential_mv=1e3 * float(limits.plating_margin),
        plating_at="face" if limits.plating_at_face else "average",
    )


class OptimisedCharge(RequestReport, WeighedCharge):
    """What was minimised, and within which limits."""

    objective: Annotated[
        str, "`life`, the life that the damage costs; or `today`, the capacity lost by the deadline."
    ]
    weights: Annotated[dict[str, float], "By mechanism, its weight in the objective."]
    limits: Annotated[LimitsReport, "Those planned to."]

    @property
    def loss_name(self) -> str:
        if self.objective == "life":
            return "life cost"
        return "SEI" if self.weights == {"sei": 1} else "weighted loss"

    def objective_line(self) -> str:
        weights, loss = self.weights, self.loss_name
        if loss == "SEI":
            return "The objective is today's loss: the lithium that SEI takes by the deadline."
        text = "The objective is today's loss."
        if self.objective == "life":
            text = "The objective is life: damage counts as the lost lithium that would shorten life as much."
            if self.weighted_loss_mah < 0:
                text += " A cost below zero means that this damage spares more later, so compare differences."
        if len(weights) > 2 and set(weights.values()) == {1}:
            return f"{text} The {loss} counts these alike: {', '.join(weights)}."
        terms = " + ".join(f"{weight:g} × {name}" for name, weight in weights.items())
        return f"{text} The {loss} is {terms or 'zero'}."

    def reserve_line(self) -> str | None:
        if self.reserve is None:
            return None
        return f"After {format_duration(self.reserve.by_s)} the cell is at {self.reserve_soc:.1%}."


def cold_remedy(limit_celsius: float, coldest_celsius: float) -> str:
    """What the lower temperature limit is, and a value that would move it far enough."""
    enough = max(min(coldest_celsius, limit_celsius) - 5, -60)
    return (
        f"The lower temperature limit forbids charging below {round(limit_celsius, 2):zg} °C. If the cell's "
        f"maker allows it, lower the limit with --min-temperature, as in --min-temperature={enough:z.0f}C."
    )
