"""The errors of a fit to storage and cycling tests, as `spmet fit` reports them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from spmet_jax.display.ageing_tests import draw_cycling, draw_storage
from spmet_jax.measured.storage import QUANTITIES
from spmet_jax.reports.ageing import (
    ConditionErrors,
    CyclingErrors,
    RankCorrelation,
    by_condition,
    cycling_errors,
    cycling_table,
    points,
)
from spmet_jax.reports.fits import FitReport, report_parameters
from spmet_jax.reports.report import Hidden, InJson, Report, TableView, View
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.fitting.ageing import AgeingFit, StorageComparison

_HeldOut = Annotated[bool, "Whether these tests were only scored."]


class StorageErrors(Report):
    quantity: str
    held_out: bool
    tests: int
    rmse_before_points: float | None
    rmse_points: float | None


class SeriesErrors(StorageErrors):
    temperature_c: float
    soc: float


class FittedCycling(CyclingErrors):
    """Of all the fitted tests, or of all held out."""

    held_out: _HeldOut
    capacity_rmse_before_points: Annotated[float | None, "The error of capacity before the fit."]
    rank_correlation: RankCorrelation


class FittedCondition(ConditionErrors):
    """A condition's part in the fit."""

    held_out: _HeldOut


class AgeingFitReport(FitReport):
    """Of ageing tests."""

    storage: Annotated[
        list[StorageErrors], "For each quantity, fitted or held out, its errors in percentage points."
    ]
    series: Annotated[list[SeriesErrors], "The same for each storage test."]
    cycling: Annotated[
        list[FittedCycling] | None,
        InJson.unless_none,
        "Only with cycling tests: lists of the errors over them all, and of each condition.",
    ]
    conditions: Annotated[list[FittedCondition] | None, InJson.unless_none]
    done: Hidden["AgeingFit"]

    def views(self) -> list[View]:
        shown: list[View] = []
        if self.storage:
            rows = [
                [
                    _marked(each.quantity.replace("_", " ").capitalize(), each.held_out),
                    each.tests,
                    points(each.rmse_before_points),
                    points(each.rmse_points),
                ]
                for each in self.storage
            ]
            shown.append(
                TableView(["Loss of", "Tests", "Before", "After"], rows, "Storage: RMS errors, in points")
            )
        if self.cycling and self.conditions:
            entries = [
                *((_marked(each.condition[:29], each.held_out), each) for each in self.conditions),
                *((_marked("All", each.held_out), each) for each in self.cycling),
            ]
            first = self.cycling[0]
            shown += [
                cycling_table(entries, "Cycling: RMS errors, in points"),
                first.notes(first.rank_correlation),
            ]
        return [*shown, *super().views()]

    def draw(self) -> "Figure":
        """Of the cycling tests if there are any."""
        if cycled := self.done.cycling:
            tests, _, after, _ = zip(*cycled, strict=True)
            return draw_cycling(tests, after, {each.test for each in cycled if each.held_out})
        series, _, after, _ = zip(*self.done.storage, strict=True)
        return draw_storage(series, after, {each.series for each in self.done.storage if each.held_out})


def report_ageing_fit(done: "AgeingFit", cell: str, out: Path) -> AgeingFitReport:
    from spmet_jax.fitting.ageing_scores import cycling_error, rank_correlation

    cycling, conditions = [], []
    for held_out in (False, True):
        if group := [each for each in done.cycling if each.held_out == held_out]:
            tests, before, after, _ = zip(*group, strict=True)
            cycling.append(
                FittedCycling(
                    **vars(cycling_errors(tests, after)),
                    held_out=held_out,
                    capacity_rmse_before_points=cycling_error(tests, before),
                    rank_correlation=rank_correlation(tests, after),
                )
            )
            conditions += [
                FittedCondition(**vars(each), held_out=held_out) for each in by_condition(tests, after)
            ]
    stored = [
        [each for each in done.storage if (each.series.quantity, each.held_out) == (quantity, held_out)]
        for quantity in QUANTITIES
        for held_out in (False, True)
    ]
    return AgeingFitReport(
        **vars(report_parameters(done, cell, out)),
        storage=[_storage_errors(each) for each in stored if each],
        series=[
            SeriesErrors(
                **vars(_storage_errors([each])),
                temperature_c=each.series.temperature - ZERO_CELSIUS,
                soc=each.series.soc,
            )
            for each in done.storage
        ],
        cycling=cycling or None,
        conditions=conditions or None,
        done=done,
    )


def _storage_errors(among: Sequence["StorageComparison"]) -> StorageErrors:
    from spmet_jax.fitting.ageing_scores import storage_error

    series, before, after, held_out = zip(*among, strict=True)
    quantity = series[0].quantity
    return StorageErrors(
        quantity=quantity,
        held_out=held_out[0],
        tests=len(among),
        rmse_before_points=storage_error(series, before, quantity),
        rmse_points=storage_error(series, after, quantity),
    )


def _marked(name: str, held_out: bool) -> str:
    return name + " (held out)" * held_out
