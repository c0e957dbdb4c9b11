"""Cells of one type as they differ when made."""

import dataclasses
from typing import Any

import equinox as eqx
import jax

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.curves import Distorted


class Variation(eqx.Module):
    """Factors on the rated parameters. The defaults change nothing."""

    anode_reaction: Scalar = 1.0
    cathode_reaction: Scalar = 1.0
    anode_diffusivity: Scalar = 1.0
    cathode_diffusivity: Scalar = 1.0
    electrolyte_diffusivity: Scalar = 1.0
    electrolyte_conductivity: Scalar = 1.0
    cooling: Scalar = 1.0  # from the can to the ambient
    # As in `Distorted`; None leaves the open-circuit potential as rated.
    anode_offsets: tuple[Scalar, ...] | None = None
    cathode_offsets: tuple[Scalar, ...] | None = None
    anode_blur: Scalar | None = None


def vary(cell: Cell, variation: Variation) -> Cell:
    def varied(material: Any, reaction: Scalar, diffusivity: Scalar) -> Any:
        changes = {
            "reaction_rate": material.reaction_rate * reaction,
            "diffusivity": material.diffusivity * diffusivity,
        }
        if (second := getattr(material, "blend", None)) is not None:
            changes["blend"] = varied(second, reaction, diffusivity)
        return dataclasses.replace(material, **changes)

    def distorted(electrode: Any, offsets: tuple[Scalar, ...] | None, blur: Scalar | None = None) -> Any:
        if offsets is None:
            return electrode
        return dataclasses.replace(electrode, ocp=Distorted(electrode.ocp, offsets, blur))

    anode = distorted(cell.anode, variation.anode_offsets, variation.anode_blur)
    cathode = distorted(cell.cathode, variation.cathode_offsets)
    liquid, thermal = cell.electrolyte, cell.thermal
    return dataclasses.replace(
        cell,
        anode=varied(anode, variation.anode_reaction, variation.anode_diffusivity),
        cathode=varied(cathode, variation.cathode_reaction, variation.cathode_diffusivity),
        electrolyte=dataclasses.replace(
            liquid,
            diffusivity_scale=liquid.diffusivity_scale * variation.electrolyte_diffusivity,
            conductivity_scale=liquid.conductivity_scale * variation.electrolyte_conductivity,
        ),
        thermal=dataclasses.replace(thermal, can_to_ambient=thermal.can_to_ambient * variation.cooling),
    )


def sample_variation(key: jax.Array, reaction: float, transport: float, cooling: float) -> Variation:
    """Draw a random `Variation`. Each factor is independent, and log-uniform between 1/bound and bound."""
    bounds = (reaction,) * 2 + (transport,) * 4 + (cooling,)
    draws = jax.random.uniform(key, (len(bounds),), minval=-1.0, maxval=1.0)
    return Variation(*(bound**draw for bound, draw in zip(bounds, draws, strict=True)))
