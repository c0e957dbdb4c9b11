"""`spmet fit`, given tables of storage tests."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.quantities import ZERO_CELSIUS, parse_soc, parse_temperature
from spmet_jax.formats.storage import QUANTITIES, StorageSeries, read_storage
from spmet_scripts import output, plotting

if TYPE_CHECKING:
    from spmet_jax.fitting.storage import StorageComparison, StorageFit

_NAMES = {"capacity": "Capacity", "anode_material": "Anode material"}
_DAY = 86400.0  # s


def split(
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
            _NAMES[each["quantity"]] + " (held out)" * each["held_out"],
            each["tests"],
            f"{each['rmse_before_points']:.2f}",
            f"{each['rmse_points']:.2f}",
        ]
        for each in result["storage"]
    ]
    return [output.table(["Loss of", "Tests", "Before", "After"], rows, title="RMS errors, in points")]


def save_figure(comparisons: Sequence["StorageComparison"], path: Path) -> None:
    """A row for each quantity and a column for each temperature, or all in one if there are many."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    quantities = [one for one in QUANTITIES if any(each.series.quantity == one for each in comparisons)]
    temperatures = sorted({each.series.temperature for each in comparisons})
    columns, by_soc = len(temperatures) if len(temperatures) <= 6 else 1, ScalarMappable(Normalize(0, 100))
    with plotting.style():
        figure, axes = plotting.subplots(
            len(quantities), columns, panel=(3.6, 2.8), sharex=True, sharey="row"
        )
        for each in comparisons:
            series, colour = each.series, by_soc.to_rgba(np.array(100 * each.series.soc))
            panel = axes[quantities.index(series.quantity), temperatures.index(series.temperature) % columns]
            days = series.time / _DAY
            panel.plot(days, 100 * series.loss, "x" if each.held_out else ".", color=colour, markersize=3.5)
            panel.plot([0, *days], [0, *100 * each.after], "--" if each.held_out else "-", color=colour, lw=1)
            panel.set_title(f"{series.temperature - ZERO_CELSIUS:.3g} °C" * (columns == len(temperatures)))
        for panel, quantity in zip(axes[:, 0], quantities, strict=True):
            panel.set_ylabel(f"{_NAMES[quantity]} lost, %")
        for panel in axes[-1]:
            panel.set_xlabel("Days")
        figure.colorbar(by_soc, ax=axes, label="SOC in storage, %", aspect=40)
        held = "; crosses and dashes are held out" * any(each.held_out for each in comparisons)
        figure.suptitle(f"Marks are measured and lines are the fitted cell{held}", fontsize=10)
        plotting.save(figure, path)


def _is_at(series: StorageSeries, condition: str) -> bool:
    return all(
        abs(parse_soc(part, "--hold-out") - series.soc) < 1e-4
        if "%" in part
        else abs(parse_temperature(part, "--hold-out") - series.temperature) < 0.01
        for part in condition.split(":")
    )
