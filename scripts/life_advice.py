"""The part of `spmet life` that optimises, and the methods that it adds to the study."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.quantities import parse_soc
from spmet_jax.reports.advice import LATE_CC, OPTIMISED
from spmet_jax.units import AMP_HOUR
from spmet_scripts import output

if TYPE_CHECKING:
    from spmet_jax import Advice, Cell, Routine
    from spmet_jax.life.methods import AnyMethod

_READY = {"ready-75": 0.75, "ready-50": 0.5}  # shares of the night
_READY_CHARGE = 0.35  # of the night, in which those charge


def parse_leave(optimise: bool, free_target: bool, leave: str | None, plan: Path | None) -> float | None:
    """The SOC that a free target must leave; None if the target is the routine's."""
    if not optimise and (free_target or plan):
        raise InputError(f"{'--free-target' if free_target else '--plan'} needs --optimise. Add it.")
    if leave is not None and not free_target:
        raise InputError("--leave needs --optimise and --free-target. Add them.")
    return parse_soc(leave or "10%", "--leave") if free_target else None


def optimised(cell: "Cell", routine: "Routine", leave: float | None) -> "Advice":
    from spmet_jax import optimise_life

    with output.progress("Optimising", total=1.0) as update:
        advice = optimise_life(
            cell, routine, free_target=leave is not None, leave=leave or 0.0, progress=update
        )
    if not advice.converged:
        message = "The optimiser was still gaining when it stopped, so a slightly longer life is possible."
        warnings.warn(message, ModelWarning, stacklevel=2)
    return advice


def methods(
    cell: "Cell", routine: "Routine", advice: "Advice | None", with_early: bool
) -> dict[str, "AnyMethod"]:
    """Those that are ready early are left out if they need more than the routine's charger gives."""
    from spmet_jax import Strategy

    added: dict[str, AnyMethod] = {LATE_CC: advice.constant, OPTIMISED: advice.strategy} if advice else {}
    capacity = float(cell.nominal_capacity)
    needed = routine.daily_use * (1 + routine.spread.use) * capacity / (_READY_CHARGE * routine.window)
    if with_early and needed <= routine.charger.amperes(capacity / AMP_HOUR):
        added |= {name: Strategy.constant(end - _READY_CHARGE, end) for name, end in _READY.items()}
    return added
