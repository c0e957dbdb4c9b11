"""The `public` directive: autodoc for a list of objects, without what their base classes add.

Each line is a dotted name. A class shows its own documented methods and properties, or only those listed
after a colon. A name that starts with `~` is a type that users are handed, so it shows no module or
constructor.
"""

import dataclasses
import enum
import functools
import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode
from sphinx.util.rst import default_role


class Public(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        # A name in backticks links to that object if there is one, and is plain code otherwise.
        with default_role(self.env.docname, "py:obj"):
            return [node for line in self.content if line.strip() for node in self._describe(line)]

    def _describe(self, line: str) -> list[nodes.Node]:
        path, colon, listed = line.removeprefix("~").partition(":")
        module, _, name = path.rpartition(".")
        thing = pkgutil.resolve_name(f"{module}:{name}")
        text = f".. auto{'class' if isinstance(thing, type) else 'function'}:: {module}::{name}"
        if isinstance(thing, type) and (members := listed.split() if colon else list(_documented(thing))):
            text += f"\n   :members: {', '.join(members)}"
        described = self.parse_text_to_nodes(text)
        if line.startswith("~") and described:  # otherwise autodoc has warned
            heading = described[-1].next_node(addnodes.desc_signature)
            for part in list(heading.children):
                if isinstance(part, addnodes.desc_addname | addnodes.desc_parameterlist):
                    heading.remove(part)
        return described


def _documented(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_method = callable(member) or isinstance(member, property | functools.cached_property)
        if is_method and member.__doc__ and not name.startswith("_") and not _is_field(kind, name):
            yield name


def _is_field(kind: type, name: str) -> bool:
    return name in getattr(kind, "__dataclass_fields__", ())


class _Shown(str):
    """Text that a signature prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _brief(default: Any) -> Any:
    """A default value, without an address in memory or a list of its own defaults."""
    if inspect.isfunction(default):
        return _Shown("..." if default.__name__ == "<lambda>" else default.__name__)
    if dataclasses.is_dataclass(default):
        return _Shown(f"{type(default).__name__}()")
    return {} if repr(default) == "<factory>" else default


def plain_signature(app: Sphinx, what: str, name: str, thing: Any, *_: Any) -> tuple[str, None] | None:
    if what not in ("class", "function", "method"):
        return None
    if isinstance(thing, type) and issubclass(thing, dict | Exception):  # these have no signature
        return None
    if isinstance(thing, enum.EnumType):
        return "", None
    if hasattr(thing, "model_fields"):
        return "(**keys)", None
    parameters = [
        each.replace(annotation=each.empty, default=_brief(each.default))
        for each in inspect.signature(thing).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters)), None


def link_by_short_name(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, content: nodes.TextElement
) -> nodes.reference | None:
    """Let a docstring say `Trace` or `load_cell` from any module. A plain word may be an argument's name."""
    target = node["reftarget"]
    if node.get("refdomain") != "py" or not re.search(r"^[A-Z]|_", target):
        return None
    found = [
        entry
        for name, entry in env.domains.python_domain.objects.items()
        if name.endswith(f".{target}") and name.removesuffix(target).islower() and not entry.aliased
    ]
    if len(found) != 1:
        return None
    return make_refnode(app.builder, node["refdoc"], found[0].docname, found[0].node_id, content)


def setup(app: Sphinx) -> dict[str, Any]:
    app.setup_extension("sphinx.ext.napoleon")
    # Fields as a compact list, like arguments, where several can share a line.
    app.config.napoleon_custom_sections = [("Attributes", "params_style")]
    app.add_directive("public", Public)
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("missing-reference", link_by_short_name)
    return {"parallel_read_safe": True}
