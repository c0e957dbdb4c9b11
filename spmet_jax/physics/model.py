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
    """The algebraic part of a model: everything that follows at once from the state.

    Attributes:
        voltage: At the terminals, in V.
        heat: Made in the core, in W.
        conditions: The `Conditions` for ageing, averaged over each electrode.
    """

    voltage: Scalar
    heat: Scalar
    conditions: Conditions


class Reserves(NamedTuple):
    """How far a cell is from the edge of its model's valid range. Each `Fault` follows from these.

    Attributes:
        anode_surface, cathode_surface: Stoichiometries, valid between 0 and 1.
        salt: The share that is left of the concentration at rest. Near zero, the model no longer holds.
        anode_salt: The same where a charge uses it up.
        least_salt: The same at any one point. Near zero, the model's derivatives are poor.
    """

    anode_surface: Scalar
    cathode_surface: Scalar
    salt: Scalar = 1.0
    anode_salt: Scalar = 1.0
    least_salt: Scalar = 1.0


class ElectrodeProfile(NamedTuple):
    """Values at the nodes of an electrode, from its collector to the separator.

    Attributes:
        position: From the anode's collector, in m.
        concentration: Of the electrolyte, in mol/m³.
        potential: Under the film, in V against lithium.
        stoichiometry: The mean over each particle.
        surface_stoichiometry: At each particle's surface.
        current: Into the particles and side reactions, in A, were the whole electrode like this node.
    """

    position: jax.Array
    concentration: jax.Array
    potential: jax.Array
    stoichiometry: jax.Array
    surface_stoichiometry: jax.Array
    current: jax.Array


class Profiles(NamedTuple):
    """The inside of a `DFN`, from ``simulate(..., profiles=True)``. Its arrays are by step and node.

    Attributes:
        anode, cathode: Each an `ElectrodeProfile`.
        film_thickness: At the anode's nodes, in m.
        lithium_loss: By mechanism, in C, were the whole anode like this node.
    """

    anode: ElectrodeProfile
    cathode: ElectrodeProfile
    film_thickness: jax.Array
    lithium_loss: dict[str, jax.Array]


@dataclass(frozen=True)
class Model(abc.ABC):
    """The equations of a cell. Subclass it as a frozen dataclass, and give an instance to `load_cell`.

    A model owns the `anode`, `cathode` and `electrolyte` of a `State`, which may be any pytrees of numbers.
    The rest, such as the charge passed, the temperatures and the damage, means the same in every model. It
    must define `at_rest`, `instant` and `rates`.

    Its fields are settings. They are compiled in, so they must be hashable, and gradients and fits reach only
    the numbers in the `Cell`.
    """

    resolves_electrodes: ClassVar[bool] = False
    """Whether the reaction varies through an electrode, so that there are `profiles`."""

    order: ClassVar[int] = 1
    """The order in time of `advance`. Adaptive steps extrapolate by it."""

    @abc.abstractmethod
    def at_rest(self, cell: Parameters, state: State) -> State:
        """Return `state` with the model's own parts added, all zero."""

    @abc.abstractmethod
    def instant(self, cell: Parameters, state: State) -> Instant:
        """The cell under `state.current`, as an `Instant`."""

    @abc.abstractmethod
    def rates(self, cell: Parameters, state: State) -> State:
        """d(state)/dt, with the current and the ambient temperature held. `whole_cell_rates` does most."""

    def advance(self, cell: Parameters, state: State, dt: Scalar) -> State:
        """The state after one step of `dt` seconds, which should be stable at any length.

        The solver itself counts time and charge. By default it applies `mean_rates`.
        """
        rates = self.rates(cell, state)
        core, can = heat_chain(cell).first_order_mean((rates.core_temperature, rates.can_temperature), dt)
        mean = dataclasses.replace(
            self.mean_rates(cell, state, rates, dt), core_temperature=core, can_temperature=can
        )
        return moved(state, mean, dt)

    def mean_rates(self, cell: Parameters, state: State, rates: State, dt: Scalar) -> State:
        """`rates`, with those of the model's own stiff parts averaged over a step of `dt` seconds.

        The default is forward Euler. Steps can last hours, so define this for any part that relaxes.
        """
        return rates

    def reserves(self, cell: Parameters, state: State) -> Reserves:
        """How near the cell is to empty or full, as `Reserves`. By default, from the mean stoichiometries."""
        return Reserves(*(each.stoichiometry for each in inventories(cell, state)))

    def profiles(self, cell: Parameters, state: State) -> Profiles:
        """The `Profiles` of a model that resolves its electrodes. By default, an `InputError`."""
        raise InputError(
            f"The model {type(self).__name__} does not resolve its electrodes, so it has no profiles. "
            'Load the cell with model="dfn".'
        )

    def check(self, cell: Parameters) -> None:  # noqa: B027
        """Raise `InputError` if the cell lacks what this model needs."""

    @property
    def reduced(self) -> "Model":
        """The model that a charger runs on board for a cell of this one. By default, itself."""
        return self


def whole_cell_rates(cell: Parameters, state: State, now: Instant) -> State:
    """The part of `Model.rates` that every model shares.

    Args:
        cell: The `Cell`.
        state: Its `State`.
        now: The model's `Instant` in that state.

    Returns:
        A `State` of rates a second, for the time, the charge, the temperatures and the damage. Those of the
        model's own parts are zero.

    Example:
        >>> rates = sj.modelling.whole_cell_rates(cell, state, cell.model.instant(cell, state))
        >>> float(rates.time)
        1.0
    """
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
