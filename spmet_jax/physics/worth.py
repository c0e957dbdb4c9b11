"""What damage is worth in lithium: by the capacity that it takes today, or by the life that it costs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.open_circuit import evened_out, open_circuit_potential
from spmet_jax.physics.parameters import Electrode, Parameters

ENDS = np.array([-1.0, 1.0])
"""The history of a cell at SOC 0 and at SOC 1."""

HELD = "capacity"
"""The row of a cell's `damage_prices` that says at which capacities, over the nominal, they hold."""

_LEAST_EFFECT = 0.1  # of lithium on capacity, which vanishes once an electrode limits the cell at both ends


def material_worth(cell: Parameters, anode: Any, cathode: Any) -> dict[str, tuple[Scalar, ...]]:
    """For each material, the lithium in C whose loss costs the same capacity as its own, to first order.

    `anode` and `cathode` are the stoichiometries at SOC 0 and 1. At either end the voltage is fixed, so
    lithium that is freed there divides between the electrodes as their differential capacities do.
    """
    # JAX can keep a shared NumPy constant in float32, and then fails on it in float64.
    temperature, history = cell.reference_temperature, jnp.array(ENDS.tolist())

    def steepness(electrode: Electrode, ends: jax.Array, branch: Any) -> jax.Array:
        slope = jax.jvp(
            lambda x: open_circuit_potential(cell, electrode, x, temperature, branch),
            (ends,),
            (jnp.ones_like(ends),),
        )[1]
        return jnp.maximum(-slope, 1e-6) * (cell.nominal_capacity / electrode.capacity(cell.area))

    negative, positive = steepness(cell.anode, anode, -history), steepness(cell.cathode, cathode, history)
    into_anode = positive / (negative + positive)
    effect = jnp.maximum(into_anode[1] - into_anode[0], _LEAST_EFFECT)

    def of(electrode: Electrode, ends: jax.Array, branch: Any, leaving: jax.Array) -> tuple[Scalar, ...]:
        materials = zip(electrode.shares, evened_out(cell, electrode, ends, temperature, branch), strict=True)
        whole = electrode.capacity(cell.area)
        return tuple(share * whole * jnp.diff(leaving * x)[0] / effect for share, x in materials)

    return {
        "anode": of(cell.anode, anode, -history, 1 - into_anode),
        "cathode": of(cell.cathode, cathode, history, -into_anode),
    }


def worth_to_life(cell: Parameters, capacity: Scalar) -> dict[str, tuple[Scalar, ...]]:
    """The cell's `damage_prices` at the age at which it holds that many coulombs, in C.

    The rows "anode.0" and "anode.1" become the two values of "anode", and so on.
    """
    rows, worth = dict(cell.provenance.damage_prices), dict[str, tuple[Scalar, ...]]()
    ages = -np.array(rows.pop(HELD))
    for key in sorted(rows, key=lambda key: (len(key), key)):
        price = jnp.interp(-capacity / cell.nominal_capacity, ages, np.array(rows[key]))
        kind = key.rpartition(".")[0]
        worth[kind] = (*worth.get(kind, ()), price * cell.nominal_capacity)
    return worth


def state_key(mechanism: str) -> str:
    """The key under which the worth of a mechanism's own state is stored."""
    return f"state of {mechanism}"
