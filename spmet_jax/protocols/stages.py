"""The stages of a protocol, and the stops that end them."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import VALID_TEMPERATURES
from spmet_jax.solver.rollout import one_a_step

_WATCHED = (
    "voltage",
    "current",
    "soc",
    "charge",
    "core_temperature",
    "can_temperature",
    "anode_potential",
    "face_potential",
)


class Stop(eqx.Module):
    """A condition that ends a stage. Make one with `above`, `below` or `after`.

    Attributes:
        quantity: One that `above` takes, or "duration".
        rising: Whether it stops at or above the threshold, or else at or below.
        threshold: In the quantity's unit.
    """

    quantity: str = eqx.field(static=True)
    rising: bool = eqx.field(static=True)
    threshold: Scalar


class Stage(eqx.Module):
    """One quantity held until the first of some stops. Make one with `constant_current` or its like.

    Attributes:
        quantity: "current", "voltage", "power", "resistance", "anode_potential" or "face_potential".
        value: In A, V, W or Ω. A `profile` has an array.
        until: A tuple of `Stop`.
        max_current: A cap on the current's magnitude, in A; None for the cell's limit.
        ambient: The temperature of the surroundings, in K; None for that of the starting state.
        ends: In a `profile`, when each value ends, in s from the stage's start.
    """

    quantity: str = eqx.field(static=True)
    value: Scalar
    until: tuple[Stop, ...]
    max_current: Scalar | None = None
    ambient: Scalar | None = None
    ends: jax.Array | np.ndarray | None = None

    def __check_init__(self) -> None:
        coldest, hottest = VALID_TEMPERATURES
        if isinstance(self.ambient, int | float | np.number) and not coldest <= self.ambient <= hottest:
            raise InputError(f"ambient={self.ambient} is out of range. Give it in kelvin: 25 °C is 298.15.")


def above(quantity: str, threshold: Scalar) -> Stop:
    """Stop when a quantity is at or above a threshold.

    Args:
        quantity: "voltage", "current" (its magnitude), "soc", "core_temperature", "can_temperature",
            "anode_potential" or "face_potential"; or "charge", the magnitude of the net coulombs that the
            stage has passed.
        threshold: In that field's unit in a `Reading`.

    Example:
        >>> nearly_full = sj.protocols.above("soc", 0.8)
    """
    return Stop(_watched(quantity), True, threshold)


def below(quantity: str, threshold: Scalar) -> Stop:
    """Stop when a quantity is at or below a threshold.

    Args:
        quantity: As in `above`, but "charge" keeps its sign, which is negative in a discharge.
        threshold: In that field's unit in a `Reading`.

    Example:
        >>> tapered = sj.protocols.below("current", 0.25)
    """
    return Stop(_watched(quantity), False, threshold)


def after(seconds: Scalar) -> Stop:
    """Stop when the stage has run for some time.

    Args:
        seconds: From the stage's start.

    Example:
        >>> an_hour = sj.protocols.after(3600)
    """
    return Stop("duration", True, seconds)


def rest(*, until: Stop | Sequence[Stop], ambient: Scalar | None = None) -> Stage:
    """A stage with no current.

    Args:
        until: A `Stop`, or a list of which the first to come ends the stage.
        ambient: In K, for this stage alone. By default, that of the starting state.

    Example:
        >>> pause = sj.protocols.rest(until=sj.protocols.after(600))
    """
    return constant_current(0.0, until=until, ambient=ambient)


def constant_current(
    amperes: Scalar, *, until: Stop | Sequence[Stop], ambient: Scalar | None = None
) -> Stage:
    """A stage that holds the current.

    Args:
        amperes: Positive on charge.
        until: A `Stop`, or a list of which the first to come ends the stage.
        ambient: In K, for this stage alone. By default, that of the starting state.

    Example:
        >>> cc = sj.protocols.constant_current(5.0, until=sj.protocols.above("voltage", 4.2))
    """
    return Stage("current", amperes, _stops(until), ambient=ambient)


def constant_voltage(
    volts: Scalar,
    *,
    until: Stop | Sequence[Stop],
    max_current: Scalar | None = None,
    ambient: Scalar | None = None,
) -> Stage:
    """A stage that holds the terminal voltage.

    Args:
        volts: The voltage.
        until: A `Stop`, or a list of which the first to come ends the stage.
        max_current: A cap on the current's magnitude, in A. By default, the cell's limit.
        ambient: In K, for this stage alone. By default, that of the starting state.

    Example:
        >>> cv = sj.protocols.constant_voltage(4.2, until=sj.protocols.below("current", 0.25))
    """
    return Stage("voltage", volts, _stops(until), max_current, ambient)


def constant_power(
    watts: Scalar,
    *,
    until: Stop | Sequence[Stop],
    max_current: Scalar | None = None,
    ambient: Scalar | None = None,
) -> Stage:
    """A stage that holds the power at the terminals.

    Args:
        watts: Positive on charge.
        until: A `Stop`, or a list of which the first to come ends the stage.
        max_current: A cap on the current's magnitude, in A. By default, the cell's limit caps a charge, and a
            discharge may draw what the power needs at the lower cut-off.
        ambient: In K, for this stage alone. By default, that of the starting state.

    Example:
        >>> drain = sj.protocols.constant_power(-10.0, until=sj.protocols.below("voltage", 3.0))
    """
    return Stage("power", watts, _stops(until), max_current, ambient)


def constant_anode_potential(
    volts: Scalar,
    *,
    until: Stop | Sequence[Stop],
    max_current: Scalar | None = None,
    at_face: bool = True,
    ambient: Scalar | None = None,
) -> Stage:
    """A stage that holds the anode's potential, and so charges at a fixed distance from plating.

    Args:
        volts: Against lithium.
        until: A `Stop`, or a list of which the first to come ends the stage.
        max_current: A cap on the current's magnitude, in A. By default, the cell's limit.
        at_face: Whether it is the potential at the separator, or else the anode's average.
        ambient: In K, for this stage alone. By default, that of the starting state.

    Example:
        >>> fast = sj.protocols.constant_anode_potential(0.02, until=sj.protocols.above("soc", 0.8))
    """
    return Stage(
        "face_potential" if at_face else "anode_potential", volts, _stops(until), max_current, ambient
    )


def profile(
    values: ArrayLike,
    dt: ArrayLike,
    *,
    quantity: str = "current",
    until: Stop | Sequence[Stop] | None = None,
    max_current: Scalar | None = None,
    ambient: Scalar | None = None,
) -> Stage:
    """A stage that follows a measured profile, holding each value in turn as `simulate` does.

    Args:
        values: In A, W or V. Current and power are positive on charge.
        dt: How long each is held, in s: one length, or one for each value.
        quantity: "current", "power" or "voltage".
        until: Stops that end it before the profile does. To repeat a profile until one of them, tile it.
        max_current: A cap on the current of a power or a voltage, in A. By default, as in their own stages.
        ambient: In K, for this stage alone. By default, that of the starting state.

    Example:
        >>> empty = sj.protocols.below("voltage", 3.0)
        >>> drive = sj.protocols.profile(np.tile([-8.0, -2.0, 1.0], 500), 10.0, until=empty)
    """
    if quantity not in ("current", "power", "voltage"):
        raise InputError(f"A profile cannot be of {quantity!r}. Choose one of: current, power, voltage.")
    if np.ndim(values) != 1 or not np.size(values):
        raise InputError(f"values has shape {np.shape(values)}, but a profile is a list of numbers.")
    held = one_a_step("values", values)
    lengths = one_a_step("dt", dt, len(held))
    ends: Any
    if isinstance(lengths, jax.core.Tracer):
        ends = jnp.cumsum(jnp.broadcast_to(lengths, held.shape))
    elif np.min(np.asarray(lengths)) < 0:
        raise InputError("dt has a negative value. Give how long each value is held, in seconds.")
    else:
        ends = np.cumsum(np.broadcast_to(lengths, held.shape), dtype=float)
    stops = (after(ends[-1]), *(() if until is None else _stops(until)))
    return Stage(quantity, held, stops, max_current, ambient, ends)


def _watched(quantity: str) -> str:
    if quantity not in _WATCHED:
        raise InputError(f"A stage cannot stop on {quantity!r}. Choose one of: {', '.join(_WATCHED)}.")
    return quantity


def _stops(until: Stop | Sequence[Stop]) -> tuple[Stop, ...]:
    stops = tuple(until) if isinstance(until, list | tuple) else (until,)
    if not stops or not all(isinstance(stop, Stop) for stop in stops):
        raise InputError(f"until={until!r} is not a stop. Use above(...), below(...), after(...), or a list.")
    return stops
