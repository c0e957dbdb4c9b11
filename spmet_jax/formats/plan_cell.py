"""The file beside a plan that holds its cell, unless that is `lgm50` or `lco`."""

import contextlib
import hashlib
import itertools
import json
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import is_same_file, shortened, write_together
from spmet_jax.formats.backup import backed_up
from spmet_jax.formats.plan_record import Record, peek_record
from spmet_jax.formats.text import read_json

if TYPE_CHECKING:
    from spmet_jax.physics.cell import Cell

SUFFIX = ".cell.json"

_STEM_LETTERS, _STEM_BYTES = 100, 230
_LABEL_LETTERS = 70  # a log's headings are read to 100


def save_with_cell(
    plan: Path, text_of: Callable[[str, str], str], cell: "Cell", reserved: Collection[Path] = ()
) -> None:
    """Write a plan, and its cell as NAME.cell.json. Neither file is replaced unless both can be.

    `text_of` gives the plan's text, from the label and the fingerprint by which it knows the cell.
    A name that is `reserved`, or that another plan relies on, gives way to NAME-2.cell.json. Only the cell of
    the plan that is being replaced is overwritten without a backup.
    """
    from spmet_jax.formats.bpx.writer import saved_document

    names = (_name_for(plan, number) for number in itertools.count(1))
    file = next(name for name in names if _is_free(name, plan, reserved))
    saved = json.dumps(saved_document(cell), indent=2) + "\n"
    texts = {file: saved, plan: text_of(_label(file.name), _fingerprint_of(json.loads(saved)))}
    with contextlib.nullcontext() if _belongs_to(file, plan) else backed_up(file, reserved):
        write_together({path: text.encode(errors="replace") for path, text in texts.items()})
    if file != _name_for(plan):
        message = f"{_name_for(plan)} is in use and is left as it is. The plan's cell is saved as {file}."
        warnings.warn(message, ModelWarning, stacklevel=2)


def recorded_source(plan: Path, record: Record) -> str | Path:
    """What `load_cell` takes for the plan's cell. A file that is missing or has changed is refused."""
    if not record.cell.lower().endswith(SUFFIX):
        return record.cell
    if (file := find_beside(plan, record)) is None:
        raise InputError(
            f"{plan} was planned for {record.cell}, which is not beside it. Put it back, or give --cell."
        )
    if record.fingerprint not in (None, fingerprint(file)):
        raise InputError(
            f"The cell file {file} has changed since {plan} was planned for it. Put the original back, or "
            "plan again. To run the plan on the changed cell, name it with --cell."
        )
    return file


def find_beside(plan: Path, record: Record) -> Path | None:
    """Find the plan's cell file, in any letter case, and beside a link to the plan or what it links to."""
    if not record.cell.lower().endswith(SUFFIX):
        return None
    for place in (plan, Path(os.path.realpath(plan))):
        named = [each for each in _beside(place) if _is_named(each, record)]
        if named:
            return min(named, key=lambda each: each.name != record.cell)
    # The two were renamed together, or an encoding has spoilt the name in the label.
    with contextlib.suppress(InputError):
        if record.fingerprint and fingerprint(_name_for(plan)) == record.fingerprint:
            return _name_for(plan)
    return None


def fingerprint(file: Path) -> str:
    """A hash of a cell's values, whatever the file's encoding, layout, key order, title and descriptions."""
    return _fingerprint_of(read_json(file))


def _fingerprint_of(document: dict[str, Any]) -> str:
    values = _values(document | {"Header": None})
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _values(part: Any, depth: int = 0) -> Any:
    if depth > 20:  # no cell is so deep
        return None
    if isinstance(part, dict):
        return {key: _values(each, depth + 1) for key, each in part.items() if key != "description"}
    if isinstance(part, list):
        return [_values(each, depth + 1) for each in part]
    # Programs that lay out JSON write 1.0 as 1, and may keep only 15 digits.
    return f"{float(str(part)) + 0.0:.9g}" if type(part) in (int, float) else part


def _name_for(plan: Path, number: int = 1) -> Path:
    stem = shortened(re.sub(r"[^\w.-]", "_", plan.stem)[:_STEM_LETTERS], _STEM_BYTES)
    return plan.with_name(stem + f"-{number}" * (number > 1) + SUFFIX)


def _label(name: str) -> str:
    if len(name) <= _LABEL_LETTERS:
        return name
    return f"{name[:40]}-{hashlib.sha256(os.fsencode(_folded(name))).hexdigest()[:8]}{SUFFIX}"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _is_named(file: Path, record: Record) -> bool:
    return _folded(record.cell) in (_folded(file.name), _folded(_label(file.name)))


def _beside(plan: Path) -> list[Path]:
    try:
        return sorted(plan.parent.iterdir())
    except OSError:
        return []


def _is_free(file: Path, plan: Path, reserved: Collection[Path]) -> bool:
    if any(is_same_file(file, other) for other in (plan, *reserved)):
        return False
    # A link leads to a file that others may rely on.
    if file.is_symlink() or (file.exists() and not file.is_file()):
        return False
    if not any(_folded(each.name) == _folded(file.name) for each in _beside(plan)):
        return True
    records = (peek_record(other) for other in _beside(plan) if not is_same_file(other, plan))
    return not any(record and _is_named(file, record) for record in records)


def _belongs_to(file: Path, plan: Path) -> bool:
    record = peek_record(plan)
    try:
        return bool(record and _is_named(file, record) and record.fingerprint in (None, fingerprint(file)))
    except InputError:
        return False
