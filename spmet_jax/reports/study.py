"""A life study, as `spmet life` reports it."""

import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from spmet_jax.display.fade import draw_studies
from spmet_jax.display.style import LABELS
from spmet_jax.errors import ModelWarning
from spmet_jax.quantities import format_clock
from spmet_jax.reports.advice import OPTIMISED, AdviceReport, report_advice
from spmet_jax.reports.lives import USUAL, GainSources, MethodReport, report_methods, sources_of_gain, span
from spmet_jax.reports.report import Hidden, Report, TableView, View, formatted
from spmet_jax.units import DAY, YEAR, ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax import Advice, Life, Routine

_NEAR_ENOUGH = 0.95  # of a day's charge
_LAWS = {
    "lgm50t": "calibrated to storage and cycling",
    "lgm50-storage": "calibrated to storage alone",
    "lgm50": "the paper's SEI law alone",
}
_CAVEATS = (
    "Capacity, years and life are medians, with the 5th to 95th percentile; losses are means.",
    "An interval of life gained is of one typical cell: 90% of what its fit allows, if its laws hold.",
    "All is simulated: time to 80% reaches beyond any data, and so does any fast charge.",
)


class StaysReport(Report):
    sessions: int
    left_early: float


class StudyReport(Report):
    """Of the study."""

    studies: Annotated[
        dict[str, dict[str, MethodReport]],
        "By cell and then by method, the figures below. The methods are `cc`, `cccv`, `wait-cc`, `at-once`, "
        "`delayed`, `policy`, `map`, `optimised`, `late-cc`, `ready-75` and `ready-50`.",
    ]
    sources_of_gain: Annotated[dict[str, GainSources], "By cell, the gain of the best method, in two parts."]
    routine: Annotated[
        dict[str, Any],
        "The days, as in their file: `plug_in`, `deadline`, `target`, `temperature` and `charger`; each "
        "`use` with `at`, `duration`, `charge`, `days` and `profile`; the `spread` of `temperature_k`, `use` "
        "and `ageing`; each `season` with `name`, `months`, `temperature` and `outdoors`; and any `reserve` "
        "with `soc` and `by`.",
    ]
    advice: Annotated[AdviceReport | None, "Null without `--optimise`."]
    stays: Annotated[StaysReport | None, "With `--stays`, their count and the share that ended early."]
    days: Annotated[int, "The study's size."]
    cells: int
    horizon_days: int
    out: Annotated[Path | None, "The files written, or null."] = None
    plot: Path | None = None
    plan: Path | None = None
    unasked: Hidden[Collection[str]] = ()  # methods whose shortfall is only warned of
    daily: Hidden["Routine"]
    lives: Hidden[Mapping[str, Mapping[str, "Life"]]]
    stayed: Hidden[np.ndarray | None]

    def views(self) -> list[View]:
        shown: list[View] = [self._headline()]
        is_free = self.advice is not None and self.advice.moves_target(self.daily.target)
        for name, study in self.studies.items():
            shown.append(_table(_title(name), study, self.days, self.horizon_days))
            if sources := self.sources_of_gain.get(name):
                shown.append(sources.verdict("choosing its currents" + " and target" * is_free))
            if self.advice:
                shown.append(self.advice.lines(study, self.daily.target))
        if self.stays:
            shown.append(
                f"Of {self.stays.sessions:,} stays, {self.stays.left_early:.0%} ended early. Each is laid on "
                "the night as a share of the stated stay.\n"
                "The charge missed is the mean SOC below the method's own target on leaving."
            )
        files = (f"Wrote {path}." for path in (self.out, self.plot, self.plan) if path)
        return [*shown, "\n".join([*_CAVEATS, *files])]

    def unmet(self) -> str | None:
        """Where much of a method's charge had to be made up, the result is no longer that method's."""
        failures = {
            method: f"left the model's range ({each.fault})"
            if each.fault
            else f"delivered as little as {each.least_delivered:.1%} of a day's charge"
            for study in self.studies.values()
            for method, each in study.items()
            if each.fault or (each.least_delivered < _NEAR_ENOUGH and method not in self.unasked)
        }
        if not failures:
            return None
        causes = "; ".join(f"{LABELS[method]} {failure}" for method, failure in failures.items())
        advice = "Allow more time, or use less."
        if list(failures) == ["policy"]:
            advice = "The other methods can, and --policy none runs them alone."
        return f"Not every method can keep this routine: {causes}. {advice}"

    def warn_of_limits(self) -> None:
        for name, study in self.studies.items():
            for method, each in study.items():
                if problems := each.problems():
                    message = f"{name}, {LABELS[method]}: before its end, some cell {' and '.join(problems)}."
                    warnings.warn(message, ModelWarning, stacklevel=2)

    def draw(self) -> "Figure":
        def point(life: "Life", usual: "Life", stayed: np.ndarray) -> tuple[float, float]:
            return life.soc_missed(stayed).mean(), float(np.median(life.gain_over(usual)))

        fleets = {_title(name): lives for name, lives in self.lives.items()}
        trade_offs = {
            title: {method: point(life, lives[USUAL], self.stayed) for method, life in lives.items()}
            for title, lives in fleets.items()
            if self.stayed is not None
        }
        return draw_studies(fleets, self.days, trade_offs)

    def _headline(self) -> str:
        routine = self.daily
        celsius = sorted({round(each.temperature - ZERO_CELSIUS, 1) for each in routine.year})
        climate = " to ".join(f"{each:zg}" for each in dict.fromkeys([celsius[0], celsius[-1]]))
        use = "up to " * (len(set(routine.week)) > 1) + f"{routine.daily_use:.0%}"
        early = routine.reserve and f"{routine.reserve.soc:.0%} by {format_clock(routine.reserve.by)} and "
        return (
            f"{self.cells:,} cells at {climate} °C, using {use} a day, plugged in at "
            f"{format_clock(routine.plug_in)} for {early or ''}{routine.target:.0%} by "
            f"{format_clock(routine.deadline)}."
        )


def report_study(
    routine: "Routine",
    lives: Mapping[str, Mapping[str, "Life"]],
    days: int,
    horizon: int,
    advice: "Advice | None" = None,
    stayed: np.ndarray | None = None,
) -> StudyReport:
    """`lives` is by cell and then by method."""
    first = next(life for each in lives.values() for life in each.values())
    return StudyReport(
        studies={name: report_methods(each, days, stayed) for name, each in lives.items()},
        sources_of_gain={name: sources_of_gain(each) for name, each in lives.items() if "delayed" in each},
        routine=routine.model_dump(mode="json"),
        advice=report_advice(advice) if advice else None,
        stays=None if stayed is None else StaysReport(sessions=len(stayed), left_early=(stayed < 1).mean()),
        days=days,
        cells=len(first.days_to_80),
        horizon_days=max(days, horizon),
        daily=routine,
        lives=lives,
        stayed=stayed,
    )


def _title(cell: str) -> str:
    return f"{cell}: {_LAWS[cell]}" if cell in _LAWS else cell


def _table(title: str, study: Mapping[str, MethodReport], days: int, horizon: int) -> TableView:
    def row(label: str, form: str, read: Callable[..., float | None], *more: str) -> list[str | None]:
        return [label, *(formatted(read(each, *more), form) for each in study.values())]

    def with_range(label: str, key: str, scale: float, missing: str) -> list[list[str | None]]:
        texts = [
            [missing if np.isnan(value) else f"{scale * value:.2f}" for value in getattr(each, key)]
            for each in study.values()
        ]
        return [[label, *(text[1] for text in texts)], ["", *(f"{text[0]} to {text[2]}" for text in texts)]]

    first = next(iter(study.values()))
    rows = with_range(f"Capacity on day {days:,}, %", "health", 100, "<80")
    rows += with_range("Years to 80%", "days_to_80", DAY / YEAR, f">{horizon * DAY / YEAR:.3g}")
    rows.append(row("Life over charging at once", "+.1%", lambda each: each.life_gained[USUAL]))
    if any(intervals := [span(each.life_gained_interval_90[USUAL]) for each in study.values()]):
        rows.append(["  90% interval", *intervals])
    rows.append(row("Life over CC", "+.1%", lambda each: each.life_gained["cc"]))
    if best := study.get(OPTIMISED):
        gains = {method: gain for method, gain in best.life_gained.items() if method != OPTIMISED}
        rows.append(["Life that Optimised adds", *(formatted(gains.get(each), "+z.1%") for each in study)])
        if any(best.life_gained_interval_90.values()):
            spans = {
                each: span(best.life_gained_interval_90[each]) for each in gains if gains[each] is not None
            }
            rows.append(["  90% interval", *map(spans.get, study)])
    if first.soc_missed is not None:
        rows.append(row("Charge missed, SOC", ".1%", getattr, "soc_missed"))
    for name in first.lithium_loss_mah:
        rows.append(
            row(f"Lithium lost to {name}, mAh", ".1f", lambda each, of: each.lithium_loss_mah[of], name)
        )
    for side in ("anode", "cathode"):
        if getattr(first, key := f"{side}_material_loss"):
            rows.append(row(f"{side.capitalize()} material lost", ".2%", getattr, key))
    rows.append(row("Least anode potential, mV", ".1f", getattr, "min_anode_potential_mv"))
    return TableView(["", *(LABELS[method] for method in study)], rows, title)
