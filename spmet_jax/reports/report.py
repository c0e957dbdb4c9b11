"""A result that gives its own JSON, the help on those keys, its text and its figure.

    class RestReport(Report):
        "Of a rest."

        start_v: Annotated[float, "The voltage before and after."]
        end_v: float  # a field without a meaning shares the one before it
        trace: Hidden["Trace"]  # for the figure, and not in the JSON

The fields are the JSON's keys, which are public: add to them, and remove none.
"""

import dataclasses
import enum
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias, TypeVar, dataclass_transform

from spmet_jax.display.style import style
from spmet_jax.formats.figure_file import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InJson(enum.Enum):
    never = enum.auto()
    unless_none = enum.auto()


_T = TypeVar("_T")
Hidden: TypeAlias = Annotated[_T, InJson.never]


class TableView(NamedTuple):
    """None shows as a dash."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str | None = None


class Facts(NamedTuple):
    """Names beside their values. A value of None is left out."""

    pairs: Mapping[str, object]
    title: str | None = None


View: TypeAlias = str | TableView | Facts | None


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Report:
    """Each subclass is a frozen dataclass. Its docstring heads its keys in the help."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def views(self) -> list[View]:
        """What a person reads."""
        return []

    def unmet(self) -> str | None:
        """Which limit cannot be met or was broken, and what would work."""
        return None

    def draw(self) -> "Figure":
        raise TypeError(f"{type(self).__name__} has no figure.")

    def save_plot(self, path: Path | None) -> None:
        if path is not None:
            with style():
                save_figure(self.draw(), path)


def notes_on(annotation: Any) -> tuple[Any, ...]:
    return getattr(annotation, "__metadata__", ())


def jsonable(value: Any) -> Any:
    """Plain Python values from reports, arrays, paths and named tuples, with None for NaN and infinity."""
    if isinstance(value, Report):
        notes = {field.name: notes_on(field.type) for field in dataclasses.fields(value)}  # type: ignore[arg-type]
        value = {
            name: each
            for name, each in vars(value).items()
            if InJson.never not in notes[name] and not (each is None and InJson.unless_none in notes[name])
        }
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def written(out: Path | None, plot: Path | None = None) -> Facts | None:
    return Facts({"Written": out, "Figure": plot}) if out or plot else None


def formatted(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)
