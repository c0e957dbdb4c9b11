"""The LG M50 21700 cell: NMC811 against graphite with silicon oxide.

Geometry, potentials and transport are from Chen et al. 2020 (J. Electrochem. Soc. 167, 080534), the
electrolyte's curves from Nyman et al. 2008, and the activation energies from O'Kane et al. 2022 (Phys.
Chem. Chem. Phys. 24, 7909): the values of PyBaMM's `OKane2022` set, with Chen's analytic graphite OCP.
"""

from spmet_jax.cells.side_reactions import FILM, default_mechanisms
from spmet_jax.physics.cell import Cell, Electrode, Electrolyte, Layer, Limits, Provenance, Thermal
from spmet_jax.physics.curves import Expression
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

_BRUGGEMAN = 1.5
_AREA = 0.065 * 1.58  # m²
_CAPACITY_AH = 4.982  # between OCV 3.0 and 4.2 V


def lgm50() -> Cell:
    anode = Electrode(
        thickness=85.2e-6,
        porosity=0.25,
        transport_efficiency=0.25**_BRUGGEMAN,
        active_fraction=0.75,
        particle_radius=5.86e-6,
        max_concentration=33133.0,
        conductivity=215.0 * 0.75**_BRUGGEMAN,
        ocp=Expression(
            "0.2482 + 1.9793 * exp(-39.3631 * x) - 0.0909 * tanh(29.8538 * (x - 0.1234))"
            " - 0.04478 * tanh(14.9159 * (x - 0.2769)) - 0.0205 * tanh(30.4444 * (x - 0.6103))"
        ),
        diffusivity=3.3e-14,
        diffusivity_activation_energy=30300.0,
        reaction_rate=6.48e-7,
        reaction_activation_energy=35000.0,
    )
    cathode = Electrode(
        thickness=75.6e-6,
        porosity=0.335,
        transport_efficiency=0.335**_BRUGGEMAN,
        active_fraction=0.665,
        particle_radius=5.22e-6,
        max_concentration=63104.0,
        conductivity=0.18 * 0.665**_BRUGGEMAN,
        ocp=Expression(
            "4.4875 - 0.809 * x - 0.0428 * tanh(18.5138 * (x - 0.5542))"
            " - 17.7326 * tanh(15.789 * (x - 0.3117)) + 17.5842 * tanh(15.9308 * (x - 0.312))"
        ),
        diffusivity=4e-15,
        diffusivity_activation_energy=25000.0,
        reaction_rate=3.42e-6,
        reaction_activation_energy=17800.0,
    )
    initial_concentrations = ((anode, 29866.0), (cathode, 17038.0))
    return Cell(
        anode=anode,
        separator=Layer(thickness=12e-6, porosity=0.47, transport_efficiency=0.47**_BRUGGEMAN),
        cathode=cathode,
        electrolyte=Electrolyte(
            concentration=1000.0,
            transference_number=0.2594,
            diffusivity=Expression("4.862e-10 - 3.972e-10 * (x / 1000) + 8.794e-11 * (x / 1000) ** 2"),
            diffusivity_activation_energy=17000.0,
            conductivity=Expression(
                "3.329 * (x / 1000) - 2.51 * (x / 1000) ** 1.5 + 0.1297 * (x / 1000) ** 3"
            ),
            conductivity_activation_energy=17000.0,
        ),
        # Assumed: an actively cooled cell.
        thermal=Thermal(
            core_heat_capacity=58.0, can_heat_capacity=4.5, core_to_can=2.0, can_to_ambient=0.186
        ),
        film=FILM,
        mechanisms=default_mechanisms(),
        # Chen's voltage limits. The rest are assumed.
        limits=Limits(
            max_current=3 * _CAPACITY_AH,
            min_voltage=2.5,
            max_voltage=4.2,
            min_temperature=ZERO_CELSIUS,
            max_temperature=ZERO_CELSIUS + 45,
        ),
        area=_AREA,
        lithium=sum(c * side.active_fraction * side.thickness * _AREA for side, c in initial_concentrations),
        nominal_capacity=_CAPACITY_AH * AMP_HOUR,
        empty_voltage=3.0,  # SOC as Kim, Baek and Han define it
        full_voltage=4.2,
        provenance=Provenance("lgm50", "LG M50 21700, from Chen et al. 2020 and O'Kane et al. 2022"),
    )
