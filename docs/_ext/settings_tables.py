"""The keys of our TOML files, from the classes that check them.

`settings` lists every key of a class, with its default, the docstring under its field and its bounds.
`presets` shows what each preset of a training job changes, and `interface-defaults` what an interface does.
"""

import inspect
import json
import pkgutil
import re
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from docutils import nodes
from pydantic.fields import FieldInfo
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

from spmet_agents.config import load_config
from spmet_agents.presets import PRESETS, learned_defaults, merged
from spmet_jax.control.task import HANDED_SOC_DEFAULTS
from spmet_jax.settings import Settings

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def meanings(kind: type[Settings]) -> dict[str, str]:
    """The docstring under each field, or under the one that it overrides."""
    found = {}
    for owner in reversed([each for each in kind.__mro__ if issubclass(each, Settings)]):
        for (name, field), lines in ModuleAnalyzer.for_module(owner.__module__).find_attr_docs().items():
            if name == owner.__qualname__:
                found[field] = " ".join(lines).strip()
    return found


def describe(kind: type[Settings], table: str = "") -> Iterator[str]:
    """Markdown for the keys of `kind`, and then for each table within it."""
    meaning, inner = meanings(kind), {}
    for name, field in kind.model_fields.items():
        if table_of(field):
            inner[f"{table}.{name}".lstrip(".")] = field
        else:
            default = "" if field.is_required() or field.default is None else f" = {toml(field.default)}"
            remark = "Required." if field.is_required() else "Not set by default." if not default else ""
            yield f"`{name}{default}`\n: {meaning[name]} {remark} {_allowed(field)}"
    for path, field in inner.items():
        within = table_of(field)
        assert within is not None
        is_list = typing.get_origin(field.annotation) is tuple
        yield f"### `[[{path}]]`" if is_list else f"### `[{path}]`"
        yield inspect.cleandoc(within.__doc__ or "")
        if is_list and field.default:
            rows = "".join(f"  {toml(each)},\n" for each in field.default)
            yield f"The default is:\n```toml\n{path} = [\n{rows}]\n```"
        yield from describe(within, path)


def table_of(field: FieldInfo) -> type[Settings] | None:
    """The class of a field that is a table, or a list of tables."""
    kinds = (field.annotation, *typing.get_args(field.annotation))
    return next((each for each in kinds if inspect.isclass(each) and issubclass(each, Settings)), None)


def _allowed(field: FieldInfo) -> str:
    if typing.get_origin(field.annotation) is Literal:
        return f"One of {', '.join(f'`{each}`' for each in typing.get_args(field.annotation))}."
    bounds = [
        f"{words} {getattr(rule, name):,}"
        for name, words in _BOUNDS.items()
        for rule in field.metadata
        if hasattr(rule, name)
    ]
    return f"*{', '.join(bounds).capitalize()}.*" if bounds else ""


def toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    return f"{value:g}" if isinstance(value, float) and value >= 1e6 else json.dumps(value)


def as_toml(values: Mapping[str, Any], path: str = "") -> str:
    inner = {key: each for key, each in values.items() if isinstance(each, Mapping)}
    lines = [f"{key} = {toml(each)}" for key, each in values.items() if key not in inner]
    own = "\n".join([f"[{path}]", *lines] if path and lines else lines)
    return "\n\n".join(
        filter(None, [own, *(as_toml(each, f"{path}.{key}".lstrip(".")) for key, each in inner.items())])
    )


def changes(preset: str) -> str:
    """As TOML, all that a preset sets."""
    return as_toml(
        merged(PRESETS[preset], learned_defaults(preset) if load_config(preset).learns_observer else {})
    )


class _Generated(SphinxDirective):
    def markdown(self) -> Iterator[str]:
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # its source is the code
        # MyST would put a directive's sections before the text that precedes them.
        first, *parts = re.split(r"^### `(.*)`$", "\n\n".join(self.markdown()), flags=re.MULTILINE)
        return [*self.parse_text_to_nodes(first), *map(self._section, parts[::2], parts[1::2])]

    def _section(self, title: str, text: str) -> nodes.section:
        heading = nodes.title("", "", nodes.literal(text=title))
        section = nodes.section("", heading, *self.parse_text_to_nodes(text), names=[title])
        self.state.document.note_implicit_target(section)
        return section


class Keys(_Generated):
    required_arguments = 1

    def markdown(self) -> Iterator[str]:
        return describe(pkgutil.resolve_name(self.arguments[0]))


class Presets(_Generated):
    def markdown(self) -> Iterator[str]:
        for name in PRESETS:
            yield f"### `{name}`\n\n```toml\n{changes(name)}\n```"


class InterfaceDefaults(_Generated):
    def markdown(self) -> Iterator[str]:
        yield f"```toml\n{as_toml({'task': HANDED_SOC_DEFAULTS})}\n```"


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("settings", Keys)
    app.add_directive("presets", Presets)
    app.add_directive("interface-defaults", InterfaceDefaults)
    return {"parallel_read_safe": True}
