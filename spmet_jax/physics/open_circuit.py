"""Open-circuit potentials: of one material, and of an electrode whose materials have evened out.

`branch` is the hysteresis state: −1 on the curve for lithiation, 1 on that for delithiation. None is midway.
"""

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.parameters import Electrode, Material, Parameters
from spmet_jax.physics.reaction import within_range
from spmet_jax.physics.roots import bisect

_WALL = 3e-6  # V


def material_potential(
    cell: Parameters,
    material: Electrode | Material,
    stoichiometry: Scalar,
    temperature: Scalar,
    branch: Scalar | None = None,
) -> Scalar:
    """A material's open-circuit potential, U(x) + h ΔU(x) + (T − T_ref) ∂U/∂T."""
    potential = stored(material.ocp(stoichiometry))
    if material.hysteresis is not None and branch is not None:
        potential += branch * material.hysteresis.at(stoichiometry)
    if material.entropic_change is None:
        return potential
    return potential + (temperature - cell.reference_temperature) * material.entropic_change(stoichiometry)


def blended_potential(
    cell: Parameters, material: Material, stoichiometry: Scalar, temperature: Scalar, branch: Scalar | None
) -> Scalar:
    """A material's OCP with a wall at empty and at full, so it can follow its partner to any potential."""
    x = within_range(stoichiometry)
    return material_potential(cell, material, x, temperature, branch) + _WALL * (1 - 2 * x) / (x * (1 - x))


def evened_out(
    cell: Parameters,
    electrode: Electrode,
    stoichiometry: Scalar,
    temperature: Scalar,
    branch: Scalar | None = None,
    share: Scalar | None = None,
) -> tuple[Scalar, ...]:
    """Each material's stoichiometry at rest, from the whole electrode's.

    `share` is the second material's of the capacity, where damage has changed it.
    """
    if electrode.blend is None:
        return (stoichiometry,)
    share = electrode.shares[1] if share is None else share
    return _evened_out(cell, electrode, stoichiometry, temperature, branch, share)


@jax.jit
def _evened_out(
    cell: Parameters,
    electrode: Electrode,
    whole: Scalar,
    temperature: Scalar,
    branch: Scalar | None,
    share: Scalar,
) -> tuple[Scalar, Scalar]:
    def both(second: Scalar) -> tuple[Scalar, Scalar]:
        return (whole - share * second) / (1 - share), second

    def difference(second: jax.Array) -> Scalar:
        first, other = (
            blended_potential(cell, material, x, temperature, branch)
            for material, x in zip(electrode.materials, both(second), strict=True)
        )
        return first - other

    return both(
        bisect(difference, jnp.maximum(1 - (1 - whole) / share, 0.0), jnp.minimum(whole / share, 1.0))
    )


def open_circuit_potential(
    cell: Parameters,
    electrode: Electrode,
    stoichiometry: Scalar,
    temperature: Scalar,
    branch: Scalar | None = None,
    share: Scalar | None = None,
) -> Scalar:
    """The open-circuit potential of the whole electrode, at rest."""
    if electrode.blend is None:
        return material_potential(cell, electrode, stoichiometry, temperature, branch)
    first = evened_out(cell, electrode, stoichiometry, temperature, branch, share)[0]
    return blended_potential(cell, electrode.materials[0], first, temperature, branch)


def open_circuit_voltage(
    cell: Parameters, x: Scalar, y: Scalar, temperature: Scalar, history: Scalar | None = None
) -> Scalar:
    """The open-circuit voltage U₊(y) − U₋(x). `history` is 1 after a charge, and −1 after a discharge."""
    cathode = open_circuit_potential(cell, cell.cathode, y, temperature, history)
    return cathode - open_circuit_potential(
        cell, cell.anode, x, temperature, None if history is None else -history
    )


def entropic_change(cell: Parameters, electrode: Electrode | Material, stoichiometry: Scalar) -> Scalar:
    """The entropic coefficient ∂U/∂T, in V/K."""
    if isinstance(electrode, Material) or electrode.blend is None:
        return 0.0 if electrode.entropic_change is None else electrode.entropic_change(stoichiometry)
    temperature = jnp.asarray(cell.reference_temperature, jnp.result_type(stoichiometry))
    return jax.jacfwd(lambda warm: open_circuit_potential(cell, electrode, stoichiometry, warm))(temperature)
