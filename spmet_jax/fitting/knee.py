"""Terms that reshape the anode's curves near empty, where a published set is usually furthest from a cell.

U(x) → U(x) + Σ aₖ exp(−x/wₖ),   D(x) → D(x) · exp(Σ bₖ exp(−x/wₖ))
"""

import dataclasses
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import with_parameters
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.curves import Curve, Expression, Table, sampled


class Term(NamedTuple):
    curve: str  # its path
    width: float  # w, in stoichiometry
    most: float  # the largest amplitude of either sign

    @property
    def is_factor(self) -> bool:
        return self.curve.endswith("diffusivity_shape")


KNEE_TERMS = {
    "anode.ocp_tail_1": Term("anode.ocp", 0.025, 0.8),
    "anode.ocp_tail_2": Term("anode.ocp", 0.06, 0.5),
    "anode.ocp_tail_3": Term("anode.ocp", 0.15, 0.1),
    "anode.diffusivity_tail_1": Term("anode.diffusivity_shape", 0.012, 10.0),
    "anode.diffusivity_tail_2": Term("anode.diffusivity_shape", 0.04, 10.0),
    "anode.diffusivity_tail_3": Term("anode.diffusivity_shape", 0.12, 10.0),
    "anode.blend.ocp_tail_1": Term("anode.blend.ocp", 0.03, 0.8),
    "anode.blend.ocp_tail_2": Term("anode.blend.ocp", 0.12, 0.5),
    "anode.blend.ocp_tail_3": Term("anode.blend.ocp", 0.5, 0.3),
}


class _Tailed(eqx.Module):
    """A curve whose amplitudes are leaves, for derivatives to reach."""

    base: Curve | None
    amplitudes: dict[float, Any]  # by width
    is_factor: bool = eqx.field(static=True)

    def __call__(self, x: Any) -> Any:
        tail = sum(amplitude * jnp.exp(-x / width) for width, amplitude in self.amplitudes.items())
        base = 1.0 if self.base is None else self.base(x)
        return base * jnp.exp(tail) if self.is_factor else base + tail

    def fixed(self) -> Curve:
        """Convert to an ordinary curve, which can be saved."""
        tail = " + ".join(
            f"{amplitude!r} * exp(-x / {width})" for width, amplitude in self.amplitudes.items()
        )
        if isinstance(self.base, Table):
            x = np.union1d(self.base.x, np.linspace(0, 1, 201) ** 2)
            base, values = sampled(self.base, x), sampled(Expression(tail), x)
            return Table(x, base * np.exp(values) if self.is_factor else base + values)  # type: ignore[arg-type]
        if self.base is None:
            return Expression(f"exp({tail})")
        return Expression(
            f"({self.base.text}) * exp({tail})" if self.is_factor else f"{self.base.text} + {tail}"
        )


def with_values(cell: Cell, values: Mapping[str, Any], *, final: bool = False) -> Cell:
    """`with_parameters`, which also takes the `KNEE_TERMS`. A `final` cell has only ordinary curves."""
    cell = with_parameters(cell, {path: value for path, value in values.items() if path not in KNEE_TERMS})
    for curve in dict.fromkeys(term.curve for path, term in KNEE_TERMS.items() if path in values):
        terms = {path: term for path, term in KNEE_TERMS.items() if term.curve == curve and path in values}
        amplitudes = {term.width: values[path] for path, term in terms.items()}
        tailed = _Tailed(attrgetter(curve)(cell), amplitudes, next(iter(terms.values())).is_factor)
        cell = _replaced(cell, curve, tailed.fixed() if final else tailed)
    return cell


def terms_for(cell: Cell) -> list[str]:
    """The paths of the `KNEE_TERMS` whose material the cell has."""
    return [path for path in KNEE_TERMS if cell.anode.blend is not None or ".blend." not in path]


def _replaced(part: Any, path: str, value: Any) -> Any:
    name, _, rest = path.partition(".")
    return dataclasses.replace(part, **{name: _replaced(getattr(part, name), rest, value) if rest else value})
