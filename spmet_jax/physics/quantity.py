"""What a parameter is, declared on its field: `rate: Annotated[Scalar, Quantity("1/s")]`."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, TypeAlias

from spmet_jax.physics.constants import Scalar


@dataclass(frozen=True)
class Quantity:
    """A parameter's unit, and how far a fit may move it.

    Declare it on a mechanism's field, as ``rate: Annotated[float, sj.Quantity("1/s", factor=5)]``.

    Attributes:
        unit: As results show it.
        factor: By which the value may move either way.
        span: The least and the most, in place of a factor. It widens to hold 1.5 times the initial value.
        most: A ceiling on either.
    """

    unit: str = ""
    factor: float = 30.0
    span: tuple[float, float] | None = None
    most: float = math.inf

    def bounds(self, value: float) -> tuple[float, float]:
        if self.span is None:
            low, high = sorted((value / self.factor, value * self.factor))
        else:
            low, high = min(self.span[0], value), max(self.span[1], 1.5 * value)
        return low, min(high, self.most)


ACTIVATION_ENERGY = Quantity("J/mol", span=(15e3, 120e3))

ActivationEnergy: TypeAlias = Annotated[Scalar, ACTIVATION_ENERGY]
Concentration: TypeAlias = Annotated[Scalar, Quantity("mol/m³", factor=2.0)]
Exponent: TypeAlias = Annotated[Scalar, Quantity(span=(0.0, 2.0))]
Fraction: TypeAlias = Annotated[Scalar, Quantity(factor=2.0, most=1.0)]
Thickness: TypeAlias = Annotated[Scalar, Quantity("m", factor=2.0)]


def declared(part: object, name: str) -> Quantity | None:
    """The `Quantity` declared on a dataclass's field, if it has one."""
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    notes = (
        note for field in fields if field.name == name for note in getattr(field.type, "__metadata__", ())
    )
    return next((note for note in notes if isinstance(note, Quantity)), None)
