"""PyBaMM's SPMe and DFN, set up to describe the same cell."""

from typing import Any

from spmet_jax.errors import InputError
from spmet_jax.peer.library import import_pybamm
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms import ReactionLimitedSEI

MODELS = {"spme": "SPMe", "dfn": "DFN"}


def build_model(cell: Cell, model: str = "spme", *, plating: bool = False) -> Any:
    """PyBaMM's model with a core and a can, the cell's SEI, and the cell's form of heat.

    Args:
        cell: The `Cell`. Its other mechanisms are left out.
        model: "spme" or "dfn".
        plating: Add PyBaMM's reversible law, which equals ours only while the anode's potential is negative.

    Returns:
        A model of `pybamm.lithium_ion`, for the values from `parameter_values`.

    Example:
        >>> type(sj.peer.build_model(cell)).__name__
        'SPMe'
    """
    pybamm = import_pybamm()
    if model.lower() not in MODELS:
        raise InputError(f"There is no PyBaMM model named {model!r}. Choose one of: {', '.join(MODELS)}.")
    grows = isinstance(cell.mechanisms.get("sei"), ReactionLimitedSEI)
    options = {
        "thermal": "lumped",
        "surface temperature": "lumped",
        "use lumped thermal capacity": "true",
        "transport efficiency": "tortuosity factor",
        "contact resistance": "true",
        "heat of mixing": "false",
        "SEI": "ec reaction limited (asymmetric)" if grows else "constant",
        "SEI film resistance": "distributed" if model.lower() == "dfn" else "average",
        "lithium plating": "reversible" if plating else "none",
    } | composite_options(cell)
    built = getattr(pybamm.lithium_ion, MODELS[model.lower()])(options)
    if cell.equations.bulk_heat:
        _measure_heat_from_bulk(built)
    return built


def composite_options(cell: Cell, hysteresis: str = "one-state hysteresis") -> dict[str, Any]:
    """PyBaMM's options for the cell's blends and hysteresis."""
    if not cell.is_composite:
        return {}
    electrodes = (cell.anode, cell.cathode)
    forms = [
        tuple(hysteresis if each.hysteresis else "single" for each in side.materials) for side in electrodes
    ]
    return {
        "particle phases": tuple(str(len(each)) for each in forms),
        "open-circuit potential": tuple(each if len(each) > 1 else each[0] for each in forms),
    }


def phase_names(model: Any, side: str = "Negative") -> tuple[str, ...]:
    """How a model's variables name each material of that electrode."""
    is_blend = getattr(model.options, side.lower())["particle phases"] != "1"
    return ("primary ", "secondary ") if is_blend else ("",)


def without_stripping(model: Any, values: Any) -> None:
    """Switch the DFN's plating off wherever the potential is positive, which makes its law ours."""
    for process in ("plating", "stripping"):
        for phase in phase_names(model):
            negative = (
                model.variables[f"Negative electrode {phase}lithium plating reaction overpotential [V]"] < 0
            )
            key = f"{phase.title().replace(' ', ': ')}Exchange-current density for {process} [A.m-2]"
            values.update({key: lambda *given, law=values[key], on=negative: law(*given) * on})


def _measure_heat_from_bulk(model: Any) -> None:
    """Add ∫ a j (H(x_surface) − H(x̄)) dV to the heat, where H = U − T ∂U/∂T.

    PyBaMM's "heat of mixing" option releases this heat as the particles relax, not as the current flows.
    """
    pybamm, variables, param = import_pybamm(), model.variables, model.param
    temperature = variables["Volume-averaged cell temperature [K]"]
    extra = pybamm.Scalar(0)
    for side, electrode in (("Negative", param.n), ("Positive", param.p)):
        for phase, material in zip(phase_names(model, side), electrode.phase_params.values(), strict=False):
            own = f"{side} electrode {phase}"
            mean = variables[f"{own}stoichiometry"]
            bulk = material.U(mean, temperature) - temperature * material.dUdT(mean)
            # PyBaMM already counts as heat the gap between a branch and the OCP.
            midway = "equilibrium " * (f"{own}hysteresis state" in variables)
            entropic = temperature * variables[f"{own}entropic change [V.K-1]"]
            surface = variables[f"{own}{midway}open-circuit potential [V]"] - entropic
            reaction = variables[f"{own}volumetric interfacial current density [A.m-3]"]
            per_volume = pybamm.yz_average(pybamm.x_average(reaction * (surface - bulk)))
            extra += per_volume * electrode.L * param.A_cc
    model.rhs[temperature] += extra / (param.cell_heat_capacity * param.V_cell)
    variables["Total heating [W]"] += extra
