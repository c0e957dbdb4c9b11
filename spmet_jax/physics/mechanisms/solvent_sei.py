"""SEI growth limited only by the solvent's diffusion, and so the same at every SOC."""

from typing import Annotated

from spmet_jax.physics.constants import FARADAY, Scalar
from spmet_jax.physics.mechanisms.base import Conditions, Damage, Mechanism
from spmet_jax.physics.quantity import ActivationEnergy, Concentration, Quantity


class SolventDiffusionSEI(Mechanism):
    """SEI that grows alike at every SOC.

    J = D c / (δ + δ_b), and dδ/dt = V J / z. With no barrier, this is PyBaMM's "solvent-diffusion limited"
    law and grows as √t. `lgm50-storage` has it as "solvent_sei". The defaults of c and V are from O'Kane et
    al. 2022.

    Attributes:
        diffusivity: D, in m²/s.
        activation_energy: In J/mol.
        barrier: δ_b, in m. One that is thick beside the film makes the growth steady.
        solvent_concentration: c, in mol/m³.
        molar_volume: V, in m³/mol.
        lithium_per_molecule: z, the lithium atoms in a molecule of SEI.
    """

    diffusivity: Annotated[Scalar, Quantity("m²/s")]
    activation_energy: ActivationEnergy
    barrier: Annotated[Scalar, Quantity("m")] = 0.0
    solvent_concentration: Concentration = 2636.0
    molar_volume: Annotated[Scalar, Quantity("m³/mol")] = 9.585e-5
    lithium_per_molecule: Scalar = 2.0

    def rates(self, conditions: Conditions, state: None) -> Damage:
        # In nanometres: derivatives take powers of the divisor that would underflow float32.
        speed = 1e9 * self.diffusivity / (1e9 * (conditions.film_thickness + self.barrier))
        flux = self.solvent_concentration * speed * conditions.arrhenius(self.activation_energy)
        return Damage(
            lithium=FARADAY * conditions.anode_area * flux,
            film=self.molar_volume / self.lithium_per_molecule * flux,
        )
