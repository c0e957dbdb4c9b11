"""`spmet fit`, given logs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import spmet_jax as sj
from spmet_jax.formats.logs import LogOptions, read_log
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output
from spmet_scripts.figures.replay import save_fit

if TYPE_CHECKING:
    from spmet_jax.fitting.calibrate import Comparison, Fit


def prepare(
    logs: Sequence[Path], hold_out: Sequence[Path], reading: LogOptions, ambient: float | None, aim: float
) -> Callable[..., "Fit"]:
    """Read the logs, and return their fit as a function of the cell and the choice of parameters.

    A log that is held out stays so, even if a wildcard also matches it.
    """
    left_out = {path.resolve(): path for path in hold_out}
    fitted_to = {path.resolve(): path for path in logs if path.resolve() not in left_out}
    measured, held_out = (
        [read_log(path, reading) for path in group.values()] for group in (fitted_to, left_out)
    )
    return lambda cell, **choice: sj.fit(
        cell, measured, held_out=held_out, ambient=ambient, aim=aim if aim > 0 else None, **choice
    )


def save_figure(done: "Fit", path: Path) -> None:
    save_fit(done.comparisons, path)


def scores(done: "Fit") -> dict[str, Any]:
    logs, origin = [_scores(comparison) for comparison in done.comparisons], done.cell.provenance
    return {
        "logs": logs,
        "current_range_a": origin.current_range,
        "temperature_range_k": origin.temperature_range,
    }


def views(result: dict[str, Any]) -> list[Any]:
    def number(value: float | None, digits: int, stopped: object = None) -> str | None:
        return None if value is None else f"{value:.{digits}f}" + "*" * bool(stopped)

    rows = [
        [
            each["log"].name + " (held out)" * each["held_out"],
            number(each["voltage_rmse_before_mv"], 1, each["fault_before"]),
            number(each["voltage_rmse_mv"], 1, each["fault"]),
            number(each["temperature_rmse_before_k"], 2, each["fault_before"]),
            number(each["temperature_rmse_k"], 2, each["fault"]),
            number(each["weight"], 1),
        ]
        for each in result["logs"]
    ]
    discharge, charge = result["current_range_a"]
    cold, hot = (kelvin - ZERO_CELSIUS for kelvin in result["temperature_range_k"])
    stopped = any(each["fault"] or each["fault_before"] for each in result["logs"])
    return [
        output.table(
            ["Log", "mV before", "mV after", "K before", "K after", "Weight"], rows, title="RMS errors"
        ),
        "* Over part of the log only: until the cell left the model's valid range.\n" * stopped
        + f"The logs cover {discharge:.3g} to {charge:.3g} A and {cold:.3g} to {hot:.3g} °C.",
    ]


def _scores(comparison: "Comparison") -> dict[str, Any]:
    from spmet_jax.fitting.replay import rms

    scores: dict[str, Any] = {
        "log": comparison.after.log.path,
        "held_out": comparison.held_out,
        "weight": comparison.weight,
    }
    for suffix, run in [("_before", comparison.before), ("", comparison.after)]:
        voltage = rms(run.voltage_error)
        scores[f"voltage_rmse{suffix}_mv"] = None if voltage is None else 1e3 * voltage
        scores[f"temperature_rmse{suffix}_k"] = rms(run.temperature_error)
        scores[f"share_of_log_scored{suffix}"] = run.share_scored
        scores[f"fault{suffix}"] = f"{run.fault.description} at {run.end_time:.0f} s" if run.fault else None
    return scores
