"""A second opinion on a charge, from a Doyle-Fuller-Newman model: PyBaMM's if it is installed, or ours."""

import dataclasses
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spmet_jax.charging.arrival import Arrival, before_ride, check_replayable, ride_steps, state_of
from spmet_jax.charging.baselines import Method
from spmet_jax.charging.limits import Margins, broken_names
from spmet_jax.charging.request import Request, Reserve, check_reserve
from spmet_jax.errors import InputError
from spmet_jax.peer.replay import checked_steps, replay_after
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.dfn.model import DFN
from spmet_jax.physics.models import with_model
from spmet_jax.physics.state import State
from spmet_jax.planning.cell_setup import Setup, with_limits
from spmet_jax.planning.charge import Charge, judged, run_charge
from spmet_jax.planning.planner import Plan, charge_by
from spmet_jax.solver.arrays import on_device

TOLERANCES = Margins(1e-3, 0.01, 0.01, 0.5, 0.5, 0.001)  # type: ignore[arg-type]
"""How far the DFN may pass each limit. For plating the limit is 0 V at the separator face."""

_MOST_ROUNDS = 6
_FINE_DFN = DFN(14, 8)  # finer than the default, so that a plan made on that is checked too

JUDGES = {"pybamm": "PyBaMM's DFN", "spmet-jax": "spmet-jax's DFN"}


@dataclass(frozen=True)
class Verdict(Charge):
    """A `Charge` as a DFN runs it. Its margins are to the bare limits, without the plating margin.

    Attributes:
        judge: Whose DFN it was: "pybamm" or "spmet-jax".
    """

    judge: str

    @property
    def broken_limits(self) -> list[str]:
        """The fields of `Margins` that are passed by more than 1 mA, 10 mV, 0.5 K or, for plating, 1 mV."""
        return broken_names(self.outcome.margins, TOLERANCES)

    @property
    def agrees(self) -> bool:
        """Whether the DFN ran to the end within the limits, and met any reserve."""
        met = self.outcome.reserve_met
        return not self.broken_limits and not self.outcome.fault and (met is None or bool(met))


class Verified(NamedTuple):
    """The result of `plan_verified`.

    Attributes:
        plan: The last `Plan`.
        verdict: The DFN's `Verdict` on it. Check that it `agrees`.
        setup: The margins that the plan was made to: `voltage_margin` in V, `temperature_margin` in K, and
            the plating margin among the limits of its `cell`.
        replays: How many times the DFN ran; at most 6.
    """

    plan: Plan
    verdict: Verdict
    setup: Setup
    replays: int


def verify(
    cell: Cell,
    state: State | Arrival,
    currents: ArrayLike,
    dt: ArrayLike = 5.0,
    *,
    judge: str | None = None,
    reserve: Reserve | None = None,
) -> Verdict:
    """Replay a charge in a DFN of the same cell, and hold it against the limits.

    The limit for plating is then 0 V at the separator.

    Args:
        cell: The `Cell`.
        state: A `State` from `equilibrium`, or an `Arrival`, whose ride the DFN then makes too.
        currents: For each step, in A.
        dt: In s: one value, or one a step.
        judge: Whose DFN, "pybamm" or "spmet-jax". By default PyBaMM's, if that is installed. Of the
            mechanisms, it carries only the SEI.
        reserve: A `Reserve` that the charge must meet.

    Returns:
        A `Verdict`.

    Example:
        >>> sj.verify(cell, state, np.full(720, 3.0)).agrees
        True
    """
    from spmet_jax import peer

    judge = judge or ("pybamm" if importlib.util.find_spec("pybamm") else "spmet-jax")
    if judge not in JUDGES:
        raise InputError(f"There is no judge named {judge!r}. Choose one of: {', '.join(JUDGES)}.")
    check_replayable(start := state, "verify")
    state = state_of(cell, start)
    currents, dt, _ = checked_steps(currents, dt, float(state.ambient_temperature))
    request = Request(dt.sum(), float(state.soc) + currents @ dt / float(state.origin.capacity), reserve)
    check_reserve(dataclasses.replace(request, target_soc=1.0))  # a charge that ends below it just misses it
    bare = with_limits(cell, plating_margin=0.0, plating_at_face=True)
    if judge == "spmet-jax":
        bare = with_model(bare, _FINE_DFN)
        state = (
            start.state(bare) if isinstance(start, Arrival) else on_device(bare.model.at_rest(bare, state))
        )
        charge = run_charge(bare, state, request, currents, dt)
    elif isinstance(start, Arrival) and start.ride is not None:
        ride = before_ride(cell, start), ride_steps(start.ride)
        trace = replay_after(cell, *ride, (currents, dt), start.ambient, start.temperature)
        charge = judged(bare, request, currents, dt, trace)
    else:
        charge = judged(bare, request, currents, dt, peer.replay(cell, state, currents, dt, model="dfn"))
    return Verdict(**vars(charge), judge=judge)


def plan_verified(
    cell: Cell | Setup,
    state: State | Arrival,
    request: Request,
    *,
    weights: Mapping[str, float] | None = None,
    method: str | Method = "optimal",
    judge: str | None = None,
) -> Verified:
    """Plan, and widen each margin by what a DFN finds missing, until the DFN agrees.

    It also stops when the request can no longer be met, when wider margins change nothing, and after six
    replays.

    Args:
        cell: The `Cell`.
        state: A `State` from `equilibrium`, or an `Arrival`.
        request: The `Request`.
        weights: As in `plan`.
        method: "optimal"; the baseline "cc", "cccv" or "wait-cc"; or a function like `Policy.currents`.
        judge: As in `verify`.

    Returns:
        The plan and the verdict on it, as `Verified`.

    Example:
        >>> sj.plan_verified(cell, state, sj.Request(5400.0)).verdict.agrees
        True
    """
    setup = cell if isinstance(cell, Setup) else Setup(cell)
    check_replayable(state, "plan_verified")
    charge = charge_by(method, setup.planning_cell, state, request, weights)
    for rounds in range(1, _MOST_ROUNDS + 1):
        verdict = verify(setup.cell, state, charge.currents, charge.dt, judge=judge, reserve=request.reserve)
        if verdict.agrees or not charge.feasible or rounds == _MOST_ROUNDS:
            break
        tighter = _tightened(setup, charge, verdict)
        again = charge_by(method, tighter.planning_cell, state, request, weights)
        if np.array_equal(again.currents, charge.currents):
            break
        setup, charge = tighter, again
    return Verified(charge, verdict, setup, rounds)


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
