"""How good the plans are, and what PyBaMM's DFN makes of them."""

from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.planning.requests import Case, seeded, standard
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.planning.charge import Charge
from spmet_jax.planning.current_curve import CurrentCurve
from spmet_jax.planning.planner import fastest_for, make_problem
from spmet_jax.planning.refine import optimise
from spmet_jax.planning.stages import in_stages
from spmet_jax.planning.verification import verify
from spmet_jax.units import MILLIAMP_HOUR, ZERO_CELSIUS

Rows = list[dict[str, Any]]


def table() -> Rows:
    """SEI relative to CC's on the standard request."""
    rows = []
    for minutes in (36, 45, 60, 90, 120, 240, 480):
        case = standard(60.0 * minutes)
        plan = sj.plan(*case)
        cc, wait = plan.baselines["cc"], plan.baselines["wait-cc"]
        staged = in_stages(*case, plan.currents, plan.dt)[1]
        rows.append(
            {
                "deadline_min": minutes,
                "cc_mah": _sei(cc) / MILLIAMP_HOUR,
                "cc_within_limits": cc.feasible,
                "wait_cc": _sei(wait) / _sei(cc) if wait.feasible else None,
                "optimal": _sei(plan) / _sei(cc) if plan.feasible else None,
                "exported": staged and _sei(staged) / _sei(cc),
                "exported_currents": staged and len(set(staged.currents) - {0.0}),
            }
        )
    return rows


def starts(count: int = 20) -> Rows:
    """What the best of five other starting guesses gains: slow, middling, and three random ones."""
    rows = []
    for seed in range(count):
        case, random = seeded(seed), np.random.default_rng(seed)
        problem, plan = make_problem(*case), sj.plan(*case)
        fastest = np.asarray(fastest_for(problem).currents, float)
        shape, charging = CurrentCurve.suiting(problem, fastest), fastest[fastest > 0]
        places = np.linspace(0, 5, len(charging))
        bumps = (np.interp(places, range(6), random.uniform(0.1, 1, 6)) for _ in range(3))
        guesses = [shape.following(charging * share) for share in (0.01, 0.4, *bumps)]
        found = [_sei(each) for guess in guesses if (each := optimise(problem, shape, guess))]
        gains = 100 * (1 - np.array(found or [np.nan]) / _sei(plan))
        rows.append({"seed": seed, "found": len(found), "best_gain_%": gains.max(), "worst_%": gains.min()})
    return rows


def shortest() -> Rows:
    """By how much the optimiser can undercut `shortest_deadline`, in steps of 0.5%."""
    rows, cell = [], standard(1.0).cell
    for celsius, start, target in (
        (5, 0.07, 0.8),
        (25, 0.07, 0.8),
        (40, 0.07, 0.8),
        (40, 0.1, 0.35),
        (43, 0.05, 0.6),
    ):
        state = sj.equilibrium(cell, soc=start, temperature=ZERO_CELSIUS + celsius)
        fastest, gain = fastest_for(make_problem(cell, state, sj.Request(1.0, target))), 0.0
        while True:
            problem = make_problem(
                cell, state, sj.Request(float(fastest.finish) * (1 - (gain + 0.5) / 100), target)
            )
            shape = CurrentCurve.suiting(problem, fastest.currents)
            if optimise(problem, shape, shape.following(np.asarray(fastest.currents, float))) is None:
                break
            gain += 0.5
        rows.append(
            {
                "ambient_c": celsius,
                "start": start,
                "target": target,
                "shortest_s": float(fastest.finish),
                "undercut_%": gain,
            }
        )
    return rows


def dfn(count: int = 50) -> Rows:
    """Each seeded plan in the DFN, and beside the best baseline that is within the limits."""
    rows = []
    for seed in range(count):
        case = seeded(seed)
        plan = sj.plan(*case)
        verdict = verify(*case[:2], plan.currents, plan.dt)
        rivals = [_sei(each) for each in plan.baselines.values() if each.feasible]
        rows.append(
            {
                "seed": seed,
                "ambient_c": float(case.state.ambient_temperature) - ZERO_CELSIUS,
                "start": float(case.state.soc),
                "target": case.request.target_soc,
                "deadline_s": case.request.deadline,
                "feasible": plan.feasible,
                "face_mv": 1e3 * float(verdict.outcome.min_anode_potential),
                "over_voltage_mv": -1e3 * float(verdict.outcome.margins.max_voltage),
                "over_temperature_k": -float(verdict.outcome.margins.max_temperature),
                "dfn_agrees": verdict.agrees,
                "over_best_baseline": _sei(plan) / min(rivals) if rivals else None,
            }
        )
    return rows


def by_criterion(deadline: float) -> dict[str, tuple[Charge, Charge]]:
    """The standard plan and its run in the DFN, under the paper's plating criterion and under ours."""
    ours = standard(deadline)
    paper = ours._replace(cell=with_limits(ours.cell, plating_margin=0.0, plating_at_face=False))

    def both(case: Case) -> tuple[Charge, Charge]:
        plan = sj.plan(*case)
        return plan, verify(*case[:2], plan.currents, plan.dt)

    return {"paper": both(paper), "ours": both(ours)}


def _sei(charge: Charge) -> float:
    return float(charge.outcome.sei_loss)
