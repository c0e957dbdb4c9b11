"""A cell against storage and cycling tests, as `spmet simulate` reports it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from spmet_jax.display.ageing_tests import draw_cycling, draw_storage
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.reports.report import Facts, Hidden, Report, TableView, View, formatted
from spmet_jax.reports.simulation import SimulationReport
from spmet_jax.units import ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.fitting.ageing_scores import Predicted

RankCorrelation = Annotated[
    float | None,
    "Spearman's, of the conditions' measured and predicted loss of capacity. Null for fewer than three.",
]


class CyclingErrors(Report):
    """The errors in cycling."""

    capacity_rmse_points: Annotated[
        float | None, "The RMS error of capacity, in percentage points, down to 80% health."
    ]
    later_capacity_rmse_points: Annotated[float | None, "The same below 80%, or null."]
    loss_rmse_points: Annotated[
        dict[str, float | None], "By other measured loss, such as of lithium or of a material, its RMS error."
    ]
    cells: Annotated[int, "How many cells there are, and check-ups down to 80% and below it."]
    check_ups: int
    later_check_ups: int
    check_ups_not_reached: Annotated[
        int, "Those before which the model's cell wore out. The errors leave them out."
    ]

    def notes(self, rank_correlation: float | None) -> str:
        text = f"The errors cover {self.check_ups} check-ups down to 80% health."
        if self.later_check_ups:
            text += f" The last column is of capacity at the {self.later_check_ups} after that."
        if rank_correlation is not None:
            text += f"\nThe rank correlation of the conditions is {rank_correlation:.2f}."
        return text


class ConditionErrors(CyclingErrors):
    """Of one condition."""

    condition: Annotated[str, "Its name."]


def cycling_errors(tests: Sequence[CyclingTest], predicted: "Predicted") -> CyclingErrors:
    from spmet_jax.fitting.ageing_scores import cycling_error

    others = [
        name for name in predicted[0] if name != "capacity" and any(name in each.losses for each in tests)
    ]
    known = np.concatenate([np.isfinite(test.losses["capacity"]) for test in tests])
    in_life = np.concatenate([test.in_life for test in tests])
    worn_out = np.concatenate([np.isnan(model["capacity"]) for model in predicted])
    return CyclingErrors(
        capacity_rmse_points=cycling_error(tests, predicted),
        later_capacity_rmse_points=cycling_error(tests, predicted, later=True),
        loss_rmse_points={name: cycling_error(tests, predicted, name) for name in others},
        cells=len(tests),
        check_ups=int(np.sum(known & in_life)),
        later_check_ups=int(np.sum(known & ~in_life)),
        check_ups_not_reached=int(np.sum(known & in_life & worn_out)),
    )


def by_condition(tests: Sequence[CyclingTest], predicted: "Predicted") -> list[ConditionErrors]:
    def errors(condition: str) -> CyclingErrors:
        among = [index for index, test in enumerate(tests) if test.condition == condition]
        return cycling_errors([tests[index] for index in among], [predicted[index] for index in among])

    conditions = dict.fromkeys(test.condition for test in tests)
    return [ConditionErrors(**vars(errors(name)), condition=name) for name in conditions]


def cycling_table(entries: Sequence[tuple[str, CyclingErrors]], title: str) -> TableView:
    others = list(dict.fromkeys(name for _, each in entries for name in each.loss_rmse_points))

    def row(name: str, each: CyclingErrors) -> list[object]:
        errors = each.capacity_rmse_points, *map(each.loss_rmse_points.get, others)
        return [name[:40], each.cells, *map(points, [*errors, each.later_capacity_rmse_points])]

    header = ["Condition", "Cells", "Capacity", *(name.capitalize() for name in others), "Below 80%"]
    return TableView(header, [row(*entry) for entry in entries], title)


def points(value: float | None) -> str | None:
    return formatted(value, ".2f")


class CycledCell(Report):
    """Of a cycled cell."""

    cell: Annotated[str, "Its name, its condition, and the times of its check-ups."]
    condition: str
    time_s: np.ndarray
    measured_loss: Annotated[Mapping[str, np.ndarray], "By kind of loss, the share lost at each check-up."]
    predicted_loss: Mapping[str, np.ndarray]


class CyclingReport(SimulationReport, CyclingErrors):
    """Of cycling tests."""

    kind: Annotated[str, "`cycling`."] = "cycling"
    rank_correlation: RankCorrelation
    conditions: Annotated[list[ConditionErrors], "A list, with the errors of each condition."]
    tests: Annotated[list[CycledCell], "A list, with an entry for each cycled cell."]
    measured: Hidden[Sequence[CyclingTest]]

    def views(self) -> list[View]:
        entries = [*((each.condition, each) for each in self.conditions), ("All", self)]
        table = cycling_table(entries, f"{self.subject()}: RMS errors, in points")
        return [table, self.notes(self.rank_correlation), _wrote(self.plot)]

    def unmet(self) -> str | None:
        return _worn_out(self.check_ups_not_reached)

    def draw(self) -> "Figure":
        return draw_cycling(self.measured, [each.predicted_loss for each in self.tests])


def report_cycling(
    run: SimulationReport, tests: Sequence[CyclingTest], predicted: "Predicted"
) -> CyclingReport:
    from spmet_jax.fitting.ageing_scores import rank_correlation

    return CyclingReport(
        **vars(run),
        **vars(cycling_errors(tests, predicted)),
        rank_correlation=rank_correlation(tests, predicted),
        conditions=by_condition(tests, predicted),
        tests=[
            CycledCell(
                cell=test.cell,
                condition=test.condition,
                time_s=test.time,
                measured_loss=test.losses,
                predicted_loss=model,
            )
            for test, model in zip(tests, predicted, strict=True)
        ],
        measured=tests,
    )


class StoredCell(Report):
    quantity: str
    temperature_c: float
    soc: float
    rmse_points: float | None
    time_s: np.ndarray
    measured_loss: np.ndarray
    predicted_loss: np.ndarray


class StorageReport(SimulationReport):
    """Of storage tests."""

    kind: Annotated[str, "`storage`."] = "storage"
    capacity_rmse_points: Annotated[float | None, "RMS errors over all check-ups, in percentage points."]
    anode_material_rmse_points: float | None
    check_ups: Annotated[int, "How many there are, and before how many the cell wore out."]
    check_ups_not_reached: int
    series: Annotated[list[StoredCell], "A list, with an entry for each test."]
    measured: Hidden[Sequence[StorageSeries]]

    def views(self) -> list[View]:
        errors = {"Capacity": self.capacity_rmse_points, "Anode material": self.anode_material_rmse_points}
        shown = {name: points(error) for name, error in errors.items()}
        return [Facts(shown, f"{self.subject()}: RMS errors, in points"), _wrote(self.plot)]

    def unmet(self) -> str | None:
        return _worn_out(self.check_ups_not_reached)

    def draw(self) -> "Figure":
        return draw_storage(self.measured, [each.predicted_loss for each in self.series])


def report_storage(
    run: SimulationReport, series: Sequence[StorageSeries], predicted: Sequence[np.ndarray]
) -> StorageReport:
    from spmet_jax.fitting.ageing_scores import storage_error

    return StorageReport(
        **vars(run),
        capacity_rmse_points=storage_error(series, predicted, "capacity"),
        anode_material_rmse_points=storage_error(series, predicted, "anode_material"),
        check_ups=sum(len(each.time) for each in series),
        check_ups_not_reached=sum(int(np.isnan(each).sum()) for each in predicted),
        series=[
            StoredCell(
                quantity=each.quantity,
                temperature_c=each.temperature - ZERO_CELSIUS,
                soc=each.soc,
                rmse_points=storage_error([each], [model], each.quantity),
                time_s=each.time,
                measured_loss=each.loss,
                predicted_loss=model,
            )
            for each, model in zip(series, predicted, strict=True)
        ],
        measured=series,
    )


def _worn_out(missed: int) -> str | None:
    message = f"The cell wears out before {missed} of the check-ups, and the errors leave those out."
    return message if missed else None


def _wrote(plot: Path | None) -> str | None:
    return f"Wrote {plot}." if plot else None
