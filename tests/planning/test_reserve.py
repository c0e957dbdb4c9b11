import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.planning.legs import best_curve
from spmet_jax.planning.planner import fastest_for, make_problem
from spmet_jax.planning.possible_cells import PossibleCells


def request(soc, by, deadline=7200.0):
    return sj.Request(deadline, 0.8, sj.Reserve(soc, by))


def rests(currents):
    return np.count_nonzero(np.diff(currents == 0, prepend=False, append=False)) // 2


@pytest.mark.parametrize(("soc", "by"), [(0.5, 3602.0), (0.8, 3600.0), (0.08, 62.0)])
def test_a_reserve_that_binds_is_met_just_in_time_and_beats_every_baseline(cell, state, soc, by):
    plan = sj.plan(cell, state, request(soc, by))
    assert plan.feasible
    assert plan.dt.sum() == 7200
    assert (plan.outcome.reserve_soc, plan.outcome.final_soc) == pytest.approx((soc, 0.8), abs=1e-4)
    assert plan.outcome.sei_loss > sj.plan(cell, state, sj.Request(7200.0)).outcome.sei_loss
    for each in plan.baselines.values():
        assert each.outcome.reserve_met
        assert plan.outcome.sei_loss < each.outcome.sei_loss or not each.feasible


def test_legs_optimised_together_match_two_plans_one_after_the_other(cell, state):
    problem = make_problem(cell, state, request(0.5, 3600.0))
    both = best_curve(problem, np.asarray(fastest_for(problem).currents, float), 0.8)
    midway = sj.plan(cell, state, sj.Request(3600.0, 0.5)).trace.final_state
    assert rests(both.currents) == 2
    assert both.outcome.sei_loss < 1.001 * sj.plan(cell, midway, sj.Request(3600.0)).outcome.sei_loss


@pytest.mark.parametrize(("soc", "by"), [(0.3, 7000.0), (0.8, 7200.0), (0.0, 1.0)])
def test_a_reserve_that_is_passed_anyway_changes_nothing(cell, state, soc, by):
    plan, usual = (sj.plan(cell, state, each) for each in (request(soc, by), sj.Request(7200.0)))
    assert plan.feasible
    np.testing.assert_array_equal(plan.currents, usual.currents)


def test_a_reserve_out_of_reach_names_its_limit_and_what_would_work(cell, state):
    plan = sj.plan(cell, state, request(0.5, 600.0))
    assert (plan.feasible, plan.binding_limit, plan.broken_limits) == (False, "plating", [])
    assert plan.outcome.on_target
    assert not plan.outcome.feasible
    socs = [0.5, 0.5, plan.outcome.reserve_soc, plan.outcome.reserve_soc + 0.002]
    times = [plan.earliest_reserve, plan.earliest_reserve - 5, 600.0, 600.0]
    plans = sj.plan_many(cell, state, request(np.array(socs), np.array(times)))
    assert plans.feasible.tolist() == [True, False, True, False]
    assert rests(plans.currents[0]) == 1, "after a hurried start, the rest of the charge still waits"


def test_a_sweep_keeps_the_reserve_at_every_deadline(cell, state):
    rows = sj.sweep(cell, state, request(0.6, 2700.0, 5400.0))
    assert [row.plan.reserve.by for row in rows] == [rows[0].deadline, 2700, 2700]
    assert all(row.plan.feasible for row in rows)


def test_exported_steps_rest_at_the_reserve(cell, state, tmp_path):
    plan = sj.plan(cell, state, request(0.5, 3600.0))
    steps = sj.export_plan(cell, state, plan, tmp_path / "steps.txt").charge
    assert (steps.feasible, steps.outcome.reserve_met, rests(steps.currents)) == (True, True, 2)
    assert steps.outcome.sei_loss < 1.01 * plan.outcome.sei_loss


def test_a_robust_plan_and_its_steps_meet_the_reserve(cell, state, tmp_path):
    robust = sj.plan_robust(cell, state, request(0.4, 3600.0, 12_600.0))
    steps = sj.export_plan(cell, state, robust.plan, tmp_path / "steps.txt").charge
    for charge in robust.plan, steps:
        assert PossibleCells.like(cell, state, 512).judging(charge).feasible
        assert charge.outcome.reserve_soc == pytest.approx(0.4, abs=1e-3)
    assert robust.plan.earliest_reserve > robust.usual.earliest_reserve
    assert not sj.plan_robust(
        cell, state, request(0.4, robust.usual.earliest_reserve, 12_600.0)
    ).plan.feasible
