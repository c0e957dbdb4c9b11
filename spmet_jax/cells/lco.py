"""An illustrative LiCoO₂/graphite cell, the one that Kim, Baek and Han's model builds on.

The values were published with the SPMeT of Moura et al. 2016 (IEEE Trans. Control Syst. Technol. 25, 453).
The open-circuit potentials are the DUALFOIL fits, as in PyBaMM's `Marquis2019` set but without its stretch
of the cathode's stoichiometry. The limits and the SOC window are Kim, Baek and Han's. Ageing is assumed.
"""

from spmet_jax.cells.side_reactions import FILM, default_mechanisms
from spmet_jax.physics.cell import Cell, Electrode, Electrolyte, Layer, Limits, Provenance, Thermal
from spmet_jax.physics.curves import Expression
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

_BRUGGEMAN = 1.5
_AREA = 0.0635  # m², chosen for a capacity of 2.3 Ah
_CAPACITY_AH = 2.3


def lco() -> Cell:
    return Cell(
        anode=Electrode(
            thickness=100e-6,
            porosity=0.3,
            transport_efficiency=0.3**_BRUGGEMAN,
            active_fraction=0.6,
            particle_radius=10e-6,
            max_concentration=24983.69,
            conductivity=100.0 * 0.6**_BRUGGEMAN,
            ocp=Expression(
                "0.194 + 1.5 * exp(-120 * x) + 0.0351 * tanh((x - 0.286) / 0.083)"
                " - 0.0045 * tanh((x - 0.849) / 0.119) - 0.035 * tanh((x - 0.9233) / 0.05)"
                " - 0.0147 * tanh((x - 0.5) / 0.034) - 0.102 * tanh((x - 0.194) / 0.142)"
                " - 0.022 * tanh((x - 0.9) / 0.0164) - 0.011 * tanh((x - 0.124) / 0.0226)"
                " + 0.0155 * tanh((x - 0.105) / 0.029)"
            ),
            diffusivity=3.9e-14,
            diffusivity_activation_energy=42770.0,
            reaction_rate=1e-5,
            reaction_activation_energy=37480.0,
            film_resistance=1e-3,
        ),
        separator=Layer(thickness=25e-6, porosity=1.0, transport_efficiency=1.0),
        cathode=Electrode(
            thickness=100e-6,
            porosity=0.3,
            transport_efficiency=0.3**_BRUGGEMAN,
            active_fraction=0.5,
            particle_radius=10e-6,
            max_concentration=51218.81,
            conductivity=10.0 * 0.5**_BRUGGEMAN,
            ocp=Expression(
                "2.16216 + 0.07645 * tanh(30.834 - 54.4806 * x) + 2.1581 * tanh(52.294 - 50.294 * x)"
                " - 0.14169 * tanh(11.0923 - 19.8543 * x) + 0.2051 * tanh(1.4684 - 5.4888 * x)"
                " + 0.2531 * tanh((0.56478 - x) / 0.1316) - 0.02167 * tanh((x - 0.525) / 0.006)"
            ),
            diffusivity=1e-13,
            diffusivity_activation_energy=18550.0,
            reaction_rate=3e-7,
            reaction_activation_energy=39570.0,
        ),
        electrolyte=Electrolyte(
            concentration=1000.0,
            transference_number=0.4,
            diffusivity=Expression("5.34e-10 * exp(-0.65 * x / 1000)"),
            diffusivity_activation_energy=37040.0,
            conductivity=Expression(
                "0.0911 + 1.9101 * (x / 1000) - 1.052 * (x / 1000) ** 2 + 0.1554 * (x / 1000) ** 3"
            ),
            conductivity_activation_energy=34700.0,
            # The published fit is of (1 − t₊) times this factor; hence the 0.6.
            thermodynamic_factor=Expression(
                "(0.601 - 0.24 * (x / 1000) ** 0.5 + 0.982 * (x / 1000) ** 1.5) / 0.6"
            ),
            thermodynamic_factor_slope=Expression("-0.0052 * 0.982 * (x / 1000) ** 1.5 / 0.6"),
        ),
        thermal=Thermal(
            core_heat_capacity=62.7, can_heat_capacity=4.5, core_to_can=10.0, can_to_ambient=21.45
        ),
        film=FILM,
        mechanisms=default_mechanisms(),
        limits=Limits(
            max_current=5 * _CAPACITY_AH,
            min_voltage=2.8,
            max_voltage=4.5,
            min_temperature=ZERO_CELSIUS,
            max_temperature=ZERO_CELSIUS + 45,
        ),
        area=_AREA,
        lithium=2.5 * _AREA,
        nominal_capacity=_CAPACITY_AH * AMP_HOUR,
        empty_voltage=3.0,
        full_voltage=4.2,
        provenance=Provenance("lco", "Illustrative LiCoO2/graphite cell, from Moura et al. 2016"),
    )
