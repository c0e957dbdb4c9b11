"""The A123 APR18650M1A, LFP against graphite, before any fit. We know of no complete published set.

The layers and the cathode's material are those of Galuppini et al.'s "A123" for MPET. The cathode's OCP is
from Afshar, Morris and Khajepour 2017. The graphite's is from Safari and Delacourt 2011, moved up by 0.02 in
stoichiometry. Its last rise is our own, shaped on the fitted cell's discharge to 2 V, and levels off so that
the model can follow a cell that holds a little more. The electrolyte's transport is the LG M50's. The rest is
assumed.

Over hours of pulses, the measured cell runs empty ever sooner. We take that for the anode's overhang, the
graphite that faces no cathode and fills over days. It is a second material in which lithium barely moves.
"""

import dataclasses

from spmet_jax.cells.lgm50 import lgm50
from spmet_jax.physics.cell import Cell, Hysteresis, Layer, Limits, Provenance, Thermal
from spmet_jax.physics.curves import Expression
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

_CAPACITY_AH = 1.1
_AREA = 0.08  # m², at which the anode holds a fifth more than that
_BRUGGEMAN = 1.5
_OVERHANG = 0.1  # of the graphite that faces the cathode; pulses cannot tell it from the diffusivity


def a123_unfitted() -> Cell:
    like = lgm50()

    def layer(thickness: float, porosity: float) -> dict[str, float]:
        return {"thickness": thickness, "porosity": porosity, "transport_efficiency": porosity**_BRUGGEMAN}

    anode = dataclasses.replace(
        like.anode,
        name="graphite",
        **layer(38e-6, 0.414),  # type: ignore[arg-type]
        active_fraction=0.9 * (1 - 0.414),
        particle_radius=3e-6,
        max_concentration=30555.0,
        ocp=Expression(
            "1.1379 - 0.3 * tanh(1000 * (x - 0.02)) - 0.2 * tanh(160 * (x - 0.02))"
            " - 0.044 * tanh((x - 0.2158) / 0.1088) - 0.1978 * tanh((x - 1.0771) / 0.0854)"
            " - 0.6875 * tanh((x - 0.0083) / 0.0529) - 0.0175 * tanh((x - 0.5892) / 0.0875)"
        ),
        reaction_rate=6e-6,
    )
    overhang = dataclasses.replace(
        anode.materials[0],
        name="overhang",
        active_fraction=_OVERHANG * anode.active_fraction,
        diffusivity=3e-18,
    )
    cathode = dataclasses.replace(
        like.cathode,
        **layer(79e-6, 0.562),  # type: ignore[arg-type]
        active_fraction=0.84 * (1 - 0.562),
        particle_radius=5e-8,
        max_concentration=22904.0,
        conductivity=1.0,
        ocp=Expression("3.4377 - 0.020269 * x + 0.5 * exp(-150 * x) - 0.9 * exp(-30 * (1 - x))"),
        diffusivity=5e-18,
        reaction_rate=6e-7,
        hysteresis=Hysteresis(Expression("0.015"), decay_rate=30.0),
    )
    return dataclasses.replace(
        like,
        anode=dataclasses.replace(anode, blend=overhang),
        separator=Layer(**layer(25e-6, 0.4)),
        cathode=cathode,
        electrolyte=dataclasses.replace(like.electrolyte, thermodynamic_factor=Expression("3")),
        thermal=Thermal(core_heat_capacity=38.0, can_heat_capacity=4.0, core_to_can=1.0, can_to_ambient=0.25),
        limits=Limits(
            max_current=8 * _CAPACITY_AH,
            min_voltage=2.0,
            max_voltage=3.6,
            min_temperature=ZERO_CELSIUS,
            max_temperature=ZERO_CELSIUS + 60,
        ),
        area=_AREA,
        lithium=0.81 * cathode.active_fraction * cathode.thickness * _AREA * cathode.max_concentration,
        nominal_capacity=_CAPACITY_AH * AMP_HOUR,
        empty_voltage=2.0,
        full_voltage=3.6,
        contact_resistance=0.01,
        provenance=Provenance("a123-unfitted", "A123 APR18650M1A, with the layers of Galuppini et al."),
    )
