"""Fitted parameters, and the errors of a fit to logs, as `spmet fit` reports them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from spmet_jax.display.logs import draw_fit
from spmet_jax.reports.report import Hidden, Report, TableView, View
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.fitting.ageing import AgeingFit
    from spmet_jax.fitting.calibrate import Comparison, Fit
    from spmet_jax.fitting.replay import Replay


class ParameterReport(Report):
    name: str
    unit: str
    initial: float
    value: float
    interval_95: tuple[float, float]
    bounds: tuple[float, float]
    determined: bool
    at_bound: bool


class FitReport(Report):
    """In every result."""

    cell: Annotated[str, "The cell that it started from, and the file written."]
    out: Path
    converged: Annotated[bool, "Whether the search ended by itself."]
    parameters: Annotated[list[ParameterReport], "A list, with an entry for each."]
    undetermined: Annotated[list[str], "The names of those that the data do not determine."]

    def views(self) -> list[View]:
        rows = [
            [
                each.name + "†" * each.at_bound,
                f"{each.initial:.3g}",
                f"{each.value:.3g}",
                "{:.3g} to {:.3g}".format(*each.interval_95),
                each.unit,
            ]
            for each in self.parameters
        ]
        footnote = "† At a bound of its range.\n" * any(each.at_bound for each in self.parameters)
        return [
            TableView(["Parameter", "Before", "After", "95% interval", "Unit"], rows),
            f"{footnote}Not determined by these data: {', '.join(self.undetermined) or 'none'}.",
            f"Wrote {self.out}.",
        ]


def report_parameters(done: "Fit | AgeingFit", cell: str, out: Path) -> FitReport:
    parameters = [
        ParameterReport(
            name=each.parameter.path,
            unit=each.parameter.unit,
            initial=each.parameter.initial,
            value=each.value,
            interval_95=(each.low, each.high),
            bounds=(each.parameter.low, each.parameter.high),
            determined=each.determined,
            at_bound=each.at_bound,
        )
        for each in done.estimates
    ]
    undetermined = [each.name for each in parameters if not each.determined]
    return FitReport(
        cell=cell, out=out, converged=done.converged, parameters=parameters, undetermined=undetermined
    )


class LogErrors(Report):
    """Of one log."""

    log: Annotated[Path, "Its file, whether it was only scored, and its weight in the fit."]
    held_out: bool
    weight: float | None
    voltage_rmse_before_mv: Annotated[
        float | None, "RMS errors, before and after the fit. Null without that measurement."
    ]
    voltage_rmse_mv: float | None
    temperature_rmse_before_k: float | None
    temperature_rmse_k: float | None
    fault_before: Annotated[str | None, "Why and when the cell left the model's valid range, or null."]
    fault: str | None
    share_of_log_scored_before: Annotated[float, "The share of its rows until then."]
    share_of_log_scored: float

    def row(self) -> list[str | None]:
        def number(value: float | None, digits: int, stopped: object = None) -> str | None:
            return None if value is None else f"{value:.{digits}f}" + "*" * bool(stopped)

        return [
            self.log.name + " (held out)" * self.held_out,
            number(self.voltage_rmse_before_mv, 1, self.fault_before),
            number(self.voltage_rmse_mv, 1, self.fault),
            number(self.temperature_rmse_before_k, 2, self.fault_before),
            number(self.temperature_rmse_k, 2, self.fault),
            number(self.weight, 1),
        ]


class LogFitReport(FitReport):
    """Of logs."""

    logs: Annotated[list[LogErrors], "A list, with an entry for each."]
    current_range_a: Annotated[tuple[float, ...], "What the fitted logs cover."]
    temperature_range_k: tuple[float, ...]
    comparisons: Hidden[Sequence["Comparison"]]

    def views(self) -> list[View]:
        discharge, charge = self.current_range_a
        cold, hot = (kelvin - ZERO_CELSIUS for kelvin in self.temperature_range_k)
        stopped = any(each.fault or each.fault_before for each in self.logs)
        header = ["Log", "mV before", "mV after", "K before", "K after", "Weight"]
        return [
            TableView(header, [each.row() for each in self.logs], "RMS errors"),
            "* Over part of the log only: until the cell left the model's valid range.\n" * stopped
            + f"The logs cover {discharge:.3g} to {charge:.3g} A and {cold:.3g} to {hot:.3g} °C.",
            *super().views(),
        ]

    def draw(self) -> "Figure":
        return draw_fit(self.comparisons)


def report_log_fit(done: "Fit", cell: str, out: Path) -> LogFitReport:
    return LogFitReport(
        **vars(report_parameters(done, cell, out)),
        logs=[_errors(each) for each in done.comparisons],
        current_range_a=done.cell.provenance.current_range or (),
        temperature_range_k=done.cell.provenance.temperature_range or (),
        comparisons=done.comparisons,
    )


def _errors(comparison: "Comparison") -> LogErrors:
    from spmet_jax.fitting.replay import rms

    def millivolts(run: "Replay") -> float | None:
        return None if (volts := rms(run.voltage_error)) is None else 1e3 * volts

    def fault(run: "Replay") -> str | None:
        return f"{run.fault.description} at {run.end_time:.0f} s" if run.fault else None

    before, after = comparison.before, comparison.after
    return LogErrors(
        log=after.log.path,
        held_out=comparison.held_out,
        weight=comparison.weight,
        voltage_rmse_before_mv=millivolts(before),
        voltage_rmse_mv=millivolts(after),
        temperature_rmse_before_k=rms(before.temperature_error),
        temperature_rmse_k=rms(after.temperature_error),
        fault_before=fault(before),
        fault=fault(after),
        share_of_log_scored_before=before.share_scored,
        share_of_log_scored=after.share_scored,
    )
