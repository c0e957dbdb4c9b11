"""`spmet inspect`, given a cell."""

from pathlib import Path
from typing import Any

from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS
from spmet_scripts import output, runtime


def describe(source: str, out: Path | None, model: str) -> tuple[dict[str, Any], list[Any]]:
    runtime.configure()
    from spmet_jax import capacity, load_cell, save_cell
    from spmet_jax.cells.paths import parameters

    cell: Any = load_cell(source, model)
    if out is not None:
        save_cell(cell, out)
    limits, thermal, origin = cell.limits, cell.thermal, cell.provenance
    result = {
        "kind": "cell",
        "name": origin.name,
        "description": origin.description,
        "nominal_capacity_ah": cell.nominal_capacity / AMP_HOUR,
        "capacity_ah": float(capacity(cell)) / AMP_HOUR,
        "fitted_current_range_a": origin.current_range,
        "fitted_temperature_range_k": origin.temperature_range,
        "parameters": {
            path: leaf for path, leaf in parameters(cell).items() if isinstance(leaf, float | int)
        },
    }

    def celsius(low: float, high: float) -> str:
        return f"{low - ZERO_CELSIUS:.3g} to {high - ZERO_CELSIUS:.3g} °C"

    whole = {
        "Description": origin.description or None,
        "Capacity": f"{result['capacity_ah']:.4g} Ah; nominal {result['nominal_capacity_ah']:.4g} Ah",
        "SOC 0 to 100%": f"{cell.empty_voltage:g} to {cell.full_voltage:g} V at rest",
        "Limits": f"{limits.min_voltage:g} to {limits.max_voltage:g} V, {limits.max_current:.4g} A, "
        + celsius(limits.min_temperature, limits.max_temperature),
        "Plating margin": f"{1e3 * limits.plating_margin:g} mV",
        "Core heat capacity": f"{thermal.core_heat_capacity:.3g} J/K",
        "Can heat capacity": f"{thermal.can_heat_capacity:.3g} J/K",
        "Core to can": f"{thermal.core_to_can:.3g} W/K",
        "Can to ambient": f"{thermal.can_to_ambient:.3g} W/K",
        "Ageing": ", ".join(cell.mechanisms) or "none",
        "Fitted to currents": origin.current_range and "{:.3g} to {:.3g} A".format(*origin.current_range),
        "Fitted to temperatures": origin.temperature_range and celsius(*origin.temperature_range),
    }
    return result, [output.facts(whole, title=origin.name[:100]), _electrode_table(cell)]


def _electrode_table(cell: Any) -> Any:
    properties = [
        ("Thickness, µm", "thickness", 1e6),
        ("Particle radius, µm", "particle_radius", 1e6),
        ("Porosity", "porosity", 1),
        ("Transport efficiency", "transport_efficiency", 1),
        ("Active fraction", "active_fraction", 1),
        ("Maximum concentration, mol/m³", "max_concentration", 1),
        ("Diffusivity, m²/s", "diffusivity", 1),
        ("Reaction rate, (A/m²)(m³/mol)^1.5", "reaction_rate", 1),
    ]
    columns = {
        f"{side} {part.name[:20]}".strip(): part
        for side, electrode in (("Anode", cell.anode), ("Cathode", cell.cathode))
        for part in (electrode, electrode.blend)
        if part is not None
    }
    rows = [
        [
            label,
            *(
                f"{scale * getattr(part, name):.5g}" if hasattr(part, name) else None
                for part in columns.values()
            ),
        ]
        for label, name, scale in properties
    ]
    if cell.has_hysteresis:
        rates = (part.hysteresis and f"{part.hysteresis.decay_rate:.5g}" for part in columns.values())
        rows.append(["Hysteresis decay rate", *rates])
    return output.table(["", *columns], rows)
