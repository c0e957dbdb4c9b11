"""Tables of storage and cycling tests, split into those to fit and those held out."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from spmet_jax.errors import InputError
from spmet_jax.formats.cycling import is_cycling, read_cycling
from spmet_jax.formats.storage import is_storage, read_storage
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.quantities import parse_soc, parse_temperature

_Test: TypeAlias = CyclingTest | StorageSeries

_NEAR = 3.0  # K, within which a cycled cell's measured temperature is the one named


def is_ageing_table(path: Path) -> bool:
    return is_storage(path) or is_cycling(path)


def read_split(tables: Sequence[Path], hold_out: Sequence[Path]) -> tuple[list[_Test], list[_Test]]:
    """The tests to fit, and those held out: by file, by name, or by a condition such as 25C:50% or 0-30%."""

    def read(path: Path) -> Sequence[_Test]:
        return read_cycling(path) if is_cycling(path) else read_storage(path)

    files = {path.resolve(): path for path in hold_out if path.exists() or re.search(r"\.[a-z]+$", path.name)}
    held = [each for path in files.values() for each in read(path)]
    kept = {path.resolve(): path for path in tables if path.resolve() not in files}
    tests = [each for path in kept.values() for each in read(path)]
    left_out: set[_Test] = set()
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


def _is_named(test: _Test, name: str) -> bool:
    return isinstance(test, CyclingTest) and name.strip().lower() in (
        test.cell.lower(),
        test.condition.lower(),
    )


def _is_at(test: _Test, condition: str) -> bool:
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
