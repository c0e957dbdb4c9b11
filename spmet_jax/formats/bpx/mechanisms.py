"""Ageing mechanisms in a file: each is its class's name and its fields.

A name is looked up among the subclasses of `Mechanism` that already exist. A file never causes an import.
"""

import dataclasses
from typing import Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import curves
from spmet_jax.physics.curves import Expression, Table
from spmet_jax.physics.mechanisms import Mechanism
from spmet_jax.physics.mechanisms.base import is_built_in

_TEXT = "description"  # the only key under which BPX allows text


def write_mechanisms(mechanisms: dict[str, Mechanism]) -> dict[str, Any]:
    return {name: _write_mechanism(name, mechanism) for name, mechanism in mechanisms.items()}


def read_mechanisms(section: Any, defaults: dict[str, Mechanism]) -> dict[str, Mechanism]:
    """Read the ageing mechanisms.

    An entry that names no class changes some fields of the default mechanism of that name.
    """
    if not isinstance(section, dict) or not all(isinstance(entry, dict) for entry in section.values()):
        raise InputError('"Ageing" must look like {"sei": {"rate_constant": 1e-16}}.')
    mechanisms = dict(defaults)
    for name, entry in section.items():
        where = f"Ageing, {name!r}"
        base = None if _TEXT in entry else defaults.get(name)
        kind = type(base) if base else _kind(entry.get(_TEXT), where)
        known = {field.name: field for field in dataclasses.fields(kind) if field.init}
        if unknown := entry.keys() - known.keys() - {_TEXT}:
            raise InputError(f"{where} has no parameter {min(unknown)!r}. It has: {', '.join(known)}.")
        values = {
            key: _read_value(entry[key], known[key], f"{where}, {key!r}") for key in known if key in entry
        }
        for key, value in values.items():
            if is_built_in(kind) and isinstance(value, int | float) and value < 0:
                raise InputError(f"{where}, {key!r} is negative. Check its sign.")
            if is_built_in(kind) and key == "lithium_per_molecule" and value < 0.01:  # a divisor
                raise InputError(f"{where}, {key!r} is {value:g}, below 0.01. It is usually 1 or 2.")
        try:
            mechanisms[name] = dataclasses.replace(base, **values) if base else kind(**values)
        except TypeError as error:
            raise InputError(f"{where} is incomplete: {error}.") from None
    return mechanisms


def _write_mechanism(name: str, mechanism: Mechanism) -> dict[str, Any]:
    kind, where = type(mechanism), f"mechanisms.{name}"
    if not is_built_in(kind) and is_built_in(_kind(kind.__name__, where)):
        raise InputError(
            f"{where} cannot be saved: the package has a {kind.__name__} too. Rename your class."
        )
    entry = {_TEXT: kind.__name__}
    for field in dataclasses.fields(mechanism):
        value = getattr(mechanism, field.name)
        # BPX has no null, so None can only be left out, to be read back as the default.
        if field.init and not (value is None and field.default is None):
            entry[field.name] = _write_value(value, f"{where}.{field.name}")
    return entry


def _kind(name: Any, where: str) -> type[Mechanism]:
    kinds: dict[str, type[Mechanism]] = {}
    unvisited = Mechanism.__subclasses__()
    while unvisited:
        kind = unvisited.pop(0)
        if not is_built_in(kinds.get(kind.__name__, object)):  # of the others, the last defined counts
            kinds[kind.__name__] = kind
        unvisited += kind.__subclasses__()
    if not isinstance(name, str) or name not in kinds:
        raise InputError(
            f"{where} is of the kind {str(name)[:60]!r}, which is not defined. Under {_TEXT!r}, name one of "
            f"{', '.join(kinds)}; or define your own class in Python before you load the cell."
        )
    return kinds[name]


def _write_value(value: Any, where: str) -> Any:
    if isinstance(value, Expression | Table):
        return value.text if isinstance(value, Expression) else curves.write_curve(value)
    if isinstance(value, str):
        return {_TEXT: value}
    if isinstance(value, bool | int):
        return int(value)
    if isinstance(value, float) or (hasattr(value, "dtype") and np.ndim(value) == 0):
        return float(value)
    raise InputError(f"{where} cannot be saved: a mechanism's fields must be numbers, text or curves.")


def _read_value(value: Any, field: dataclasses.Field[Any], where: str) -> Any:
    if isinstance(value, dict) and isinstance(value.get(_TEXT), str):
        return value[_TEXT]
    if field.type in (str, "str"):
        if not isinstance(value, str):
            raise InputError(f'{where} must be text, as {{"{_TEXT}": "silicon"}}.')
        return value
    if isinstance(value, str | dict) and any(
        word in str(field.type) for word in ("Curve", "Expression", "Table")
    ):
        return curves.read_curve(value, where)
    if not isinstance(value, int | float) or not abs(value) < 1e38:
        raise InputError(f"{where} must be a number.")
    if field.type in (bool, "bool"):
        return bool(value)
    return value if field.metadata.get("static") or field.type in (int, "int") else float(value)
