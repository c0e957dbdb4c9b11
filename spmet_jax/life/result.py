"""What a life study gives: each method's `Life`, side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import jax

from spmet_jax.display.fade import show_lives
from spmet_jax.display.summary import Summarised, Summary
from spmet_jax.errors import InputError
from spmet_jax.life.aged_fleet import Life, summarise, to_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Lives(Summarised, dict[str, Life]):
    """What `LifeStudy.run` returns: a dict of each method's `Life`, which can also show them side by side.

    As a pytree it has a dict's leaves and paths. To pair it with a plain dict, pass `dict(lives)`.
    """

    def plot(self) -> "Figure":
        """`Life.plot`, with a line and a bar for each method."""
        return show_lives(self._checked())

    def to_dataframe(self, *, totals: bool = False) -> "DataFrame":
        """`Life.to_dataframe` of each method in turn, with a column "Method"."""
        return to_frame(self._checked(), totals)

    # A dict's own versions would give plain dicts, which `jax.tree.map` could not pair with this one.
    def copy(self) -> Self:
        return type(self)(self)

    def __or__(self, other: Any) -> Any:
        return type(self)({**self, **other}) if isinstance(other, dict) else NotImplemented

    def __ror__(self, other: Any) -> Any:
        return type(self)({**other, **self}) if isinstance(other, dict) else NotImplemented

    def _holds_lives(self) -> bool:
        return bool(self) and all(isinstance(each, Life) for each in self.values())

    def _checked(self) -> Mapping[str, Life]:
        if not self._holds_lives():
            raise InputError("This can be shown only if it holds at least one Life, and nothing else.")
        return self

    def _summary(self) -> Summary | None:
        return summarise(self) if self._holds_lives() else None


def _flatten(lives: Lives) -> tuple[list[tuple[Any, Life]], tuple[str, ...]]:
    """As JAX flattens a dict: in the order of its sorted keys."""
    names = tuple(sorted(lives))
    return [(jax.tree_util.DictKey(name), lives[name]) for name in names], names


jax.tree_util.register_pytree_with_keys(
    Lives, _flatten, lambda names, values: Lives(zip(names, values, strict=True))
)
