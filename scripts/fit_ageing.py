"""`spmet fit`, given tables of storage tests, of cycling tests, or both."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import spmet_jax as sj
from spmet_jax.errors import InputError
from spmet_jax.formats.cycling import is_cycling
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.storage import QUANTITIES
from spmet_jax.quantities import parse_soc, parse_temperature
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output

if TYPE_CHECKING:
    from spmet_jax.fitting.ageing import AgeingFit, AgeingTest, StorageComparison

_NEAR = 3.0  # K, within which a cycled cell's measured temperature is the one named


def prepare(tables: Sequence[Path], hold_out: Sequence[Path]) -> Callable[..., "AgeingFit"]:
    """Read the tables, and return their fit as a function of the cell and the choice of parameters."""
    tests, held_out = _split(tables, hold_out)
    return lambda cell, **choice: sj.fit_ageing(cell, tests, held_out=held_out, **choice)


def priced(cell: "sj.Cell") -> "sj.Cell":
    """With prices, if its ageing was fitted to cycling. A fit is not lost for want of them."""
    if not cell.provenance.ageing_draws:
        return cell
    try:
        with output.progress("Pricing its damage"):
            return sj.with_prices(cell)
    except InputError as error:
        warnings.warn(f"{error} Plans will minimise today's loss.", sj.ModelWarning, stacklevel=2)
        return cell


def save_figure(done: "AgeingFit", path: Path) -> None:
    """Of the cycling tests if there are any."""
    from spmet_scripts.figures.cycling import save_cycling
    from spmet_scripts.figures.storage import save_storage

    if not done.cycling:
        return save_storage(done.storage, path)
    tests, _, after, _ = zip(*done.cycling, strict=True)
    return save_cycling(tests, after, path, {each.test for each in done.cycling if each.held_out})


def scores(done: "AgeingFit") -> dict[str, Any]:
    """RMS errors in points, for each series or condition, and over all the check-ups of each kind."""
    return _storage_scores(done.storage) | (_cycling_scores(done) if done.cycling else {})


def views(result: dict[str, Any]) -> list[Any]:
    from spmet_scripts.views import ageing

    rows = [
        [
            each["quantity"].replace("_", " ").capitalize() + " (held out)" * each["held_out"],
            each["tests"],
            ageing.points(each["rmse_before_points"]),
            ageing.points(each["rmse_points"]),
        ]
        for each in result["storage"]
    ]
    title = "Storage: RMS errors, in points"
    shown = [output.table(["Loss of", "Tests", "Before", "After"], rows, title=title)] if rows else []
    if "cycling" not in result:
        return shown
    entries = [*result["conditions"], *(each | {"condition": "All"} for each in result["cycling"])]
    named = [
        each | {"condition": each["condition"][:29] + " (held out)" * each["held_out"]} for each in entries
    ]
    table = ageing.cycling_table(named, "Cycling: RMS errors, in points")
    return [*shown, table, ageing.cycling_notes(result["cycling"][0])]


def _storage_scores(comparisons: Sequence["StorageComparison"]) -> dict[str, Any]:
    from spmet_jax.fitting.ageing_scores import storage_error

    def errors(among: Sequence["StorageComparison"]) -> dict[str, Any]:
        series, before, after, held_out = zip(*among, strict=True)
        quantity = series[0].quantity
        return {"quantity": quantity, "held_out": held_out[0], "tests": len(among)} | {
            "rmse_before_points": storage_error(series, before, quantity),
            "rmse_points": storage_error(series, after, quantity),
        }

    groups = [
        [each for each in comparisons if (each.series.quantity, each.held_out) == (quantity, held_out)]
        for quantity in QUANTITIES
        for held_out in (False, True)
    ]
    return {
        "storage": [errors(group) for group in groups if group],
        "series": [
            {"temperature_c": each.series.temperature - ZERO_CELSIUS, "soc": each.series.soc} | errors([each])
            for each in comparisons
        ],
    }


def _cycling_scores(done: "AgeingFit") -> dict[str, Any]:
    from spmet_jax.fitting.ageing_scores import cycling_error
    from spmet_scripts.views import ageing

    result: dict[str, list[Any]] = {"cycling": [], "conditions": []}
    for held_out in (False, True):
        if group := [each for each in done.cycling if each.held_out == held_out]:
            tests, before, after, _ = zip(*group, strict=True)
            first = {"held_out": held_out, "capacity_rmse_before_points": cycling_error(tests, before)}
            result["cycling"].append(first | ageing.cycling_scores(tests, after))
            result["conditions"] += [
                each | {"held_out": held_out} for each in ageing.by_condition(tests, after)
            ]
    return result


def _split(tables: Sequence[Path], hold_out: Sequence[Path]) -> tuple[list["AgeingTest"], list["AgeingTest"]]:
    """The tests to fit, and those held out: by file, by name, or by a condition such as 25C:50% or 0-30%."""

    def read(path: Path) -> Sequence["AgeingTest"]:
        return sj.read_cycling(path) if is_cycling(path) else sj.read_storage(path)

    files = {path.resolve(): path for path in hold_out if path.exists() or re.search(r"\.[a-z]+$", path.name)}
    held = [each for path in files.values() for each in read(path)]
    kept = {path.resolve(): path for path in tables if path.resolve() not in files}
    tests = [each for path in kept.values() for each in read(path)]
    left_out: set[AgeingTest] = set()
    for wanted in (str(path) for path in hold_out if path.resolve() not in files):
        named = [each for each in tests if _is_named(each, wanted)]
        if not (found := named or [each for each in tests if _is_at(each, wanted)]):
            raise InputError(
                f"--hold-out {wanted}: no cycled cell and no storage test was kept at that. Check the tables."
            )
        left_out.update(found)
    return [each for each in tests if each not in left_out], held + [
        each for each in tests if each in left_out
    ]


def _is_named(test: "AgeingTest", name: str) -> bool:
    return isinstance(test, CyclingTest) and name.strip().lower() in (
        test.cell.lower(),
        test.condition.lower(),
    )


def _is_at(test: "AgeingTest", condition: str) -> bool:
    if isinstance(test, CyclingTest):
        temperature, socs, near = test.cycle.temperature, [test.cycle.soc_low, test.cycle.soc_high], _NEAR
    else:
        temperature, socs, near = test.temperature, [test.soc], 0.01

    def matches(part: str) -> bool:
        if "%" not in part:
            return abs(parse_temperature(part, "--hold-out") - temperature) < near
        ends = [parse_soc(end.strip("% ") + "%", "--hold-out") for end in re.split("(?<=.)[-–]", part)]
        return len(ends) == len(socs) and all(
            abs(end - soc) < 1e-4 for end, soc in zip(ends, socs, strict=True)
        )

    return all(map(matches, condition.split(":")))
