"""A film that grows into the anode's pores."""

from typing import Annotated, ClassVar

from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import Quantity


class PoreClogging(Mechanism):
    """The film that other mechanisms grow takes the place of electrolyte, after Yang et al. 2017.

    dV/dt = b A dδ/dt. With b = 1, this is PyBaMM's "SEI porosity change". Narrower pores lower the anode's
    potential at the separator, so plating can follow, which fills them further: the capacity shows a knee.

    Attributes:
        bulk: b, the volume of pores lost for each volume of film. A loose deposit has more than 1.
    """

    bulk: Annotated[Scalar, Quantity(factor=10.0)] = 1.0

    reads_film_growth: ClassVar[bool] = True

    def rates(self, conditions: Conditions, state: None) -> Damage:
        return Damage(pores=self.bulk * conditions.anode_area * conditions.film_growth)
