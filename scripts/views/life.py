"""A life study as a JSON result, as tables and as CSV."""

import csv
import io
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

from spmet_jax import Advice, Fault, Life, ModelWarning, Routine
from spmet_jax.charging.limits import broken_names
from spmet_jax.formats.atomic import write_text
from spmet_jax.life.methods import DELAYED
from spmet_jax.life.shapes import AGES
from spmet_jax.life.strategy import ages
from spmet_jax.life.study import PERCENTILES, spread
from spmet_jax.planning.verification import TOLERANCES
from spmet_jax.quantities import format_clock
from spmet_jax.units import DAY, MILLIAMP_HOUR, YEAR, ZERO_CELSIUS
from spmet_scripts import output
from spmet_scripts.figures import plotting
from spmet_scripts.life_advice import LATE_CC, OPTIMISED
from spmet_scripts.views.charge import LIMIT_NAMES

Lives: TypeAlias = Mapping[str, Life]
"""By method."""

_USUAL = "at-once"
_NEARLY_AS_GOOD = 0.01  # of life
_ON_TARGET, _NEAR_ENOUGH = 0.995, 0.95  # of a day's charge


def summary(lives: Lives, days: int, stays: np.ndarray | None = None) -> dict[str, Any]:
    return {
        method: {
            "health": spread(life.final_health),
            "days_to_80": spread(life.days_to_80),
            "life_gained": {name: _median(life.gain_over(each)) for name, each in lives.items()},
            "life_gained_interval_90": {name: _interval(life, each) for name, each in lives.items()},
            "lithium_loss_mah": {
                name: lost.mean() / MILLIAMP_HOUR for name, lost in life.lithium_loss.items()
            },
            "anode_material_loss": life.anode_material_loss.mean(),
            "cathode_material_loss": life.cathode_material_loss.mean(),
            "film_growth_nm": 1e9 * life.film_growth.mean(),
            "cells_ended": int(np.sum(life.days_to_80 < days)),
            "min_anode_potential_mv": 1e3 * life.min_anode_potential.min(),
            "broken_limits": _broken_limits(life),
            "least_delivered": life.least_delivered.min(),
            "fault": Fault(life.fault.max()).description if life.fault.any() else None,
            "soc_missed": None if stays is None else life.soc_missed(stays).mean(),
            "simulated_days": life.simulated_days,
            "curve": {"days": life.days} | spread(life.health),
        }
        for method, life in lives.items()
    }


def advice_summary(advice: Advice) -> dict[str, Any]:
    nights = {
        (name, health): advice.night(health, kind)
        for kind, name in enumerate(advice.kinds)
        for health in ages(AGES)
    }
    return {
        "sentence": advice.sentence,
        "late_cc": advice.describe(advice.night(strategy=advice.constant)),
        "converged": advice.converged,
        "nights": [
            {
                "day": name,
                "health": round(health, 6),
                "start_soc": night.start_soc,
                "target_soc": night.target_soc,
            }
            | {"durations_s": night.durations, "currents_a": night.currents}
            for (name, health), night in nights.items()
        ],
    }


def _advice_lines(advice: dict[str, Any], study: dict[str, Any], is_free: bool) -> str:
    gain, interval = (study[OPTIMISED][key][LATE_CC] for key in ("life_gained", "life_gained_interval_90"))
    lines = [f"What to do: {advice['sentence']}"]
    if gain is not None:
        is_enough = gain < _NEARLY_AS_GOOD and not study[LATE_CC]["broken_limits"]
        said = f"{gain:+z.1%}" + f" ({_span(interval)})" * bool(interval)
        opening = "A simple habit is nearly as good" if is_enough else "The best simple habit is Late CC"
        habit = advice["late_cc"] + ", and change the target with age as above" * is_free
        lines.append(f"{opening}: {habit}. Optimising adds {said} of life to that.")
    return "\n".join(lines)


def sources_of_gain(lives: Lives) -> dict[str, Any]:
    """Timing moves the charger's own current to the deadline. Shaping is what the best method adds."""

    def gain(method: str, over: str) -> dict[str, Any]:
        if (
            lives[method].fault.any() or lives[over].fault.any()
        ):  # such a cell stops ageing, and so seems to last
            return {"gain": None, "interval_90": None}
        return {
            "gain": _median(lives[method].gain_over(lives[over])),
            "interval_90": _interval(lives[method], lives[over]),
        }

    best = max(lives, key=lambda method: gain(method, _USUAL)["gain"] or 0.0)
    return {
        "best": best,
        "total": gain(best, _USUAL),
        "timing": gain(DELAYED, _USUAL),
        "shaping": gain(best, DELAYED),
    }


def _median(values: np.ndarray) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).mean() >= 0.5 else None


def _interval(life: Life, other: Life) -> list[float] | None:
    """Of a typical cell's gain, over the sets of ageing parameters that the cell's fit allows."""
    if (
        life.draws is None
        or other.draws is None
        or _median(gains := life.draws.gain_over(other.draws)) is None
    ):
        return None
    return np.nanpercentile(gains, [5, 95]).tolist()


def _span(interval: list[float] | None) -> str | None:
    return None if interval is None else f"{100 * interval[0]:+z.1f} to {100 * interval[1]:+z.1f}"


def _verdict(sources: dict[str, Any], shaping: str) -> str | None:
    def said(part: dict[str, Any]) -> str:
        return f"{part['gain']:+.1%}" + (f" ({_span(part['interval_90'])})" if part["interval_90"] else "")

    if any(sources[part]["gain"] is None for part in ("total", "timing", "shaping")):
        return None
    return (
        f"The best is {plotting.LABELS[sources['best']]!r}, with {said(sources['total'])} of life. "
        f"Timing the charge gives {said(sources['timing'])}, and {shaping} {said(sources['shaping'])}."
    )


def unmet(result: dict[str, Any], unasked: Collection[str] = ()) -> str | None:
    """Where much of a method's charge had to be made up, the result is no longer that method's.

    That of a method which the user did not ask for is only warned of.
    """
    failures = {
        plotting.LABELS[method]: f"left the model's range ({each['fault']})"
        if each["fault"]
        else f"delivered as little as {each['least_delivered']:.1%} of a day's charge"
        for study in result["studies"].values()
        for method, each in study.items()
        if each["fault"] or (each["least_delivered"] < _NEAR_ENOUGH and method not in unasked)
    }
    if not failures:
        return None
    causes = "; ".join(f"{label} {failure}" for label, failure in failures.items())
    advice = "Allow more time, or use less."
    if list(failures) == [plotting.LABELS["policy"]]:
        advice = "The other methods can, and --policy none runs them alone."
    return f"Not every method can keep this routine: {causes}. {advice}"


def warn_of_limits(result: dict[str, Any]) -> None:
    for name, study in result["studies"].items():
        for method, each in study.items():
            problems = [f"passes its {LIMIT_NAMES[limit]} limit" for limit in each["broken_limits"]]
            if (least := each["min_anode_potential_mv"]) < 0:
                problems.append(f"may plate (anode at {least:.0f} mV)")
            if (share := each["least_delivered"]) < _ON_TARGET:
                problems.append(f"needs {1 - share:.1%} of a day's charge made up")
            if problems:
                message = (
                    f"{name}, {plotting.LABELS[method]}: before its end, some cell {' and '.join(problems)}."
                )
                warnings.warn(message, ModelWarning, stacklevel=2)


def views(result: dict[str, Any], routine: Routine, titles: Mapping[str, str]) -> list[Any]:
    celsius = sorted({round(each.temperature - ZERO_CELSIUS, 1) for each in routine.year})
    climate = " to ".join(f"{each:zg}" for each in dict.fromkeys([celsius[0], celsius[-1]]))
    use = "up to " * (len(set(routine.week)) > 1) + f"{routine.daily_use:.0%}"
    early = routine.reserve and f"{routine.reserve.soc:.0%} by {format_clock(routine.reserve.by)} and "
    headline = (
        f"{result['cells']:,} cells at {climate} °C, using {use} a day, plugged in at "
        f"{format_clock(routine.plug_in)} for {early or ''}{routine.target:.0%} by "
        f"{format_clock(routine.deadline)}."
    )
    tables: list[Any] = []
    targets = [night["target_soc"] for night in result["advice"]["nights"]] if result["advice"] else []
    is_free = any(abs(each - routine.target) > 0.005 for each in targets)
    shaping = "its shape and target" if is_free else "shaping it"
    for name, study in result["studies"].items():
        tables.append(_table(titles[name], study, result["days"], result["horizon_days"]))
        tables.append(
            _verdict(result["sources_of_gain"][name], shaping) if name in result["sources_of_gain"] else None
        )
        if result["advice"]:
            tables.append(_advice_lines(result["advice"], study, is_free))
    if stays := result["stays"]:
        tables.append(
            f"Of {stays['sessions']:,} stays, {stays['left_early']:.0%} ended early. Each is laid on "
            "the night as a share of the stated stay.\n"
            "The charge missed is the mean SOC below the method's own target on leaving."
        )
    caveat = (
        "Capacity, years and life are medians, with the 5th to 95th percentile; losses are means.\n"
        "An interval of life gained is of one typical cell: 90% of what its fit allows, if its laws hold.\n"
        "All is simulated: time to 80% reaches beyond any data, and so does any fast charge."
    )
    written = [f"Wrote {result[key]}." for key in ("out", "plot", "plan") if result[key]]
    return [headline, *tables, "\n".join([caveat, *written])]


def write_curves(studies: Mapping[str, Lives], path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["Study", "Method", "Time / d", *(f"Health {name} / 1" for name in PERCENTILES)])
    for number, (name, lives) in enumerate(studies.items(), 1):
        label = name if name[:1].isalnum() else number  # a spreadsheet would take "=…" for a formula
        for method, life in lives.items():
            for day, *healths in zip(life.days, *spread(life.health).values(), strict=True):
                writer.writerow(
                    [label, method, f"{day:g}", *("" if np.isnan(h) else f"{h:.6f}" for h in healths)]
                )
    write_text(path, text.getvalue())


def _broken_limits(life: Life) -> list[str]:
    """By more than `verify` allows. Plating is reported apart."""
    names = broken_names(jax.tree.map(np.min, life.margins), TOLERANCES)
    return [name for name in names if name != "plating"]


def _table(title: str, study: dict[str, Any], days: int, horizon: int) -> Any:
    def with_range(label: str, key: str, scale: float, style: str, missing: str) -> list[list[str]]:
        texts = [
            [missing if np.isnan(value) else format(scale * value, style) for value in each[key].values()]
            for each in study.values()
        ]
        return [[label, *(text[1] for text in texts)], ["", *(f"{text[0]} to {text[2]}" for text in texts)]]

    def row(label: str, style: str, key: str, part: str | None = None) -> list[Any]:
        values = (each[key] if part is None else each[key][part] for each in study.values())
        return [label, *(None if value is None else format(value, style) for value in values)]

    def gain_of_optimised() -> list[list[Any]]:
        gains, spans = (study[OPTIMISED][key] for key in ("life_gained", "life_gained_interval_90"))
        others = [None if method == OPTIMISED or gains[method] is None else method for method in study]
        rows = [["Life that Optimised adds", *(each and f"{gains[each]:+z.1%}" for each in others)]]
        return rows + [["  90% interval", *(each and _span(spans[each]) for each in others)]] * any(
            spans.values()
        )

    first = next(iter(study.values()))
    intervals = [_span(each["life_gained_interval_90"][_USUAL]) for each in study.values()]
    rows = [
        *with_range(f"Capacity on day {days:,}, %", "health", 100, ".2f", "<80"),
        *with_range("Years to 80%", "days_to_80", DAY / YEAR, ".2f", f">{horizon * DAY / YEAR:.3g}"),
        row("Life over charging at once", "+.1%", "life_gained", _USUAL),
        *([["  90% interval", *intervals]] if any(intervals) else []),
        row("Life over CC", "+.1%", "life_gained", "cc"),
        *(gain_of_optimised() if OPTIMISED in study else []),
        *([row("Charge missed, SOC", ".1%", "soc_missed")] if first["soc_missed"] is not None else []),
        *(
            row(f"Lithium lost to {name}, mAh", ".1f", "lithium_loss_mah", name)
            for name in first["lithium_loss_mah"]
        ),
        *(
            row(f"{side.capitalize()} material lost", ".2%", f"{side}_material_loss")
            for side in ("anode", "cathode")
            if first[f"{side}_material_loss"]
        ),
        row("Least anode potential, mV", ".1f", "min_anode_potential_mv"),
    ]
    return output.table(["", *(plotting.LABELS[method] for method in study)], rows, title=title)
