"""A cell against storage and cycling tests, as JSON and as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spmet_jax.fitting.ageing_scores import Predicted, cycling_error, rank_correlation, storage_error
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.storage import QUANTITIES, StorageSeries
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output


def storage_summary(series: Sequence[StorageSeries], predicted: Sequence[np.ndarray]) -> dict[str, Any]:
    return {f"{name}_rmse_points": storage_error(series, predicted, name) for name in QUANTITIES} | {
        "check_ups": sum(len(each.time) for each in series),
        "check_ups_not_reached": sum(int(np.isnan(each).sum()) for each in predicted),
        "series": [
            {"quantity": each.quantity, "temperature_c": each.temperature - ZERO_CELSIUS, "soc": each.soc}
            | {"rmse_points": storage_error([each], [model], each.quantity)}
            | {"time_s": each.time, "measured_loss": each.loss, "predicted_loss": model}
            for each, model in zip(series, predicted, strict=True)
        ],
    }


def cycling_scores(tests: Sequence[CyclingTest], predicted: Predicted) -> dict[str, Any]:
    others = [
        name for name in predicted[0] if name != "capacity" and any(name in each.losses for each in tests)
    ]
    measured = [np.isfinite(test.losses["capacity"]) for test in tests]
    by_test = list(zip(tests, predicted, measured, strict=True))
    return {
        "capacity_rmse_points": cycling_error(tests, predicted),
        "later_capacity_rmse_points": cycling_error(tests, predicted, later=True),
        "loss_rmse_points": {name: cycling_error(tests, predicted, name) for name in others},
        "rank_correlation": rank_correlation(tests, predicted),
        "cells": len(tests),
        "check_ups": sum(int((test.in_life & known).sum()) for test, _, known in by_test),
        "later_check_ups": sum(int((~test.in_life & known).sum()) for test, _, known in by_test),
        "check_ups_not_reached": sum(
            int((test.in_life & known & np.isnan(model["capacity"])).sum()) for test, model, known in by_test
        ),
    }


def by_condition(tests: Sequence[CyclingTest], predicted: Predicted) -> list[dict[str, Any]]:
    entries = []
    for condition in dict.fromkeys(test.condition for test in tests):
        own, models = zip(
            *(pair for pair in zip(tests, predicted, strict=True) if pair[0].condition == condition),
            strict=True,
        )
        scores = cycling_scores(own, models)
        del scores["rank_correlation"]
        entries.append({"condition": condition} | scores)
    return entries


def cycling_summary(tests: Sequence[CyclingTest], predicted: Predicted) -> dict[str, Any]:
    return cycling_scores(tests, predicted) | {
        "conditions": by_condition(tests, predicted),
        "tests": [
            {"cell": test.cell, "condition": test.condition, "time_s": test.time}
            | {"measured_loss": test.losses, "predicted_loss": model}
            for test, model in zip(tests, predicted, strict=True)
        ],
    }


def cycling_table(entries: Sequence[dict[str, Any]], title: str) -> Any:
    """Each entry is `cycling_scores` with a "condition"."""
    others = list(dict.fromkeys(name for each in entries for name in each["loss_rmse_points"]))
    rows = [
        [
            each["condition"][:40],
            each["cells"],
            points(each["capacity_rmse_points"]),
            *(points(each["loss_rmse_points"].get(name)) for name in others),
            points(each["later_capacity_rmse_points"]),
        ]
        for each in entries
    ]
    header = ["Condition", "Cells", "Capacity", *(name.capitalize() for name in others), "Below 80%"]
    return output.table(header, rows, title=title)


def cycling_notes(scores: dict[str, Any]) -> str:
    text = f"The errors cover {scores['check_ups']} check-ups down to 80% health."
    if scores["later_check_ups"]:
        text += f" The last column is of capacity at the {scores['later_check_ups']} after that."
    if (rank := scores["rank_correlation"]) is not None:
        text += f"\nThe rank correlation of the conditions is {rank:.2f}."
    return text


def points(value: float | None) -> str | None:
    return None if value is None else f"{value:.2f}"
