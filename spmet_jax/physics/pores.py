"""An anode whose pores have been filled in part."""

import dataclasses
from typing import TypeVar

import jax.numpy as jnp

from spmet_jax.physics.constants import Scalar, at_least
from spmet_jax.physics.mechanisms import Damage
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.state import total

AnyCell = TypeVar("AnyCell", bound=Parameters)

_LEAST_OPEN = 0.02  # share of the pores, at which hardly a current can pass


def pore_volume(cell: Parameters) -> Scalar:
    """The volume of the anode's pores, in m³."""
    return cell.anode.porosity * cell.anode.thickness * cell.area


def pores_lost(cell: Parameters, damage: dict[str, Damage]) -> Scalar | None:
    """The share of the anode's pore volume that is filled; None if no mechanism fills any."""
    if all(each.pores is None for each in damage.values()):
        return None
    return total(damage, "pores") / pore_volume(cell)


def clogged(cell: AnyCell, lost: Scalar) -> AnyCell:
    """The cell without that share of its anode's pores. Its salt at rest is the same, in less liquid."""
    anode, still_open = cell.anode, at_least(1 - lost, _LEAST_OPEN)
    bruggeman = jnp.log(anode.transport_efficiency) / jnp.log(anode.porosity)
    own, *others = (each.porosity * each.thickness for each in (anode, cell.separator, cell.cathode))
    liquid_left = 1 - (1 - still_open) * (own / (own + sum(others)))
    return dataclasses.replace(
        cell,
        anode=dataclasses.replace(
            anode,
            porosity=anode.porosity * still_open,
            transport_efficiency=anode.transport_efficiency * jnp.exp(bruggeman * jnp.log(still_open)),
        ),
        electrolyte=dataclasses.replace(
            cell.electrolyte, concentration=cell.electrolyte.concentration / liquid_left
        ),
    )
