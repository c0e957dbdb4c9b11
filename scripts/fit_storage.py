"""`spmet fit`, given tables of storage tests."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import spmet_jax as sj
from spmet_jax.errors import InputError
from spmet_jax.formats.storage import QUANTITIES, StorageSeries, read_storage
from spmet_jax.quantities import parse_soc, parse_temperature
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output

if TYPE_CHECKING:
    from spmet_jax.fitting.storage import StorageComparison, StorageFit


def prepare(tables: Sequence[Path], hold_out: Sequence[Path]) -> Callable[..., "StorageFit"]:
    """Read the tables, and return their fit as a function of the cell and the choice of parameters."""
    series, held_out = _split(tables, hold_out)
    return lambda cell, **choice: sj.fit_storage(cell, series, held_out=held_out, **choice)


def save_figure(done: "StorageFit", path: Path) -> None:
    from spmet_scripts.figures.storage import save_storage

    save_storage(done.comparisons, path)


def scores(done: "StorageFit") -> dict[str, Any]:
    """RMS errors in points, for each series, and over all the check-ups of each kind."""

    def errors(among: Sequence["StorageComparison"]) -> dict[str, Any]:
        def rms(when: str) -> float:
            misses = np.concatenate([getattr(each, when) - each.series.loss for each in among])
            return 100 * float(np.sqrt(np.mean(misses**2)))

        kind = {"quantity": among[0].series.quantity, "held_out": among[0].held_out, "tests": len(among)}
        return kind | {"rmse_before_points": rms("before"), "rmse_points": rms("after")}

    groups = [
        [each for each in done.comparisons if (each.series.quantity, each.held_out) == (quantity, held_out)]
        for quantity in QUANTITIES
        for held_out in (False, True)
    ]
    return {
        "storage": [errors(group) for group in groups if group],
        "series": [
            {"temperature_c": each.series.temperature - ZERO_CELSIUS, "soc": each.series.soc} | errors([each])
            for each in done.comparisons
        ],
    }


def views(result: dict[str, Any]) -> list[Any]:
    rows = [
        [
            each["quantity"].replace("_", " ").capitalize() + " (held out)" * each["held_out"],
            each["tests"],
            f"{each['rmse_before_points']:.2f}",
            f"{each['rmse_points']:.2f}",
        ]
        for each in result["storage"]
    ]
    return [output.table(["Loss of", "Tests", "Before", "After"], rows, title="RMS errors, in points")]


def _split(
    tables: Sequence[Path], hold_out: Sequence[Path]
) -> tuple[list[StorageSeries], list[StorageSeries]]:
    """The series to fit, and those held out: by file, or by a condition such as 25C, 50% or 25C:50%."""
    files = {path.resolve(): path for path in hold_out if path.exists() or re.search(r"\.[a-z]+$", path.name)}
    held = [each for path in files.values() for each in read_storage(path)]
    kept = {path.resolve(): path for path in tables if path.resolve() not in files}
    series = [each for path in kept.values() for each in read_storage(path)]
    left_out: set[StorageSeries] = set()
    for condition in (str(path) for path in hold_out if path.resolve() not in files):
        if not (found := [each for each in series if _is_at(each, condition)]):
            raise InputError(f"--hold-out {condition}: no storage test was kept at that. Check the tables.")
        left_out.update(found)
    return [each for each in series if each not in left_out], held + [
        each for each in series if each in left_out
    ]


def _is_at(series: StorageSeries, condition: str) -> bool:
    return all(
        abs(parse_soc(part, "--hold-out") - series.soc) < 1e-4
        if "%" in part
        else abs(parse_temperature(part, "--hold-out") - series.temperature) < 0.01
        for part in condition.split(":")
    )
