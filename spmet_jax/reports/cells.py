"""A cell's main parameters, as `spmet inspect` reports them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from spmet_jax.reports.descriptions import Description
from spmet_jax.reports.report import Facts, Hidden, TableView, View
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from spmet_jax import Cell

_PROPERTIES = (
    ("Thickness, µm", "thickness", 1e6),
    ("Particle radius, µm", "particle_radius", 1e6),
    ("Porosity", "porosity", 1),
    ("Transport efficiency", "transport_efficiency", 1),
    ("Active fraction", "active_fraction", 1),
    ("Maximum concentration, mol/m³", "max_concentration", 1),
    ("Diffusivity, m²/s", "diffusivity", 1),
    ("Reaction rate, (A/m²)(m³/mol)^1.5", "reaction_rate", 1),
)


class CellDescription(Description):
    """Of a cell."""

    name: Annotated[str, "As its file gives them."]
    description: str
    capacity_ah: Annotated[float, "Between SOC 0 and 1, and as rated."]
    nominal_capacity_ah: float
    fitted_current_range_a: Annotated[tuple[float, ...] | None, "What its fit covered, or null."]
    fitted_temperature_range_k: tuple[float, ...] | None
    parameters: Annotated[dict[str, float], "By path, every number, in SI units."]
    cell: Hidden["Cell"]

    def views(self) -> list[View]:
        cell, limits, thermal = self.cell, self.cell.limits, self.cell.thermal
        currents, temperatures = self.fitted_current_range_a, self.fitted_temperature_range_k
        whole = {
            "Description": self.description or None,
            "Capacity": f"{self.capacity_ah:.4g} Ah; nominal {self.nominal_capacity_ah:.4g} Ah",
            "SOC 0 to 100%": f"{cell.empty_voltage:g} to {cell.full_voltage:g} V at rest",
            "Limits": f"{limits.min_voltage:g} to {limits.max_voltage:g} V, {limits.max_current:.4g} A, "
            + _celsius(limits.min_temperature, limits.max_temperature),
            "Plating margin": f"{1e3 * limits.plating_margin:g} mV",
            "Core heat capacity": f"{thermal.core_heat_capacity:.3g} J/K",
            "Can heat capacity": f"{thermal.can_heat_capacity:.3g} J/K",
            "Core to can": f"{thermal.core_to_can:.3g} W/K",
            "Can to ambient": f"{thermal.can_to_ambient:.3g} W/K",
            "Ageing": ", ".join(cell.mechanisms) or "none",
            "Fitted to currents": currents and "{:.3g} to {:.3g} A".format(*currents),
            "Fitted to temperatures": temperatures and _celsius(*temperatures),
        }
        return [Facts(whole, self.name[:100]), _electrode_table(cell), *super().views()]


def describe_cell(file: str, cell: "Cell", out: Path | None) -> CellDescription:
    from spmet_jax import capacity
    from spmet_jax.cells.paths import parameters

    return CellDescription(
        kind="cell",
        file=file,
        out=out,
        name=cell.provenance.name,
        description=cell.provenance.description,
        capacity_ah=float(capacity(cell)) / AMP_HOUR,
        nominal_capacity_ah=float(cell.nominal_capacity) / AMP_HOUR,
        fitted_current_range_a=cell.provenance.current_range,
        fitted_temperature_range_k=cell.provenance.temperature_range,
        parameters={path: leaf for path, leaf in parameters(cell).items() if isinstance(leaf, float | int)},
        cell=cell,
    )


def _celsius(low: Any, high: Any) -> str:
    return f"{low - ZERO_CELSIUS:.3g} to {high - ZERO_CELSIUS:.3g} °C"


def _electrode_table(cell: "Cell") -> TableView:
    columns: dict[str, Any] = {
        f"{side} {part.name[:20]}".strip(): part
        for side, electrode in (("Anode", cell.anode), ("Cathode", cell.cathode))
        for part in (electrode, electrode.blend)
        if part is not None
    }
    parts = columns.values()
    rows = [
        [label, *(f"{scale * getattr(part, name):.5g}" if hasattr(part, name) else None for part in parts)]
        for label, name, scale in _PROPERTIES
    ]
    if cell.has_hysteresis:
        rates = (part.hysteresis and f"{part.hysteresis.decay_rate:.5g}" for part in parts)
        rows.append(["Hysteresis decay rate", *rates])
    return TableView(["", *columns], rows)
