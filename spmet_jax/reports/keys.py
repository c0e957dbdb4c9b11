"""The JSON keys of reports, and their meanings, read from their types."""

import inspect
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args, is_typeddict

from spmet_jax.reports.report import InJson, Report, notes_on

_TOP = "the top level"


class KeyGroup(NamedTuple):
    title: str
    meanings: dict[str, str]  # keys that share a meaning stand together, as "min_voltage_v, max_voltage_v"


def key_groups(kinds: Sequence[type]) -> list[KeyGroup]:
    """A group for each class whose fields have meanings, with the keys under which it is found."""
    places: dict[type, dict[str, None]] = {}
    for kind in kinds:
        for part, path in _parts(kind, ()):
            places.setdefault(part, {})[f"`{path[-1]}`" if path else _TOP] = None
    groups = []
    for part, at in places.items():
        if meanings := _meanings(part):
            where = "" if list(at) == [_TOP] else f" (at {', '.join(at)})"
            groups.append(KeyGroup((part.__doc__ or "").partition("\n")[0].rstrip(".") + where, meanings))
    return groups


def key_paths(kinds: Sequence[type]) -> list[str]:
    """Every key, as a dotted path that passes through lists and through objects whose keys are names."""
    parts = (each for kind in kinds for each in _parts(kind, ()))
    return sorted({".".join([*path, name]) for part, path in parts for name in _own_fields(part)})


def _parts(kind: type, path: tuple[str, ...]) -> Iterator[tuple[type, tuple[str, ...]]]:
    """The class's bases, the class, and then the classes of their fields."""
    bases = [*_bases(kind), kind]
    yield from ((each, path) for each in bases)
    for name, annotation in (field for each in bases for field in _own_fields(each).items()):
        for inner in _records_in(annotation):
            yield from _parts(inner, (*path, name))


def _meanings(kind: type) -> dict[str, str]:
    """Empty for a small class without any, whose keys are listed with the field that holds it."""
    groups: list[tuple[list[str], str]] = []
    for name, annotation in _own_fields(kind).items():
        if meaning := next((each for each in notes_on(annotation) if isinstance(each, str)), None):
            groups.append(([name], meaning + _listed_keys(annotation)))
        elif groups:
            groups[-1][0].append(name)
        else:
            return {}
    return {", ".join(names): meaning for names, meaning in groups}


def _listed_keys(annotation: Any) -> str:
    small = [inner for inner in _records_in(annotation) if not _meanings(inner)]
    names = [f"`{name}`" for inner in small for part, _ in _parts(inner, ()) for name in _own_fields(part)]
    return f" Keys: {', '.join(dict.fromkeys(names))}." if names else ""


def _own_fields(kind: type) -> dict[str, Any]:
    inherited = {name for base in _bases(kind) for name in inspect.get_annotations(base)}
    return {
        name: each
        for name, each in inspect.get_annotations(kind).items()
        if name not in inherited and InJson.never not in notes_on(each)
    }


def _bases(kind: type) -> list[type]:
    if not is_typeddict(kind):
        return [each for each in reversed(kind.__mro__[1:]) if _is_record(each)]
    # Before Python 3.12 a TypedDict forgets its bases, so they are found by their keys.
    neighbours = filter(is_typeddict, vars(inspect.getmodule(kind)).values())
    return [each for each in neighbours if each.__annotations__.keys() < kind.__annotations__.keys()]


def _records_in(annotation: Any) -> list[type]:
    if _is_record(annotation):
        return [annotation]
    return [inner for each in get_args(annotation) for inner in _records_in(each)]


def _is_record(kind: Any) -> bool:
    is_class = isinstance(kind, type) and not get_args(kind)
    return is_class and (issubclass(kind, Report) or is_typeddict(kind) or hasattr(kind, "_fields"))
