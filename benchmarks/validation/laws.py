"""The two optional ageing laws beside PyBaMM's, where they coincide."""

import dataclasses

import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import run
from benchmarks.validation.peers import rms
from spmet_jax.peer import build_model, import_pybamm, parameter_values
from spmet_jax.physics.cell import Equations
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.mechanisms import AnodeMaterialLoss, SolventDiffusionSEI

_AMPERES, _STEPS = 3.0, 600


def law_errors() -> dict[str, float]:
    """One warm charge with both laws, sped up so that the film doubles and 4% of the anode is lost.

    PyBaMM's "current-driven" loss takes any function of the current, so it is given ours. Errors are in
    percent, and the voltage's in mV RMS.
    """
    pybamm, lgm50 = import_pybamm(), sj.load_cell("lgm50")
    sei = SolventDiffusionSEI(diffusivity=5e-20, activation_energy=38e3)
    loss = AnodeMaterialLoss(idle_rate=4e-6, per_charge=3e-6)
    cell = dataclasses.replace(
        lgm50, mechanisms={"film": sei, "loss": loss}, equations=Equations(bulk_heat=False)
    )
    state = sj.equilibrium(cell, soc=0.2, temperature=308.15)
    ours = run(cell, state, np.full(_STEPS, _AMPERES))

    def material_rate(current_density: object, temperature: object) -> object:
        rate = loss.idle_rate + loss.per_charge * cell.area * abs(current_density)  # type: ignore[arg-type]
        return -cell.anode.active_fraction * rate * pybamm.exp(-rate * pybamm.t)

    values = parameter_values(cell, state)
    values.update(
        {
            "Current function [A]": -_AMPERES,
            "SEI solvent diffusivity [m2.s-1]": sei.diffusivity,
            "Bulk solvent concentration [mol.m-3]": sei.solvent_concentration,
            "SEI growth activation energy [J.mol-1]": sei.activation_energy,
            "SEI partial molar volume [m3.mol-1]": sei.molar_volume,
            "Ratio of lithium moles to SEI moles": sei.lithium_per_molecule,
            "SEI open-circuit potential [V]": 0.4,
            "Negative electrode current-driven LAM rate": material_rate,
        }
    )
    laws = {"SEI": "solvent-diffusion limited", "loss of active material": ("current-driven", "none")}
    model = pybamm.lithium_ion.SPMe(dict(build_model(cell).options) | laws)
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8)
    theirs = pybamm.Simulation(model, parameter_values=values, solver=solver).solve([0, 5.0 * _STEPS])

    def percent(own: float, name: str, factor: float) -> float:
        return 100 * abs(float(own / (factor * theirs[name](5.0 * _STEPS))) - 1)

    trapped = "Loss of lithium due to loss of active material in negative electrode [mol]"
    kept = 1 - ours.final_state.damage["loss"].anode_material
    lost = (
        1
        - theirs["X-averaged negative electrode active material volume fraction"](5.0 * _STEPS)
        / cell.anode.active_fraction
    )
    return {
        "lithium in the SEI, %": percent(
            ours.lithium_loss["film"][-1], "Loss of lithium to negative SEI [mol]", FARADAY
        ),
        "material lost, %": 100 * abs(float((1 - kept) / lost) - 1),
        "lithium in that material, %": percent(ours.lithium_loss["loss"][-1], trapped, FARADAY),
        "voltage, mV RMS": 1e3 * rms(ours.voltage - theirs["Voltage [V]"](np.asarray(ours.time, float))),
    }
