"""A second opinion on a charge, from PyBaMM's Doyle-Fuller-Newman model."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spmet_jax.charging.limits import Margins, broken_names
from spmet_jax.charging.request import Request
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup, with_limits
from spmet_jax.planning.replay import Charge, judged

TOLERANCES = Margins(1e-3, 0.01, 0.01, 0.5, 0.5, 0.001)  # type: ignore[arg-type]
"""How far the DFN may pass each limit. For plating the limit is 0 V at the separator face."""

_MOST_ROUNDS = 6

AnyCharge = TypeVar("AnyCharge", bound=Charge)


@dataclass(frozen=True)
class Verdict(Charge):
    """A charge as the DFN runs it. Its margins are to the bare limits, without the plating margin."""

    @property
    def broken_limits(self) -> list[str]:
        """Those passed by more than `TOLERANCES`."""
        return broken_names(self.outcome.margins, TOLERANCES)

    @property
    def agrees(self) -> bool:
        """Whether the DFN ran to the end within the limits."""
        return not self.broken_limits and not self.outcome.fault


def verify(cell: Cell, state: State, request: Request, currents: np.ndarray, dt: np.ndarray) -> Verdict:
    """Replay the currents in the DFN, with the same cell and from the same equilibrium."""
    from spmet_jax import peer

    trace = peer.replay(cell, state, currents, dt, model="dfn")
    bare = with_limits(cell, plating_margin=0.0, plating_at_face=True)
    return Verdict(**vars(judged(bare, request, currents, dt, trace)))


def tighten_until_verified(
    setup: Setup, state: State, request: Request, method: Callable[[Cell], AnyCharge]
) -> tuple[Setup, AnyCharge, Verdict, int]:
    """Charge by `method`, and widen each margin by what the DFN finds missing, until the DFN agrees.

    It also stops when the request can no longer be met, or wider margins change nothing. Returns the last
    setup, charge and verdict, and the number of replays.
    """
    charge = method(setup.planning_cell)
    for rounds in range(1, _MOST_ROUNDS + 1):
        verdict = verify(setup.cell, state, request, charge.currents, charge.dt)
        if verdict.agrees or not charge.feasible or rounds == _MOST_ROUNDS:
            break
        tighter = _tightened(setup, charge, verdict)
        again = method(tighter.planning_cell)
        if np.array_equal(again.currents, charge.currents):
            break
        setup, charge = tighter, again
    return setup, charge, verdict, rounds


def _tightened(setup: Setup, charge: Charge, verdict: Verdict) -> Setup:
    def missing(limit: str) -> float:
        # A margin that the plan left unused must be taken up as well, or the next plan would be the same.
        unused, found = (float(getattr(each.outcome.margins, limit)) for each in (charge, verdict))
        return max(unused, 0.0) - found if limit in verdict.broken_limits else 0.0

    plating_margin = min(float(setup.fresh.limits.plating_margin) + missing("plating"), 0.2)
    return dataclasses.replace(
        setup,
        fresh=with_limits(setup.fresh, plating_margin=plating_margin),
        voltage_margin=setup.voltage_margin + missing("max_voltage"),
        temperature_margin=setup.temperature_margin + missing("max_temperature"),
    )
