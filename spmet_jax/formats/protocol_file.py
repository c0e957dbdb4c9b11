"""A plan as a protocol that a cycler can run: a rest and a few constant currents."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from spmet_jax.charging.arrival import Arrival, state_of
from spmet_jax.charging.request import Request
from spmet_jax.errors import InputError
from spmet_jax.formats import cyclers
from spmet_jax.formats.atomic import check_writable, write_bytes
from spmet_jax.formats.cyclers import Format, Recipe
from spmet_jax.formats.plan_file import SavedPlan, write_plan
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup, warn_of_doubts
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.planner import Plan
from spmet_jax.planning.stages import MOST_STAGES, in_stages, stages_of


class Exported(NamedTuple):
    """The result of `export_plan`. If no protocol meets the request, nothing was written.

    Attributes:
        optimum: The `Plan` with any current, for comparison.
        charge: The protocol, simulated as a `Charge`; or None.
        recipe: The protocol as a `Recipe`; or None.
    """

    optimum: Plan
    charge: Charge | None
    recipe: Recipe | None


def export_plan(
    cell: Cell, state: State | Arrival, plan: Plan, path: str | os.PathLike[str], *, steps: int | None = None
) -> Exported:
    """Write a plan as a protocol for a cycler: the best rest and few constant currents for its request.

    Args:
        cell: The `Cell` that was planned for.
        state: The `State` or `Arrival` from which it starts. The protocol begins at plug-in.
        plan: The `Plan`. The steps of a robust one keep the limits in as many cells, drawn with seed 0.
            They meet any reserve, for which they may rest a second time.
        path: The file, which is replaced without a backup. Its ending chooses the form: .txt for PyBaMM,
            .csv, or, with the `cyclers` extra, .mps for BioLogic, .xml for Neware and .json for
            aurora-unicycler.
        steps: The number of currents, from 1 to 15. By default five, or more where the limits need it.

    Returns:
        What was written, as `Exported`.

    Example:
        >>> plan = sj.plan(cell, state, sj.Request(5400.0))
        >>> exported = sj.export_plan(cell, state, plan, "steps.txt")
        >>> exported.charge.feasible
        True
    """
    if steps is not None and steps not in range(1, MOST_STAGES + 1):
        raise InputError(f"steps={steps!r} must be a whole number from 1 to {MOST_STAGES}.")
    out = Path(path)
    check_writable(out)
    request = Request(float(plan.dt.sum()), float(plan.outcome.final_soc), plan.reserve)
    saved = SavedPlan(
        cell.provenance.name,
        Setup(cell),
        state_of(cell, state),
        request,
        plan.currents,
        plan.dt,
        plan.weights,
        plan.robust_cells,
        state if isinstance(state, Arrival) else None,
    )
    return export_saved(saved, out, steps, cyclers.choose_format(None, out), out)


def export_saved(
    saved: SavedPlan,
    source: Path,
    steps: int | None,
    form: Format,
    out: Path | None,
    reserved: Collection[Path] = (),
) -> Exported:
    """Export a saved plan as a protocol for a cycler.

    `source` names the protocol. Without `out`, it is only returned. `reserved` is `write_plan`'s.
    """
    if saved.currents.min() < 0 or saved.request.target_soc > 1.001:
        problem = "discharges the cell" if saved.currents.min() < 0 else "charges the cell past 100%"
        raise InputError(f"{source} {problem}, so it is not a charge to export. Check --cell and --start.")
    setup, state, limits = saved.setup, saved.start, saved.setup.fresh.limits
    cells = saved.robust_cells
    optimum, charge = in_stages(
        setup.planning_cell, state, saved.request, saved.currents, saved.dt, steps, saved.weights, cells
    )
    if charge is None:
        return Exported(optimum, None, None)
    warn_of_doubts(setup.cell, charge)
    recipe = Recipe(source.stem, stages_of(charge), float(limits.min_voltage), float(limits.max_voltage))
    if out is not None and form == Format.csv:
        write_plan(out, setup, state, charge, optimum.weights, reserved, cells, optimum.reserve)
    elif out is not None:
        write_bytes(out, cyclers.render(recipe, form))
    return Exported(optimum, charge, recipe)
