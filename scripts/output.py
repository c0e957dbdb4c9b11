"""How every command reports: results on standard output; progress, warnings and errors on standard error.

Text is always printed as it is. Nothing is read as markup, and control characters are shown, not obeyed.
"""

import json
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from spmet_jax.errors import ModelWarning
from spmet_jax.reports.report import Facts, Report, TableView, View, jsonable
from spmet_scripts.runtime import mend_cache

EXIT_BAD_INPUT = 2
EXIT_LIMITS = 3
EXIT_INTERRUPTED = 130

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_LOG_LINES = 15.0
_warnings_shown: list[str] = []


def show(result: Report, *, as_json: bool) -> None:
    report(jsonable(result), *result.views(), as_json=as_json, unmet=result.unmet())


def report(result: Mapping[str, Any], *views: View | Table, as_json: bool, unmet: str | None = None) -> None:
    """End a command: print `result` as one JSON object, or else the `views` for a person to read.

    The object also gets `warnings`, a list. `unmet` names a limit that cannot be met or was broken: it is
    printed after the result, and the command exits with 3.
    """
    if as_json:
        print(json.dumps(jsonable({"warnings": _warnings_shown} | dict(result)), indent=2, allow_nan=False))
    else:
        for index, view in enumerate(view for view in views if view is not None):
            if index:
                print()
            if isinstance(view, TableView):
                view = table(view.header, view.rows, title=view.title)
            elif isinstance(view, Facts):
                view = facts(view.pairs, title=view.title)
            _print(view, stderr=False)
    if unmet is not None:
        note(unmet)
        raise typer.Exit(EXIT_LIMITS)


def report_error(message: str, *, as_json: bool) -> None:
    note(f"error: {message}")
    if as_json:
        print(json.dumps({"error": message}))


def note(message: str) -> None:
    """One line on standard error."""
    _print(message, stderr=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, title: str | None = None) -> Table:
    """Rows under a header. Columns of numbers are set to the right, and None shows as a dash."""
    cells = [["–" if cell is None else str(cell) for cell in row] for row in rows]
    view = _empty_table(title, box=box.SIMPLE_HEAD, show_edge=False)
    for index, name in enumerate(header):
        numeric = index > 0 and all(re.match(r"[-+±<>]? ?\d|–$|$", row[index]) for row in cells)
        view.add_column(_plain(name), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        view.add_row(*map(_plain, row))
    return view


def facts(pairs: Mapping[str, object], *, title: str | None = None) -> Table:
    """Names beside their values. A value of None is left out."""
    view = _empty_table(title, box=None, show_header=False)
    view.add_column(style="dim", overflow="fold")
    view.add_column(overflow="fold")
    for name, value in pairs.items():
        if value is not None:
            view.add_row(_plain(name), _plain(str(value)))
    return view


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield `update(completed, status="")`: a bar in a terminal, and a line now and then in a log file."""
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    status_column = TextColumn("{task.fields[status]}", markup=False)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        *columns[1:],
        status_column,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task(_printable(description), total=total, status="")
    last_line = time.monotonic()

    def update(completed: float, status: str = "") -> None:
        nonlocal last_line
        bar.update(task, completed=completed, status=_printable(status))
        if bar.disable and time.monotonic() - last_line >= _SECONDS_BETWEEN_LOG_LINES:
            last_line = time.monotonic()
            done = f"{completed / total:.0%}" if total else f"{completed:g}"
            note(f"{description}: {done} {status}".rstrip())

    if bar.disable:
        yield update
    else:
        with bar:
            yield update


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct `ModelWarning` once, as a plain line."""
    _warnings_shown.clear()
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, ModelWarning):
                if not mend_cache(str(message)):
                    show_others(message, category, *where, **more)
            elif str(message) not in _warnings_shown:
                _warnings_shown.append(str(message))
                note(f"warning: {message}")

        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield


def _empty_table(title: str | None, **style: Any) -> Table:
    heading = None if title is None else Text(_printable(title), style="bold")
    return Table(title=heading, title_justify="left", pad_edge=False, min_width=len(title or ""), **style)


def _print(view: str | Table, *, stderr: bool) -> None:
    stream = sys.stderr if stderr else sys.stdout
    # A pipe has no width to wrap at.
    console = Console(stderr=stderr, width=None if stream.isatty() else 200)
    console.print(_plain(view) if isinstance(view, str) else view, soft_wrap=isinstance(view, str))


def _plain(text: str) -> Text:
    return Text(_printable(text))


def _printable(text: str) -> str:
    text = _CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, errors="replace").decode(encoding)
