"""The directive `command-help NAME`: what `spmet NAME --help` says, as part of a page."""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from spmet_scripts import cli
from spmet_scripts.help_page import Entry, Group

# An option outside backticks is code too, or its two hyphens would be set as a dash.
_CODE = re.compile(r"`([^`]+)`|(--[a-z][a-z-]*)")


class CommandHelp(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        [name] = self.arguments
        if name not in cli.COMMANDS:
            raise self.error(f"There is no command {name!r}. Choose one of: {', '.join(cli.COMMANDS)}.")
        self.env.note_reread()  # the help can change while the page does not
        page = cli.help_of(name)
        parts: list[nodes.Node] = [
            _paragraph(page.summary),
            _shell([page.usage], "text"),
            nodes.rubric(text="Examples"),
            _shell(page.examples, "sh"),
        ]
        for group in page.options:
            parts += [nodes.rubric(text=group.title), _definitions(group.entries)]
        if page.notes:
            parts.append(nodes.rubric(text="Notes"))
            parts += [node for note in page.notes for node in _note(note)]
        parts.append(nodes.rubric(text="JSON keys"))
        return parts + [node for group in page.keys for node in _note(group)]


def _note(note: str | Group) -> list[nodes.Node]:
    if isinstance(note, str):
        return [_paragraph(note)]
    return [nodes.paragraph("", "", nodes.strong("", "", *_inline(note.title))), _definitions(note.entries)]


def _definitions(entries: list[Entry]) -> nodes.definition_list:
    listing = nodes.definition_list(classes=["simple"])
    for term, meaning, facts in entries:
        names = ", ".join(f"`{name}`" for name in term.split(", "))
        text = _paragraph(meaning)
        if facts:
            text += [nodes.Text(" "), nodes.emphasis("", "", *_inline(f"{facts[0].upper()}{facts[1:]}."))]
        listing += nodes.definition_list_item(
            "", nodes.term("", "", *_inline(names)), nodes.definition("", text)
        )
    return listing


def _shell(lines: list[str], language: str) -> nodes.literal_block:
    text = "\n".join(lines)
    return nodes.literal_block(text, text, language=language)


def _paragraph(text: str) -> nodes.paragraph:
    return nodes.paragraph("", "", *_inline(text))


def _inline(text: str) -> list[nodes.Node]:
    """Splitting gives plain text, then each of the pattern's two groups, and so on."""
    pieces = enumerate(_CODE.split(text))
    return [nodes.literal(text=piece) if index % 3 else nodes.Text(piece) for index, piece in pieces if piece]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
