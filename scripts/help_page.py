"""A command's help as one page, which `--help` prints and the manual shows.

It comes from the command's docstring, its options and its `REPORTS`. The docstring's first paragraph is the
summary. One that begins with "Examples:" has a command on each line, and the others are notes. A note whose
first line ends in a colon is a list of "term: meaning".
"""

import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from typer.core import TyperCommand

from spmet_jax.reports.keys import key_groups

_EXAMPLES = "Examples:\n"
_TERM_WIDTH = 22  # a longer term has a line to itself


class Entry(NamedTuple):
    term: str
    meaning: str
    facts: str = ""  # an option's default and range


class Group(NamedTuple):
    title: str
    entries: list[Entry]


class HelpPage(NamedTuple):
    usage: str
    summary: str
    options: list[Group]
    examples: list[str]
    notes: list[str | Group]
    keys: list[Group]


class Command(TyperCommand):
    """Typer would print the whole docstring first, and then all options in one list."""

    def page(self, ctx: Any) -> HelpPage:
        summary, *paragraphs = inspect.cleandoc(self.help or "").split("\n\n")
        examples = "".join(each.removeprefix(_EXAMPLES) for each in paragraphs if each.startswith(_EXAMPLES))
        arguments = [each.metavar or "" for each in self.params if _is_shown_argument(each)]
        return HelpPage(
            usage=" ".join(["spmet", str(self.name), *arguments, "[OPTIONS]"]),
            summary=_unwrapped(summary),
            options=self._option_groups(ctx),
            examples=[line.strip() for line in examples.splitlines()],
            notes=[_note(each) for each in paragraphs if not each.startswith(_EXAMPLES)],
            keys=[
                Group(title, list(itertools.starmap(Entry, meanings.items())))
                for title, meanings in key_groups(getattr(inspect.getmodule(self.callback), "REPORTS", ()))
            ],
        )

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write("\n\n".join(_blocks(self.page(ctx), formatter.width)))

    def _option_groups(self, ctx: Any) -> list[Group]:
        groups: dict[str, list[Entry]] = {"Arguments": [], "Options": []}
        for parameter in self.params:
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            term, text = record
            title = getattr(parameter, "rich_help_panel", None) or "Options"
            if _is_shown_argument(parameter):
                title, term = "Arguments", parameter.metavar or term
            meaning, _, facts = text.partition("  [")
            groups.setdefault(title, []).append(Entry(term, meaning, _in_words(facts.removesuffix("]"))))
        return [Group(title, entries) for title, entries in groups.items() if entries]


def _is_shown_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument" and not parameter.hidden


def _unwrapped(paragraph: str) -> str:
    return " ".join(paragraph.split())


def _note(paragraph: str) -> str | Group:
    title, _, body = paragraph.partition("\n")
    if not title.endswith(":"):
        return _unwrapped(paragraph)
    items = (_unwrapped(each).partition(": ") for each in re.split(r"\n(?=\S)", textwrap.dedent(body)))
    return Group(title.removesuffix(":"), [Entry(term, meaning) for term, _, meaning in items])


def _in_words(facts: str) -> str:
    """Typer writes `default: (the cell's); 1<=x<=15`."""
    facts = re.sub(r"default: \((.*)\)", r"default: \1", facts)
    return re.sub(r"x>=(\d+)", r"at least \1", facts.replace("<=x<=", " to "))


def _blocks(page: HelpPage, width: int) -> Iterator[str]:
    yield f"Usage: {page.usage}"
    yield _block(page.summary, width, 2)
    yield from (_block(group, width, 0) for group in page.options)
    if page.examples:
        yield "\n  ".join(["Examples:", *page.examples])
    for title, parts in (("Notes", page.notes), ("JSON keys", page.keys)):
        if parts:
            yield f"{title}:\n" + "\n\n".join(_block(part, width, 2) for part in parts)


def _block(part: str | Group, width: int, indent: int) -> str:
    if isinstance(part, str):
        return _filled(part, width, indent)
    rows = (_row(entry, width, indent + 2) for entry in part.entries)
    return "\n".join([_filled(f"{part.title}:", width, indent), *rows])


def _row(entry: Entry, width: int, indent: int) -> str:
    """A term, and its meaning in a second column."""
    column = _TERM_WIDTH + 4
    term = _filled(entry.term, width, indent)
    meaning = _filled(f"{entry.meaning} [{entry.facts}]" if entry.facts else entry.meaning, width, column)
    return term + meaning[len(term) :] if len(term) + 2 <= column else f"{term}\n{meaning}"


def _filled(text: str, width: int, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        re.sub(r"`(--[^`]+)`", r"\1", text),  # an option stands out without its backticks
        width,
        initial_indent=margin,
        subsequent_indent=margin,
        break_on_hyphens=False,
        break_long_words=False,
    )
