"""The stages of a protocol, and the stops that end them. `spmet_jax.protocols` runs them."""

from collections.abc import Sequence

import equinox as eqx

from spmet_jax.errors import InputError
from spmet_jax.physics.constants import Scalar

_WATCHED = (
    "voltage",
    "current",
    "soc",
    "core_temperature",
    "can_temperature",
    "anode_potential",
    "face_potential",
)


class Stop(eqx.Module):
    """A condition that ends a stage. Make one with `above`, `below` or `after`.

    Attributes:
        quantity: A field of `Reading`, or "duration".
        rising: Whether it stops at or above the threshold, or else at or below.
        threshold: In the quantity's unit.
    """

    quantity: str = eqx.field(static=True)
    rising: bool = eqx.field(static=True)
    threshold: Scalar


class Stage(eqx.Module):
    """One quantity held until the first of some stops. Make one with `constant_current` or its like.

    Attributes:
        quantity: "current", "voltage", "power", "anode_potential" or "face_potential".
        value: In A, V or W.
        until: A tuple of `Stop`.
        max_current: A cap on the current's magnitude, in A; None for the cell's limit.
    """

    quantity: str = eqx.field(static=True)
    value: Scalar
    until: tuple[Stop, ...]
    max_current: Scalar | None = None


def above(quantity: str, threshold: Scalar) -> Stop:
    """Stop when a quantity is at or above a threshold.

    Args:
        quantity: "voltage", "current" (its magnitude), "soc", "core_temperature", "can_temperature",
            "anode_potential" or "face_potential".
        threshold: In that field's unit in a `Reading`.

    Example:
        >>> nearly_full = sj.protocols.above("soc", 0.8)
    """
    return Stop(_watched(quantity), True, threshold)


def below(quantity: str, threshold: Scalar) -> Stop:
    """Stop when a quantity is at or below a threshold.

    Args:
        quantity: As in `above`.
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


def rest(*, until: Stop | Sequence[Stop]) -> Stage:
    """A stage with no current.

    Args:
        until: A `Stop`, or a list of which the first to come ends the stage.

    Example:
        >>> pause = sj.protocols.rest(until=sj.protocols.after(600))
    """
    return constant_current(0.0, until=until)


def constant_current(amperes: Scalar, *, until: Stop | Sequence[Stop]) -> Stage:
    """A stage that holds the current.

    Args:
        amperes: Positive on charge.
        until: A `Stop`, or a list of which the first to come ends the stage.

    Example:
        >>> cc = sj.protocols.constant_current(5.0, until=sj.protocols.above("voltage", 4.2))
    """
    return Stage("current", amperes, _stops(until))


def constant_voltage(
    volts: Scalar, *, until: Stop | Sequence[Stop], max_current: Scalar | None = None
) -> Stage:
    """A stage that holds the terminal voltage.

    Args:
        volts: The voltage.
        until: A `Stop`, or a list of which the first to come ends the stage.
        max_current: A cap on the current's magnitude, in A. By default, the cell's limit.

    Example:
        >>> cv = sj.protocols.constant_voltage(4.2, until=sj.protocols.below("current", 0.25))
    """
    return Stage("voltage", volts, _stops(until), max_current)


def constant_power(
    watts: Scalar, *, until: Stop | Sequence[Stop], max_current: Scalar | None = None
) -> Stage:
    """A stage that holds the power at the terminals.

    Args:
        watts: Positive on charge.
        until: A `Stop`, or a list of which the first to come ends the stage.
        max_current: A cap on the current's magnitude, in A. By default, the cell's limit.

    Example:
        >>> drain = sj.protocols.constant_power(-10.0, until=sj.protocols.below("voltage", 3.0))
    """
    return Stage("power", watts, _stops(until), max_current)


def constant_anode_potential(
    volts: Scalar, *, until: Stop | Sequence[Stop], max_current: Scalar | None = None, at_face: bool = True
) -> Stage:
    """A stage that holds the anode's potential, and so charges at a fixed distance from plating.

    Args:
        volts: Against lithium.
        until: A `Stop`, or a list of which the first to come ends the stage.
        max_current: A cap on the current's magnitude, in A. By default, the cell's limit.
        at_face: Whether it is the potential at the separator, or else the anode's average.

    Example:
        >>> fast = sj.protocols.constant_anode_potential(0.02, until=sj.protocols.above("soc", 0.8))
    """
    return Stage("face_potential" if at_face else "anode_potential", volts, _stops(until), max_current)


def _watched(quantity: str) -> str:
    if quantity not in _WATCHED:
        raise InputError(f"A stage cannot stop on {quantity!r}. Choose one of: {', '.join(_WATCHED)}.")
    return quantity


def _stops(until: Stop | Sequence[Stop]) -> tuple[Stop, ...]:
    stops = tuple(until) if isinstance(until, list | tuple) else (until,)
    if not stops or not all(isinstance(stop, Stop) for stop in stops):
        raise InputError(f"until={until!r} is not a stop. Use above(...), below(...), after(...), or a list.")
    return stops
