import dataclasses
import functools
import math

import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.formats.plan_file import read_plan
from spmet_jax.physics.mechanisms import Damage, Mechanism
from spmet_jax.planning import coarse, planner
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.planning.current_curve import CurrentCurve
from spmet_jax.planning.planner import fastest_for, make_problem
from spmet_jax.planning.possible_cells import PossibleCells
from spmet_jax.planning.refine import optimise
from spmet_jax.solver.arrays import on_device

# SEI over CC's, from a separately written SPMe with 60 current levels optimised by SLSQP.
INDEPENDENT_OPTIMA = {45: 1.023, 60: 0.922, 120: 0.656, 480: 0.250}


@pytest.mark.parametrize(("minutes", "ratio"), INDEPENDENT_OPTIMA.items())
def test_it_matches_an_independent_optimum_without_chatter(cell, state, minutes, ratio):
    plan = sj.plan(cell, state, sj.Request(60.0 * minutes))
    assert plan.feasible
    assert 0.97 * ratio < plan.outcome.sei_loss / plan.baselines["cc"].outcome.sei_loss < 1.005 * ratio
    changes = np.diff(plan.currents[plan.currents > 0])
    assert np.abs(changes).max() < 0.25
    assert np.abs(changes).sum() < 2.5 * plan.currents.max()


@pytest.mark.parametrize(
    ("health", "start", "celsius", "deadline", "target"),
    [(1.0, 0.1, 40, 3001.5, 0.8), (0.8, 0.4, 5, 86400.0, 1.0), (0.9, 0.5, 25, 33.0, 0.505)],
)
def test_the_limits_hold_on_both_sides_of_every_step(cell, health, start, celsius, deadline, target):
    aged = on_device(sj.age(cell, sj.typical_ageing(cell, health)))
    state = sj.equilibrium(aged, soc=start, temperature=273.15 + celsius)
    plan = sj.plan(aged, state, sj.Request(deadline, target))
    assert plan.feasible
    assert plan.dt.max() == 5
    assert plan.dt.sum() == pytest.approx(deadline)
    assert start + plan.currents @ plan.dt / state.origin.capacity == pytest.approx(target, abs=6e-4)
    assert 0 <= plan.currents.min() <= plan.currents.max() <= cell.limits.max_current + 1e-4
    for side in plan.trace.onset, plan.trace:
        assert side.face_potential.min() >= 0.012 - 2e-5
        assert side.voltage.max() <= 4.2 + 2e-5
        assert side.core_temperature.max() <= 318.15 + 1e-3
    assert all(
        plan.outcome.sei_loss <= each.outcome.sei_loss for each in plan.baselines.values() if each.feasible
    )


def test_a_slow_start_leads_to_the_same_optimum(cell, state):
    problem = make_problem(cell, state, sj.Request(7200.0))
    fastest = np.asarray(fastest_for(problem).currents, float)
    shape = CurrentCurve.suiting(problem, fastest)
    other = optimise(problem, shape, shape.following(np.ones(10)))
    assert other.outcome.sei_loss == pytest.approx(
        sj.plan(cell, state, problem.request).outcome.sei_loss, rel=2e-3
    )


def test_the_coarse_jacobian_matches_differences(cell, state):
    problem = make_problem(cell, state, sj.Request(7200.0))
    fastest = np.asarray(fastest_for(problem).currents, float)
    shape = CurrentCurve.suiting(problem, fastest)
    at, direction = shape.following(fastest, 0.7), np.random.default_rng(0).normal(size=32) / 100
    ahead, behind = (coarse.evaluate(problem, shape, at + sign * direction).values for sign in (1, -1))
    predicted = coarse.evaluate(problem, shape, at).jacobian @ direction
    assert predicted[0] == pytest.approx((ahead - behind)[0] / 2, rel=0.02)
    assert np.median(np.abs(predicted - (ahead - behind) / 2)) < 0.02 * np.median(np.abs(predicted))


@pytest.mark.parametrize(
    ("limit", "changes", "celsius"),
    [
        ("plating", {}, 25),
        ("max_current", {"max_current": 2.0}, 25),
        ("max_temperature", {}, 43),
        ("max_voltage", {"max_voltage": 4.05, "plating_margin": -0.1}, 25),
    ],
)
def test_an_impossible_request_names_its_limit_and_what_would_work(cell, limit, changes, celsius):
    cell = with_limits(cell, **changes)
    state = sj.equilibrium(cell, soc=0.1, temperature=273.15 + celsius)
    plan = sj.plan(cell, state, sj.Request(1200.0, 0.75))
    assert (plan.feasible, plan.binding_limit, plan.broken_limits) == (False, limit, [])
    assert sj.plan(cell, state, sj.Request(plan.shortest_deadline, 0.75)).feasible
    assert not sj.plan(cell, state, sj.Request(plan.shortest_deadline - 10, 0.75)).feasible
    assert sj.plan(cell, state, sj.Request(1200.0, plan.reachable_soc)).feasible
    assert not sj.plan(cell, state, sj.Request(1200.0, plan.reachable_soc + 0.002)).feasible


@pytest.mark.parametrize(
    ("limit", "changes", "celsius"),
    [("min_temperature", {}, -5), ("max_temperature", {}, 50), ("max_voltage", {"max_voltage": 3.9}, 25)],
)
def test_some_targets_are_out_of_reach_at_any_deadline(cell, limit, changes, celsius):
    state = sj.equilibrium(cell, soc=0.1, temperature=273.15 + celsius)
    plan = sj.plan(with_limits(cell, **changes), state, sj.Request(7200.0))
    assert (plan.feasible, plan.binding_limit, plan.shortest_deadline) == (False, limit, math.inf)


def test_a_target_already_met_is_a_rest(cell):
    plan = sj.plan(cell, sj.equilibrium(cell, soc=0.9), sj.Request(3600.0))
    assert plan.feasible
    assert not plan.currents.any()
    assert plan.shortest_deadline == 0


class Fatigue(Mechanism):
    coefficient: float

    def rates(self, conditions, state):
        return Damage(penalty=self.coefficient * conditions.current**2)


@pytest.mark.slow
def test_a_mechanism_that_takes_no_lithium_can_be_the_objective(cell):
    """∫ I² dt is least for a constant current."""
    cell = dataclasses.replace(cell, mechanisms=cell.mechanisms | {"fatigue": Fatigue(1e-6)})
    problem = make_problem(cell, sj.equilibrium(cell, voltage=3.3), sj.Request(7200.0), {"fatigue": 1.0})
    ramp = np.linspace(5, 2, 700)
    shape = CurrentCurve.suiting(problem, ramp)
    best = optimise(problem, shape, shape.following(ramp))
    assert problem.cost(best) == pytest.approx(1e-6 * problem.charge**2 / 7200, rel=1e-3)
    assert best.outcome.lithium_loss["fatigue"] == 0


def test_many_at_once_equal_each_alone_and_compile_nothing_new(cell, state):
    deadlines, done = np.array([1000.0, 3600.0, 5402.0]), []
    alone = [sj.plan(cell, state, sj.Request(deadline)) for deadline in deadlines]
    compiled = []
    listen = lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None  # noqa: E731
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        plans = sj.plan_many(cell, state, sj.Request(deadlines), progress=done.append)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert (compiled, done, plans.feasible.tolist()) == ([], [1, 2, 3], [False, True, True])
    for currents, sei, one in zip(plans.currents, plans.outcome.sei_loss, alone, strict=True):
        np.testing.assert_allclose(np.trim_zeros(currents, "b"), one.currents, rtol=1e-5)
        assert sei == pytest.approx(one.outcome.sei_loss, rel=1e-5)


@pytest.mark.parametrize(
    ("request_", "weights", "message"),
    [
        (sj.Request(0.0), None, "seconds"),
        (sj.Request(math.nan), None, "seconds"),
        (sj.Request(1e5), None, "seconds"),
        (sj.Request(3600.0, 80), None, "fraction"),
        (sj.Request(np.ones(2)), None, "plan_many"),
        (sj.Request(3600.0), {"rust": 1.0}, "mechanisms are"),
        (sj.Request(3600.0), {"sei": -1.0}, "zero or more"),
        (sj.Request(3600.0, 0.8, sj.Reserve(0.9, 60.0)), None, "above the target"),
        (sj.Request(3600.0, 0.8, sj.Reserve(0.5, 3601.0)), None, "after the deadline"),
        (sj.Request(3600.0, 0.8, sj.Reserve(50, 60.0)), None, "fraction"),
        (sj.Request(3600.0, 0.8, sj.Reserve(0.5, math.nan)), None, "seconds"),
        (sj.Request(3600.0, 0.8, (0.5, 60.0)), None, "not a Reserve"),
    ],
)
def test_bad_input_is_refused(cell, state, request_, weights, message):
    with pytest.raises(sj.InputError, match=message):
        sj.plan(cell, state, request_, weights=weights)


def test_batches_of_different_lengths_are_refused(cell, state):
    with pytest.raises(sj.InputError, match="one length"):
        sj.plan_many(cell, state, sj.Request(np.ones(2), np.ones(3)))


def test_a_looser_plating_limit_gives_a_better_plan(cell, state):
    """On its way, the search tries currents that take the cell out of the model's range."""
    loose = with_limits(cell, plating_margin=0.0, plating_at_face=False)
    ours, theirs = (sj.plan(each, state, sj.Request(3600.0)) for each in (cell, loose))
    assert theirs.feasible
    assert theirs.outcome.sei_loss < 0.96 * ours.outcome.sei_loss


@pytest.mark.parametrize(("celsius", "hours"), [(5, 8), (25, 4)])
def test_an_overnight_plan_comes_near_plating_only_to_save_three_percent(cell, monkeypatch, celsius, hours):
    state, request = sj.equilibrium(cell, soc=0.3, temperature=273.15 + celsius), sj.Request(3600.0 * hours)
    plan = sj.plan(cell, state, request)
    monkeypatch.setattr(planner, "_OVERNIGHT", math.inf)
    near, clear = (sj.plan(with_limits(cell, plating_margin=mv / 1e3), state, request) for mv in (12, 32))
    assert plan.feasible
    assert near.outcome.margins.plating < 0.02
    is_worth_it = near.outcome.sei_loss < 0.97 * clear.outcome.sei_loss
    assert (plan.outcome.margins.plating < 0.02) == is_worth_it
    assert plan.outcome.sei_loss == pytest.approx((near if is_worth_it else clear).outcome.sei_loss, rel=2e-3)


def test_a_robust_plan_is_safe_in_cells_that_it_has_not_seen_where_the_usual_one_is_not(
    cell, state, tmp_path
):
    robust = sj.plan_robust(cell, state, sj.Request(10_800.0))
    assert robust.plan.feasible
    assert robust.usual.baselines["wait-cc"].feasible
    assert "plating" in robust.plan.baselines["wait-cc"].broken_limits
    steps = sj.export_plan(cell, state, robust.plan, tmp_path / "steps.csv").charge
    assert read_plan(sj.read_log(tmp_path / "steps.csv")).robust_cells == 512
    assert PossibleCells.like(cell, state, 512).judging(steps).feasible
    assert robust.extra_time > 300
    hurried = sj.plan_robust(cell, state, sj.Request(robust.plan.shortest_deadline))
    assert hurried.plan.feasible
    assert not sj.plan_robust(cell, state, sj.Request(robust.plan.shortest_deadline - 60)).plan.feasible

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(0, None))
    def least(key, currents):
        own = sj.sample_cell(cell, key)
        return sj.simulate(own, sj.equilibrium(own, soc=state.soc), currents).face_potential.min()

    keys = jax.random.split(jax.random.key(7), 200)
    assert (least(keys, hurried.plan.currents) < 0).sum() <= 2
    assert (least(keys, hurried.usual.currents) < 0).sum() > 10


def test_an_empty_cell_is_charged_a_little_before_it_waits(cell):
    """At rest its SEI would take it under the cut-off."""
    rate = "mechanisms.sei.rate_constant"
    cell = on_device(with_parameters(cell, {rate: 300 * parameters(cell)[rate]}))
    state = sj.equilibrium(cell, soc=0.05)
    at_cut_off = with_limits(cell, min_voltage=float(sj.observe(cell, state).voltage) - 1e-5)
    cells = at_cut_off, with_limits(cell, min_voltage=2.0)
    plan, unbound = (sj.plan(each, state, sj.Request(8 * 3600.0)) for each in cells)
    assert plan.baselines["wait-cc"].broken_limits == ["min_voltage"]
    assert plan.feasible
    assert plan.outcome.sei_loss < 1.05 * unbound.outcome.sei_loss


def test_it_says_when_the_optimiser_fails(cell, state, monkeypatch):
    monkeypatch.setattr(planner, "best_curve", lambda *_: None)
    with pytest.warns(sj.ModelWarning, match="optimiser found no curve"):
        assert sj.plan(cell, state, sj.Request(5400.0)).feasible
