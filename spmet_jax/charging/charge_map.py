"""A charge map, and how it is read."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.charging.baselines import Method
from spmet_jax.charging.fastest import charge_to_deliver
from spmet_jax.charging.request import Request, step_lengths
from spmet_jax.compiler import one_kernel
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import capacity
from spmet_jax.physics.reading import observe
from spmet_jax.physics.state import State
from spmet_jax.solver.arrays import on_device
from spmet_jax.solver.rollout import rollout

SHARP = 0.0, 0.0


class ChargeMap(eqx.Module):
    """The current to charge with, by how full the cell is, its can's temperature and its health.

    A map by SOC is read by linear interpolation. A map by voltage has tiers and bands, as phones do: an
    entry holds from its own voltage and temperature up to the next. Its voltage is the highest read since
    the charge began, so a tier is never taken back. Both interpolate in health, and hold their edges.

    Attributes:
        levels: Rising SOCs or, `by_voltage`, volts.
        temperatures: Rising, in K.
        healths: Rising shares of the first capacity.
        amperes: By level, temperature and health.
        by_voltage: Whether it has voltage tiers and temperature bands.

    Example:
        >>> table = sj.ChargeMap([0.0, 1.0], [298.15], [1.0], [[[6.0]], [[2.0]]])
        >>> print(table.current(0.25, 300.0))
        5.0
    """

    levels: Any
    temperatures: Any
    healths: Any
    amperes: Any
    by_voltage: bool = eqx.field(static=True, default=False)

    def current(self, level: Scalar, temperature: Scalar, health: Scalar = 1.0) -> jax.Array:
        """The map's current in A, at that SOC or highest voltage, and that temperature in K."""
        amperes = self.read(self.at_health(health), level, temperature)
        return jnp.where(jnp.isfinite(level + temperature + health), amperes, 0.0)

    def method(self, fresh: Cell) -> Method:
        """A charging method for `LifeStudy` and `plan_verified` that follows the map, on exact sensors.

        It runs from the start to the target.

        Args:
            fresh: The new `Cell`, against which health is measured.
        """
        table, first = on_device(self), capacity(fresh)

        def currents(cell: Cell, state: State, request: Request, steps: int) -> jax.Array:
            return _followed(table, first, cell, state, request, steps)

        return currents

    def at_health(self, health: Scalar) -> jax.Array:
        """The map's currents at one health, by level and temperature."""
        return jnp.sum(jnp.asarray(self.amperes) * shares(self.healths, health), axis=-1)

    def weights(self, level: Scalar, temperature: Scalar, blur: Any = SHARP) -> tuple[jax.Array, jax.Array]:
        """The weight of each level and temperature. A `blur` in V and K gives tiers and bands a gradient."""
        volts, kelvin = blur if self.by_voltage else (None, None)
        return shares(self.levels, level, volts), shares(self.temperatures, temperature, kelvin)

    def read(self, plane: jax.Array, level: Scalar, temperature: Scalar, blur: Any = SHARP) -> jax.Array:
        by_level, by_temperature = self.weights(level, temperature, blur)
        return jnp.sum(jnp.sum(plane * by_temperature, axis=1) * by_level)


def shares(nodes: Any, value: Scalar, blur: float | None = None) -> jax.Array:
    """Each node's weight: in linear interpolation or, given a `blur`, in steps."""
    nodes = jnp.asarray(nodes)
    if blur is None:
        passed = jnp.clip((value - nodes[:-1]) / jnp.diff(nodes), 0.0, 1.0)
    else:
        passed = jax.nn.sigmoid((value - nodes[1:]) / blur) if blur else 1.0 * (value >= nodes[1:])
    return jnp.append(1.0, passed) - jnp.append(passed, 0.0)


@one_kernel("steps")
def _followed(
    table: ChargeMap, first_capacity: Scalar, cell: Cell, state: State, request: Request, steps: int
) -> jax.Array:
    plane = table.at_health(state.origin.capacity / first_capacity)
    goal = state.charge + charge_to_deliver(state, request.target_soc)

    def control(highest: jax.Array, now: State, dt: jax.Array) -> tuple[Any, Scalar, Scalar]:
        level = jnp.maximum(highest, observe(cell, now).voltage) if table.by_voltage else now.soc
        missing = jnp.where(goal - now.charge > 1e-6 * first_capacity, goal - now.charge, 0.0)
        current = jnp.minimum(table.read(plane, level, now.can_temperature), missing / jnp.maximum(dt, 1e-6))
        return level, jnp.where(dt > 0, current, 0.0), dt

    return rollout(cell, state, control, step_lengths(request.deadline, steps), jnp.zeros(()))[
        0
    ].onset.current
