"""A result in a line, and in a small table as text or as HTML."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from spmet_jax.errors import import_extra

if TYPE_CHECKING:
    from pandas import DataFrame

# Text takes the page's colour, and the rules are translucent, so that any theme suits.
_PLAIN = "color:inherit;background:transparent"
_CELL = "padding:0.2em 0.7em;border-bottom:1px solid rgba(128,128,128,0.35)"


class Summary(NamedTuple):
    """All of it is plain text."""

    headline: str
    table: Sequence[Sequence[str]] = ()  # the headings, then rows that each begin with their name
    notes: Sequence[str] = ()

    def as_text(self, title: str) -> str:
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        rows = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, values, widths[1:])])
            for name, *values in self.table
        ]
        return "\n".join([f"{title}: {self.headline}", *rows, *self.notes])

    def as_html(self, title: str) -> str:
        def row(texts: Sequence[str], tag: str) -> str:
            cells = (
                f'<{tag} style="{_CELL};text-align:{"right" if at else "left"}">{escape(text)}</{tag}>'
                for at, text in enumerate(texts)
            )
            return f'<tr style="{_PLAIN}">{"".join(cells)}</tr>'

        parts = [f"<div><strong>{escape(title)}</strong>: {escape(self.headline)}</div>"]
        if self.table:
            head, body = row(self.table[0], "th"), "".join(row(each, "td") for each in self.table[1:])
            parts.append(
                f'<table style="{_PLAIN};border-collapse:collapse;margin:0.4em 0">'
                f"<thead>{head}</thead><tbody>{body}</tbody></table>"
            )
        parts += [f'<div style="font-size:0.9em">{escape(note)}</div>' for note in self.notes]
        # The classes keep MathJax from reading a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{"".join(parts)}</div>'


class Summarised:
    """Its `repr` is the headline of its summary, and `print` or a notebook shows all of that."""

    __slots__ = ()

    def _summary(self) -> Summary | None:
        """None if this holds something other than results, as any pytree can."""
        raise NotImplementedError

    def __repr__(self) -> str:
        summary = self._summary()
        return f"<{type(self).__name__}: {summary.headline}>" if summary else super().__repr__()

    def __str__(self) -> str:
        summary = self._summary()
        return summary.as_text(type(self).__name__) if summary else super().__repr__()

    def _repr_html_(self) -> str | None:
        summary = self._summary()
        return summary.as_html(type(self).__name__) if summary else None


def counted(number: int, noun: str) -> str:
    """`1 cell` or `4,096 cells`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def data_frame(columns: Mapping[str, Any], index: Any = None) -> "DataFrame":
    return import_extra("pandas", "notebook").DataFrame(columns, index=index)
