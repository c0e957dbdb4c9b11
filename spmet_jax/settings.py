"""Settings as users write them: quantities with units, keys in any letter case, and no unknown key."""

import difflib
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, ValidationError

from spmet_jax import quantities
from spmet_jax.errors import InputError

_THE_VALUE = "the value"


class Settings(BaseModel):
    """Frozen, checked once, with unknown keys refused. Hashable, so `jax.jit` can hold it as static."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, serialize_by_alias=True
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str = "") -> Self:
        """Check plain values, such as `model_dump` gives. `source` opens the message of an `InputError`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(source + explain(cls, error)) from None


def explain(kind: type[Settings], error: ValidationError) -> str:
    # One value that stands for a range fails twice in the same way.
    return " ".join(dict.fromkeys(_explain(kind, each) for each in error.errors()))


def typed(parse: Callable[..., Any]) -> BeforeValidator:
    """Read a field with one of the parsers in `quantities`."""
    return BeforeValidator(lambda value: parse(str(value), _THE_VALUE))


def written(unit: str) -> PlainSerializer:
    """Write a field with its unit, so that it reads back."""
    return PlainSerializer(lambda value: f"{value!r}{unit}")


Temperature = Annotated[float, typed(quantities.parse_temperature), written("K")]
Potential = Annotated[float, typed(quantities.parse_potential), written("V")]
Fraction = Annotated[float, typed(quantities.parse_soc)]


def lower_case(table: Mapping[str, Any], source: str, choices: Collection[str] = ()) -> dict[str, Any]:
    """Keys in lower case, and the values of `choices`. Paths, units and mechanisms' names stay as typed."""

    def inner(value: Any) -> Any:
        if isinstance(value, list):
            return [inner(each) for each in value]
        return lower_case(value, source, choices) if isinstance(value, Mapping) else value

    result: dict[str, Any] = {}
    for given, value in table.items():
        if (key := given.strip().lower()) in result:
            raise InputError(f"{source}the key {key!r} is given twice. Keep one.")
        if key in choices and isinstance(value, str):
            value = value.strip().lower()
        result[key] = value if key == "mechanisms" else inner(value)
    return result


def _explain(section: Any, error: Any) -> str:
    path = [part for part in error["loc"] if isinstance(part, str)]
    key = ".".join(path)
    if error["type"] != "extra_forbidden":
        problem = error["msg"].removeprefix("Value error, ").rstrip(".")
        if problem.startswith(f"{_THE_VALUE}: "):  # a parser's message, which shows the value itself
            return f"{key}{problem.removeprefix(_THE_VALUE)}."
        if error["type"] == "tuple_type" and isinstance(error["input"], Mapping):
            problem = f"write each one under [[{key}]], with double brackets"
        shown = "" if isinstance(error["input"], Mapping) else f" = {error['input']!r}"
        sentence = problem if problem.endswith("?") else f"{problem}."
        return f"{key}{shown}: {sentence}" if key else sentence
    for part in path[:-1]:
        section = section.model_fields[part].annotation
        section = next(iter(typing.get_args(section)), section)  # the item of a list of tables
    if close := difflib.get_close_matches(path[-1], section.model_fields, n=1):
        return f"Unknown key {key!r}. Did you mean {close[0]!r}?"
    return f"Unknown key {key!r}. The keys there are: {', '.join(section.model_fields)}."
