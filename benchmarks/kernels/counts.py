"""The launches of a compiled program, read from its text."""

import collections
import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple
from unittest import mock

import jax

_COMPUTATION = re.compile(r"^(ENTRY )?(%[\w.-]+) [^\n]*\{\n(.*?)^\}", re.M | re.S)
_KERNEL = re.compile(r" (?:fusion|custom-call|sort|all-reduce-start)\(")


class Loop(NamedTuple):
    """A loop's body and its test, or a whole program. The counts leave out its inner loops."""

    kernels: int
    copies: int
    turns: int | None  # None if the data decide
    label: str | None  # from `labelled_searches`
    inner: tuple["Loop", ...]

    def launches(self, entered: int = 1, searched: Mapping[str, int] | None = None) -> int:
        """Kernels and copies. `searched` gives the turns, in all, of each loop that the data end."""
        turns = entered * self.turns if self.turns is not None else (searched or {})[str(self.label)]
        return turns * (self.kernels + self.copies) + sum(
            each.launches(turns, searched) for each in self.inner
        )

    def walk(self) -> Iterator["Loop"]:
        yield self
        for each in self.inner:
            yield from each.walk()


def loops(text: str) -> Loop:
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    def lines(name: str) -> Iterator[str]:
        for line in bodies[name].splitlines():
            called = re.search(r" call\(.*to_apply=(%[\w.-]+)", line)
            yield from lines(called[1]) if called else [line]

    def read(names: list[str], turns: int | None, label: str | None) -> Loop:
        own = [line for name in names for line in lines(name)]
        inner = tuple(read_while(line) for line in own if " while(" in line)
        return Loop(
            sum(bool(_KERNEL.search(line)) for line in own),
            sum(" copy(" in line for line in own),
            turns,
            label,
            inner,
        )

    def read_while(line: str) -> Loop:
        body, test = (re.findall(rf"{part}=(%[\w.-]+)", line) for part in ("body", "condition"))
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return read(body, int(known[1]), None)  # the host counts its turns
        return read(body + test, None, re.findall(r"search_\d+", line)[-1])

    return read([name for is_entry, name, _ in found if is_entry], 1, None)


@contextlib.contextmanager
def labelled_searches(searched: collections.Counter[str] | None = None) -> Iterator[None]:
    """Name each `while_loop` that is traced, in order. With `searched`, it counts its turns as it runs."""
    numbers, while_loop = itertools.count(), jax.lax.while_loop

    def labelled(goes_on: Callable[..., Any], turn: Callable[..., Any], start: Any) -> Any:
        label = f"search_{next(numbers)}"

        def counted(carry: Any) -> Any:
            if searched is not None:
                jax.debug.callback(functools.partial(searched.update, [label]))
            return turn(carry)

        with jax.named_scope(label):
            return while_loop(goes_on, counted, start)

    with mock.patch("jax.lax.while_loop", labelled):
        yield
