"""How an electrode's current spreads over its nodes: the algebraic equations of the DFN.

With Δ = φ_solid − φ_electrolyte, and q the ionic current towards the collector,

    q = (I ρ_s − dΔ/dξ − ν dln c/dξ) / (ρ_s + ρ_e),    dq/dξ = j,    q(0) = 0,    q(1) = I.

The unknown at each node is its overpotential in units of 2RT/F, from which j and Δ follow directly.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import batch_last, stored
from spmet_jax.derivatives import sparse_jvp
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.dfn.element import element, product

_MOST_ITERATIONS = 30
_LONGEST_STRIDE = 2.0  # of the overpotential
_MOST_OVERPOTENTIAL = 20.0  # about 1 V, where an electrode that cannot take its current is left


class Yielding(NamedTuple):
    """How the nodes' surfaces, OCPs and salt shift by a step's end, per ampere.

    It makes the step implicit.
    """

    surface: jax.Array  # 1/A, of the surface stoichiometry
    ocp: jax.Array  # Ω
    salt: jax.Array  # Ω, of the electrolyte's diffusion potential
    salt_offset: jax.Array  # V


class Ladder(NamedTuple):
    """One electrode as a ladder of resistors and reactions.

    Currents flow into the particles, and each is that of a whole electrode in the node's condition.
    """

    current: Scalar  # A
    level: Scalar  # V, the OCP at the face, which is kept apart to spare float32
    ocp: jax.Array  # V above `level`, with no current
    surface: jax.Array  # stoichiometry, with no current
    exchange: jax.Array  # A, 2 i₀ S / √(x (1 − x))
    kinetic_voltage: Scalar  # V, 2RT/F
    film: jax.Array  # Ω
    solid: Scalar  # Ω, ρ_s
    conductance: jax.Array  # S, 1/(ρ_s + ρ_e) at the points
    diffusion_slope: jax.Array  # V, ν dln c/dξ at the points
    side_current: Callable[[jax.Array], jax.Array] | None  # of the nodes' potentials; a pytree
    yielding: Yielding | None

    @property
    def exchange_at_surface(self) -> jax.Array:
        """Twice the exchange current at each node's surface stoichiometry: 2 i₀ S, in A."""
        return self.exchange * jnp.sqrt(self.surface * (1 - self.surface))


class Reactions(NamedTuple):
    overpotential: jax.Array  # over 2RT/F, positive when lithium enters
    current: jax.Array  # A, with the side reactions
    surface: jax.Array  # stoichiometry
    potential: jax.Array  # V against lithium, under the film
    terminal: jax.Array  # V, of the collector above the electrolyte at the face


class _Local(NamedTuple):
    current: jax.Array
    difference: jax.Array  # Δ above the level, with the salt's yielding
    surface: jax.Array
    potential: jax.Array  # above the level


def distribute(network: Ladder, guess: jax.Array) -> Reactions:
    """Solve for the overpotentials. The currents add up to the electrode's, whether or not that succeeds."""
    mesh = element(len(guess))
    overpotential = _root(network, batch_last(jax.lax.stop_gradient(guess)))
    nodes = jax.tree.map(stored, _local(network, overpotential))
    in_solid = network.current - product(mesh.point_weights, _ionic_current(network, nodes))
    return Reactions(
        overpotential,
        stored(nodes.current + stored(network.current - mesh.mean(nodes.current))),
        nodes.surface,
        network.level + nodes.potential,
        stored(
            network.level + ((nodes.potential - network.film * nodes.current)[-1] - network.solid * in_solid)
        ),
    )


def _local(network: Ladder, overpotential: jax.Array) -> _Local:
    """Butler–Volmer kinetics: u = exchange · √(x (1 − x)) · sinh y."""
    growth, surface = stored(jnp.exp(overpotential)), network.surface
    drive, room = network.exchange * (growth - 1 / growth) / 2, surface * (1 - surface)
    potential = network.ocp - network.kinetic_voltage * overpotential
    if (yielding := network.yielding) is None:
        inserted = drive * jnp.sqrt(room)
    else:
        # With x = surface + yielding · u this is a quadratic, whose root never overfills a particle.
        reach = drive * yielding.surface
        lean = reach * (0.5 - surface)
        total = jnp.sqrt(reach**2 / 4 + room) + jnp.where(lean > 0, lean, -lean)
        inserted = stored(drive * jnp.where(lean > 0, total / (1 + reach**2), room / total))
        surface, potential = surface + yielding.surface * inserted, potential - yielding.ocp * inserted
    current = inserted
    if network.side_current is not None:
        current = stored(current + network.side_current(network.level + potential))
    difference = potential - network.film * current
    if yielding is not None:
        difference += yielding.salt_offset - yielding.salt * current
    return _Local(current, difference, surface, potential)


def _ionic_current(network: Ladder, nodes: _Local) -> jax.Array:
    slope = element(len(nodes.current)).slope(nodes.difference)
    return stored(network.conductance * (network.current * network.solid - slope - network.diffusion_slope))


def _imbalance(network: Ladder, nodes: _Local) -> jax.Array:
    """The residual of each node's current balance: what it takes beyond what reaches it, in A."""
    mesh = element(len(nodes.current))
    reaching = network.current * mesh.face - mesh.gathered(_ionic_current(network, nodes))
    return stored(mesh.weights * nodes.current - reaching)


def _linearised(network: Ladder, overpotential: jax.Array) -> tuple[_Local, Callable[[jax.Array], jax.Array]]:
    """The nodes' values, and a function that gives the change of overpotential to remove an imbalance."""
    mesh = element(len(overpotential))
    nodes, slopes = jax.jvp(lambda y: _local(network, y), (overpotential,), (jnp.ones_like(overpotential),))
    reluctance = stored(1 / slopes.difference)
    admittance = jnp.maximum(-slopes.current * reluctance, 1e-6 * network.exchange)
    masses = stored(mesh.weights * admittance)
    system = mesh.condensed(masses, network.conductance)

    def correction(excess: jax.Array) -> jax.Array:
        def drawn(differences: jax.Array) -> jax.Array:
            return masses * differences + mesh.gathered(stored(network.conductance * mesh.slope(differences)))

        # So reverse mode solves the same system again, and not its steps backwards.
        solved = jax.lax.custom_linear_solve(
            drawn, excess, lambda _, b: system.solve(stored(b)), symmetric=True
        )
        return solved * reluctance

    return nodes._replace(difference=stored(nodes.difference)), correction


@jax.custom_jvp
def _root(network: Ladder, guess: jax.Array) -> jax.Array:
    # The error left is about the square of the last stride.
    tolerance = 2 * jnp.finfo(guess.dtype).eps ** (1 / 3)
    # In a long step, a small overpotential fills a particle, so strides are measured against that.
    scale = 1.0 if network.yielding is None else stored(1 + 4 * network.exchange * network.yielding.surface)

    def improve(carry: Any) -> Any:
        count, _, overpotential = carry
        nodes, correction = _linearised(network, overpotential)
        stride = correction(_imbalance(network, nodes))
        # Halley's correction for the curvature of sinh, of which Newton's method alone would overshoot.
        stride /= jnp.maximum(1 + stride * jnp.clip(overpotential, -1.0, 1.0) / 2, 0.6)
        stride = jnp.clip(scale * stride, -_LONGEST_STRIDE, _LONGEST_STRIDE)
        improved = jnp.clip(overpotential + stride / scale, -_MOST_OVERPOTENTIAL, _MOST_OVERPOTENTIAL)
        return count + 1, product(element(len(guess)).weights, stride**2), improved

    return jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_ITERATIONS) & (carry[1] > tolerance**2 / 4),
        improve,
        (jnp.int32(0), jnp.ones((), guess.dtype), guess),
    )[2]


@functools.partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(primals: tuple[Ladder, jax.Array], tangents: Any) -> tuple[jax.Array, jax.Array]:
    """Differentiate the solved overpotentials by the implicit function theorem."""
    network, root = primals[0], _root(*primals)
    change = sparse_jvp(lambda moved: _imbalance(moved, _local(moved, root)), network, tangents[0])[1]
    return root, _linearised(network, root)[1](change)
