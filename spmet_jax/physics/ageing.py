"""How a used cell differs from a fresh one."""

from typing import Any

import equinox as eqx

from spmet_jax.physics.constants import Scalar


class Ageing(eqx.Module):
    """How a cell differs from a fresh one, for `age` to apply. The defaults change nothing.

    Attributes:
        film_growth: In m.
        lithium_loss: A share of the nominal capacity.
        anode_material_loss, cathode_material_loss: Shares of the active material.
        anode_kinetics, cathode_kinetics: Factors on the reaction rates.
        sei_rate, sei_diffusivity: Factors on the rate constant and the solvent's diffusivity of "sei".
        anode_blend_loss, cathode_blend_loss: The share lost of a blend's second material, if it differs from
            the first's.
        run_in: Added to that of each `Fatigue`, which slows as the weakest particles go; or a dict by
            their names.
        pore_loss: The share of the anode's pores that is filled.
        fade: The share of capacity that all this amounts to. It changes nothing itself, but a mechanism's
            `aged` may read it.
    """

    film_growth: Scalar = 0.0
    lithium_loss: Scalar = 0.0
    anode_material_loss: Scalar = 0.0
    cathode_material_loss: Scalar = 0.0
    anode_kinetics: Scalar = 1.0
    cathode_kinetics: Scalar = 1.0
    sei_rate: Scalar = 1.0
    sei_diffusivity: Scalar = 1.0
    anode_blend_loss: Scalar | None = None
    cathode_blend_loss: Scalar | None = None
    run_in: Any = None
    pore_loss: Scalar | None = None
    fade: Scalar = 0.0
