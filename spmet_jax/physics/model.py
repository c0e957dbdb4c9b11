"""The interface of a cell model. Protocols, planning, control, fitting and life use only this."""

import abc
import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.damage import damage_rates
from spmet_jax.physics.mechanisms import Conditions
from spmet_jax.physics.parameters import Parameters
from spmet_jax.physics.state import State, inventories
from spmet_jax.physics.thermal import heat_chain, warming


class Instant(NamedTuple):
    """The algebraic part of a model: everything that follows at once from the state."""

    voltage: Scalar  # V
    heat: Scalar  # W, made in the core
    conditions: Conditions  # averaged over each electrode


class Reserves(NamedTuple):
    """How far a cell is from the edge of its model's valid range."""

    anode_surface: Scalar  # stoichiometry, valid from 0 to 1
    cathode_surface: Scalar
    salt: Scalar = 1.0  # share of the concentration at rest; near zero, the model no longer holds
    anode_salt: Scalar = 1.0  # the same where a charge uses it up
    least_salt: Scalar = 1.0  # at any one point; near zero, the model's derivatives are poor


class ElectrodeProfile(NamedTuple):
    """Values through an electrode, from its collector to the separator."""

    position: jax.Array  # m from the anode's collector
    concentration: jax.Array  # mol/m³, of the electrolyte
    potential: jax.Array  # V against lithium, under the film
    stoichiometry: jax.Array  # mean over each particle
    surface_stoichiometry: jax.Array
    current: jax.Array  # A into the particles and side reactions, were the whole electrode like this point


class Profiles(NamedTuple):
    """The inside of a cell at one instant or, with a leading axis, at many."""

    anode: ElectrodeProfile
    cathode: ElectrodeProfile
    film_thickness: jax.Array  # m, at the anode's positions
    lithium_loss: dict[str, jax.Array]  # C by mechanism, were the whole anode like this point


@dataclass(frozen=True)
class Model(abc.ABC):
    """The equations of a cell. Its fields are settings: they are compiled in, so they must be hashable.

    A model owns the `anode`, `cathode` and `electrolyte` of a `State`. The rest, such as the charge passed,
    the temperatures and the damage, means the same in every model.
    """

    resolves_electrodes: ClassVar[bool] = False
    """Whether the reaction varies through an electrode, so that there are `profiles`."""

    @abc.abstractmethod
    def at_rest(self, cell: Parameters, state: State) -> State:
        """`state` with the model's own parts, all zero."""

    @abc.abstractmethod
    def instant(self, cell: Parameters, state: State) -> Instant:
        """The cell under `state.current`."""

    @abc.abstractmethod
    def rates(self, cell: Parameters, state: State) -> State:
        """d(state)/dt, with the current and the ambient temperature held. `whole_cell_rates` does most."""

    def advance(self, cell: Parameters, state: State, dt: Scalar) -> State:
        """One step, which should be stable at any length. The solver itself counts time and charge."""
        rates = self.rates(cell, state)
        core, can = heat_chain(cell).first_order_mean((rates.core_temperature, rates.can_temperature), dt)
        mean = dataclasses.replace(
            self.mean_rates(cell, state, rates, dt), core_temperature=core, can_temperature=can
        )
        return moved(state, mean, dt)

    def mean_rates(self, cell: Parameters, state: State, rates: State, dt: Scalar) -> State:
        """`rates`, with those of the model's own stiff parts averaged over the step."""
        return rates

    def reserves(self, cell: Parameters, state: State) -> Reserves:
        return Reserves(*(each.stoichiometry for each in inventories(cell, state)))

    def profiles(self, cell: Parameters, state: State) -> Profiles:
        raise InputError(
            f"The model {type(self).__name__} does not resolve its electrodes, so it has no profiles. "
            'Load the cell with model="dfn".'
        )

    def check(self, cell: Parameters) -> None:  # noqa: B027
        """Raise `InputError` if the cell lacks what this model needs."""

    @property
    def reduced(self) -> "Model":
        """What a charger runs on board for a cell of this model."""
        return self


def whole_cell_rates(cell: Parameters, state: State, now: Instant) -> State:
    """The rates of the time, the charge, the temperatures and the damage; zero for the model's own parts."""
    core, can = warming(cell, state, now.heat)
    return dataclasses.replace(
        jax.tree.map(jnp.zeros_like, state),
        time=jnp.ones_like(state.time),
        charge=state.current,
        core_temperature=core,
        can_temperature=can,
        damage=damage_rates(cell, now.conditions, state),
    )


def moved(values: Any, rates: Any, dt: Scalar) -> Any:
    return jax.tree.map(lambda value, rate: value + dt * rate, values, rates)
