"""Terms that reshape the anode's curves near empty, where a published set is usually furthest from a cell.

U(x) → U(x) + Σ aₖ exp(−x/wₖ),   D(x) → D(x) · exp(Σ bₖ exp(−x/wₖ))
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.paths import with_parameters
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.curves import Curve, Expression, Table, sampled

# path: (the curve, the width w in stoichiometry, the largest amplitude of either sign)
KNEE_TERMS = {
    "anode.ocp_tail_1": ("ocp", 0.025, 0.8),
    "anode.ocp_tail_2": ("ocp", 0.06, 0.5),
    "anode.ocp_tail_3": ("ocp", 0.15, 0.1),
    "anode.diffusivity_tail_1": ("diffusivity_shape", 0.012, 10.0),
    "anode.diffusivity_tail_2": ("diffusivity_shape", 0.04, 10.0),
    "anode.diffusivity_tail_3": ("diffusivity_shape", 0.12, 10.0),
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
        """The same as an ordinary curve, which can be saved."""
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
    curves: dict[str, Any] = {}
    for name in ("ocp", "diffusivity_shape"):
        amplitudes = {
            width: values[path]
            for path, (of, width, _) in KNEE_TERMS.items()
            if of == name and path in values
        }
        if amplitudes:
            curve = _Tailed(getattr(cell.anode, name), amplitudes, is_factor=name != "ocp")
            curves[name] = curve.fixed() if final else curve
    return dataclasses.replace(cell, anode=dataclasses.replace(cell.anode, **curves))
