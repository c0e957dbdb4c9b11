"""A `Cell` as PyBaMM's `ParameterValues`. No value comes from any of PyBaMM's own sets."""

from typing import Any

import jax
import numpy as np

from spmet_jax.peer.library import import_pybamm
from spmet_jax.physics.cell import Cell, Electrode, Layer, Material
from spmet_jax.physics.constants import GAS_CONSTANT
from spmet_jax.physics.curves import Curve, Distorted, Expression
from spmet_jax.physics.equilibrium import check_at_rest
from spmet_jax.physics.mechanisms import Plating, ReactionLimitedSEI
from spmet_jax.physics.open_circuit import evened_out
from spmet_jax.physics.state import SIDES, State
from spmet_jax.units import AMP_HOUR

_THINNEST_FILM = 1e-10  # m; PyBaMM scales its SEI equation by the initial thickness


def parameter_values(cell: Cell, state: State) -> Any:
    """A cell as PyBaMM's parameters, for the model from `build_model`.

    Args:
        cell: The `Cell`.
        state: A `State` from `equilibrium`, which gives the initial conditions.

    Returns:
        A `pybamm.ParameterValues`.

    Example:
        >>> print(f"{sj.peer.parameter_values(cell, state)['Nominal cell capacity [A.h]']:.2f}")
        4.98
    """
    cell = on_host(cell)
    values = {
        **_frame(cell),
        **_electrode(cell, cell.anode, "Negative"),
        **_layer(cell.separator, "Separator"),
        **_electrode(cell, cell.cathode, "Positive"),
        **_electrolyte(cell),
        **_thermal(cell),
        **{
            phase + key: value
            for phase in phases(cell.anode)
            for key, value in (_film(cell) | _plating(cell)).items()
        },
        **start_values(cell, state),
    }
    # PyBaMM asks for some of a blend's by material, and for others once.
    return import_pybamm().ParameterValues(_film(cell) | _plating(cell) | values)


def start_values(cell: Cell, state: State) -> dict[str, float]:
    """The parameters that depend on the state."""
    check_at_rest(state, "PyBaMM")
    values = {}
    for side, name in (("anode", "negative"), ("cathode", "positive")):
        electrode, whole = getattr(cell, side), getattr(state.origin, f"{side}_stoichiometry")
        branch = None if state.origin.history is None else -SIDES[side].sign * float(state.origin.history)
        held = evened_out(cell, electrode, whole, state.core_temperature, branch)
        for phase, material, x in zip(phases(electrode), electrode.materials, held, strict=True):
            concentration = float(x) * float(material.max_concentration)
            values[f"{phase}Initial concentration in {name} electrode [mol.m-3]"] = concentration
            if material.hysteresis is not None:
                values[f"{phase}Initial hysteresis state in {name} electrode"] = branch or 0.0
    return values | {
        "Initial temperature [K]": float(state.core_temperature),
        "Ambient temperature [K]": float(state.ambient_temperature),
    }


def on_host(cell: Cell) -> Cell:
    """The same cell with Python floats and NumPy tables, which PyBaMM's expressions accept."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float) if np.ndim(leaf) else float(leaf), cell)


def evaluate(curve: Curve | None, x: Any, default: float = 0.0) -> Any:
    """A curve as a PyBaMM expression of `x`."""
    pybamm = import_pybamm()
    if curve is None:
        return pybamm.Scalar(default)
    if isinstance(curve, Distorted):
        blur = None if curve.blur is None else float(curve.blur)
        plain = Distorted(curve.curve, tuple(map(float, curve.offsets)), blur)
        return plain.of(lambda at: evaluate(curve.curve, at), x)
    if isinstance(curve, Expression):
        return pybamm.Scalar(0) + curve(x, library=pybamm)
    points, values = np.asarray(curve.x, float), np.asarray(curve.y, float)
    return pybamm.Interpolant(points, values, pybamm.maximum(pybamm.minimum(x, points[-1]), points[0]))


def _warmth(cell: Cell, energy: Any, temperature: Any) -> Any:
    return import_pybamm().exp(energy / GAS_CONSTANT * (1 / cell.reference_temperature - 1 / temperature))


def _frame(cell: Cell) -> dict[str, Any]:
    # PyBaMM has no fixed film on the cathode. In series is exact for the SPMe.
    cathode_film = cell.cathode.film_resistance / cell.cathode.surface_area(cell.area)
    return {
        "Electrode height [m]": 1.0,
        "Electrode width [m]": cell.area,
        "Number of electrodes connected in parallel to make a cell": 1.0,
        "Number of cells connected in series to make a battery": 1.0,
        "Nominal cell capacity [A.h]": cell.nominal_capacity / AMP_HOUR,
        "Current function [A]": 0.0,
        "Contact resistance [Ohm]": cell.contact_resistance + cathode_film,
        "Reference temperature [K]": cell.reference_temperature,
        "Lower voltage cut-off [V]": cell.limits.min_voltage,
        "Upper voltage cut-off [V]": cell.limits.max_voltage,
        "Open-circuit voltage at 0% SOC [V]": cell.empty_voltage,
        "Open-circuit voltage at 100% SOC [V]": cell.full_voltage,
    }


def _layer(layer: Layer, name: str) -> dict[str, Any]:
    return {
        f"{name} thickness [m]": layer.thickness,
        f"{name} porosity": layer.porosity,
        f"{name} tortuosity factor (electrolyte)": layer.porosity / layer.transport_efficiency,
    }


def phases(electrode: Electrode) -> tuple[str, ...]:
    """What PyBaMM puts before the names of each material's parameters."""
    return ("",) if electrode.blend is None else ("Primary: ", "Secondary: ")


def _electrode(cell: Cell, electrode: Electrode, side: str) -> dict[str, Any]:
    return {
        **_layer(electrode, f"{side} electrode"),
        # The conductivity is already the effective value, so PyBaMM's correction must come to 1.
        f"{side} electrode tortuosity factor (electrode)": 1 - electrode.porosity,
        f"{side} electrode conductivity [S.m-1]": electrode.conductivity,
        f"{side} current collector thickness [m]": 0.0,
        f"{side} current collector conductivity [S.m-1]": 1e8,
    } | {
        phase + key: value
        for phase, material in zip(phases(electrode), electrode.materials, strict=True)
        for key, value in (_material(cell, material, side) | _hysteresis(material, side)).items()
    }


def _material(cell: Cell, material: Material, side: str) -> dict[str, Any]:
    def diffusivity(x: Any, temperature: Any) -> Any:
        warmth = _warmth(cell, material.diffusivity_activation_energy, temperature)
        return material.diffusivity * warmth * evaluate(material.diffusivity_shape, x, 1.0)

    def exchange_current(salt: Any, surface: Any, full: Any, temperature: Any) -> Any:
        warmth = _warmth(cell, material.reaction_activation_energy, temperature)
        rate = material.reaction_rate * warmth * evaluate(material.reaction_shape, surface / full, 1.0)
        if material.reaction_salt_order is not None:
            rate *= (salt / cell.electrolyte.concentration) ** (material.reaction_salt_order - 0.5)
        return rate * salt**0.5 * surface**0.5 * (full - surface) ** 0.5

    return {
        f"{side} electrode active material volume fraction": material.active_fraction,
        f"{side} particle radius [m]": material.particle_radius,
        f"Maximum concentration in {side.lower()} electrode [mol.m-3]": material.max_concentration,
        f"{side} particle diffusivity [m2.s-1]": diffusivity,
        f"{side} electrode exchange-current density [A.m-2]": exchange_current,
        f"{side} electrode OCP [V]": lambda x: evaluate(material.ocp, x),
        f"{side} electrode OCP entropic change [V.K-1]": lambda x: evaluate(material.entropic_change, x),
    }


def _hysteresis(material: Material, side: str) -> dict[str, Any]:
    if (hysteresis := material.hysteresis) is None:
        return {}

    def branch(sign: int) -> Any:
        return lambda x: (
            evaluate(material.ocp, x) + sign * hysteresis.scale * evaluate(hysteresis.half_gap, x)
        )

    values = {}
    for way, sign in (("lithiation", -1), ("delithiation", 1)):
        values[f"{side} electrode {way} OCP [V]"] = branch(sign)
        values[f"{side} particle {way} hysteresis decay rate"] = hysteresis.decay_rate
    if hysteresis.delithiation_decay_rate is not None:
        values[f"{side} particle delithiation hysteresis decay rate"] = hysteresis.delithiation_decay_rate
    return values


def _electrolyte(cell: Cell) -> dict[str, Any]:
    liquid = cell.electrolyte

    def diffusivity(c: Any, temperature: Any) -> Any:
        warmth = _warmth(cell, liquid.diffusivity_activation_energy, temperature)
        return liquid.diffusivity_scale * warmth * evaluate(liquid.diffusivity, c)

    def conductivity(c: Any, temperature: Any) -> Any:
        warmth = _warmth(cell, liquid.conductivity_activation_energy, temperature)
        return liquid.conductivity_scale * warmth * evaluate(liquid.conductivity, c)

    def thermodynamic_factor(c: Any, temperature: Any) -> Any:
        change = evaluate(liquid.thermodynamic_factor_slope, c) * (temperature - cell.reference_temperature)
        return evaluate(liquid.thermodynamic_factor, c, 1.0) + change

    def corrected(name: str, law: Any) -> Any:
        if (factor := liquid.corrections.get(name)) is None:
            return law
        base = law if callable(law) else lambda *_: law
        return lambda c, temperature: base(c, temperature) * factor(c, temperature, import_pybamm())

    return {
        "Initial concentration in electrolyte [mol.m-3]": liquid.concentration,
        "Cation transference number": corrected("transference_number", liquid.transference_number),
        "Electrolyte diffusivity [m2.s-1]": corrected("diffusivity", diffusivity),
        "Electrolyte conductivity [S.m-1]": corrected("conductivity", conductivity),
        "Thermodynamic factor": corrected("thermodynamic_factor", thermodynamic_factor),
    }


def _thermal(cell: Cell) -> dict[str, Any]:
    # Only products matter, so the volume and the cooling area are 1.
    thermal = cell.thermal
    return {
        "Cell volume [m3]": 1.0,
        "Cell cooling surface area [m2]": 1.0,
        "Cell heat capacity [J.K-1.m-3]": thermal.core_heat_capacity,
        "Casing heat capacity [J.K-1]": thermal.can_heat_capacity,
        "Core-to-surface thermal resistance [K.W-1]": 1 / thermal.core_to_can,
        "Total heat transfer coefficient [W.m-2.K-1]": thermal.can_to_ambient,
    }


def _film(cell: Cell) -> dict[str, Any]:
    thickness = max(float(cell.film.thickness), _THINNEST_FILM)
    values = {
        "Initial SEI thickness [m]": thickness,
        "Initial SEI on cracks thickness [m]": thickness,
        # PyBaMM has no fixed film resistance, so it joins the SEI's and grows with that.
        "SEI resistivity [Ohm.m]": cell.film.resistivity + cell.anode.film_resistance / thickness,
        "SEI partial molar volume [m3.mol-1]": 1e-4,
        "Ratio of lithium moles to SEI moles": 1.0,
    }
    if not isinstance(sei := cell.mechanisms.get("sei"), ReactionLimitedSEI):
        return values
    return values | {
        "SEI kinetic rate constant [m.s-1]": sei.rate_constant,
        "EC diffusivity [m2.s-1]": sei.solvent_diffusivity,
        "SEI growth activation energy [J.mol-1]": sei.activation_energy,
        "EC initial concentration in electrolyte [mol.m-3]": sei.solvent_concentration,
        "SEI open-circuit potential [V]": sei.equilibrium_potential,
        "SEI growth transfer coefficient": sei.transfer_coefficient,
        "SEI partial molar volume [m3.mol-1]": sei.molar_volume,
        "Ratio of lithium moles to SEI moles": sei.lithium_per_molecule,
    }


def _plating(cell: Cell) -> dict[str, Any]:
    if not isinstance(plating := cell.mechanisms.get("plating"), Plating):
        return {}

    def exchange_current(salt: Any, plated: Any, temperature: Any) -> Any:
        warmth = _warmth(cell, plating.activation_energy, temperature)
        return plating.exchange_current * warmth * (salt / 1000) ** plating.anodic_transfer

    return {
        "Exchange-current density for plating [A.m-2]": exchange_current,
        "Exchange-current density for stripping [A.m-2]": exchange_current,
        "Lithium plating transfer coefficient": plating.cathodic_transfer,
        "Lithium metal partial molar volume [m3.mol-1]": plating.molar_volume,
        "Initial plated lithium concentration [mol.m-3]": 0.0,
        "Typical plated lithium concentration [mol.m-3]": 1000.0,
    }
