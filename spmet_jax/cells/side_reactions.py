"""The ageing parameters that every cell gets unless it brings its own."""

from spmet_jax.physics.cell import Film
from spmet_jax.physics.mechanisms import Mechanism, Plating, ReactionLimitedSEI

FILM = Film(thickness=5e-9, resistivity=2e5)  # O'Kane et al. 2022


def default_mechanisms() -> dict[str, Mechanism]:
    """SEI growth and plating as found for the LG M50; for any other cell, an assumption."""
    return {
        "sei": ReactionLimitedSEI(
            # Kuzhiyil et al. 2024, fitted to storage at 25 °C. With PyBaMM's defaults for these two,
            # one charge would cost about 1.5% of the capacity.
            rate_constant=1.1e-16,
            solvent_diffusivity=1.86e-22,
            # O'Kane et al. 2022
            activation_energy=38000.0,
            solvent_concentration=4541.0,
            equilibrium_potential=0.4,
            molar_volume=9.585e-5,
            # Assumed: a symmetric reaction that forms (CH₂OCO₂Li)₂.
            transfer_coefficient=0.5,
            lithium_per_molecule=2.0,
        ),
        # O'Kane et al. 2022, who give plating no activation energy.
        "plating": Plating(
            exchange_current=0.0965,
            activation_energy=0.0,
            cathodic_transfer=0.65,
            anodic_transfer=0.35,
            molar_volume=1.3e-5,
        ),
    }
