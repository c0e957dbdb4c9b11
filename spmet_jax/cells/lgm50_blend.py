"""The LG M50 with its graphite and its silicon apart, and with hysteresis.

The division is that of Ai et al. 2022 (J. Power Sources 527, 231142), as in PyBaMM's `Chen2020_composite`.
Graphite's OCP is our fit to that of Ai et al. 2020 (J. Electrochem. Soc. 167, 013512), with a sharper knee.
Silicon's branches are those of Verbrugge et al. 2015 (J. Electrochem. Soc. 163, A262).
"""

import dataclasses

from spmet_jax.cells.lgm50 import lgm50
from spmet_jax.physics.cell import Cell, Hysteresis, Material, Provenance
from spmet_jax.physics.curves import Expression
from spmet_jax.units import AMP_HOUR

# Of graphite's stoichiometry, below the published curve. Without it, the model is empty just past 2.5 V, and
# cannot follow the log of a cell that holds 1% more.
_RESERVE = 0.04


def lgm50_blend() -> Cell:
    whole = lgm50()
    silicon = Material(
        name="silicon",
        active_fraction=0.015,
        particle_radius=1.52e-6,
        max_concentration=278000.0,
        ocp=_polynomial(0.30865, -0.1968, -0.03988, -0.17777, 0.09395, 0.51934, 0.13379, -0.57676),
        # Assumed, as is the decay rate. An emptied cell recovers for hours, and with Ai's values for minutes.
        diffusivity=4e-16,
        diffusivity_activation_energy=70000.0,
        reaction_rate=1e-8,
        reaction_activation_energy=50000.0,
        hysteresis=Hysteresis(
            _polynomial(0.11765, -0.0581, -0.04965, 0.05699, 0.38184, -0.19605, -0.40363, 0.17816),
            decay_rate=15.0,
        ),
    )
    anode = dataclasses.replace(
        whole.anode,
        name="graphite",
        active_fraction=0.735,
        max_concentration=28700.0 / (1 - _RESERVE),
        diffusivity=5.5e-14,
        ocp=Expression(
            "0.7304 - 0.35 * tanh(173.7025 * (x - 0.0409)) - 0.2 * tanh(34.4215 * (x - 0.055))"
            " - 0.0459 * tanh(10.0255 * (x - 0.2168)) - 0.0141 * tanh(19.5831 * (x - 0.609))"
            " - 0.023 * x - 0.0693 * exp(61.4029 * (x - 1))"
        ),
        blend=silicon,
    )
    in_graphite = 27700.0 + _RESERVE * anode.max_concentration
    held = (
        (anode, in_graphite * 0.735 + 276610.0 * 0.015),
        (whole.cathode, 17038.0 * 0.665),
    )  # mol/m³ of layer
    return dataclasses.replace(
        whole,
        anode=anode,
        # Assumed: at C/10, the measured charge lies further above the discharge than silicon explains.
        cathode=dataclasses.replace(
            whole.cathode, hysteresis=Hysteresis(Expression("0.02"), decay_rate=15.0)
        ),
        lithium=sum(amount * side.thickness * whole.area for side, amount in held),
        nominal_capacity=5.0 * AMP_HOUR,
        empty_voltage=2.5,  # SOC as the maker defines it: much of the silicon lies below 3 V
        provenance=Provenance(
            "lgm50-blend", "LG M50 21700 with graphite and silicon, from Chen et al. 2020 and Ai et al. 2022"
        ),
    )


def _polynomial(*coefficients: float) -> Expression:
    """A polynomial in 2x − 1, a form in which single precision loses nothing."""
    text = repr(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        text = f"{coefficient!r} + (2 * x - 1) * ({text})"
    return Expression(text)
