import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.planning.charge import run_charge
from spmet_jax.planning.possible_cells import PossibleCells

RIDE = (5.0, 1200.0)


def test_a_ride_ends_at_the_soc_given_with_the_clock_and_the_losses_at_zero(cell):
    state = sj.Arrival(0.3, 283.15, ride=RIDE).state(cell)
    before = sj.equilibrium(cell, soc=0.3 + 6000 / sj.capacity(cell), temperature=283.15)
    whole = run_charge(cell, before, sj.Request(1800.0), np.repeat([-5.0, 2.0], [240, 120])).trace
    after = run_charge(cell, state, sj.Request(600.0), np.full(120, 2.0)).trace
    assert (state.soc, after.time[-1]) == pytest.approx((0.3, 600))
    np.testing.assert_allclose(after.voltage, whole.voltage[240:], atol=2e-5)
    assert after.sei_loss[-1] == pytest.approx(whole.sei_loss[-1] - whole.sei_loss[239], rel=1e-3)


def test_a_warm_cell_can_be_charged_sooner_than_one_as_cold_as_its_surroundings(cell):
    plans = sj.plan_many(cell, sj.Arrival(0.3, 278.15, np.array([278.15, 308.15])), sj.Request(7200.0))
    assert plans.feasible.all()
    assert plans.shortest_deadline[1] < plans.shortest_deadline[0] - 120


def test_a_robust_plan_allows_for_a_warm_cell_cooling_as_it_waits(cell):
    """With a `State`, this shares the compiled programs of other robust plans."""
    cold = sj.equilibrium(cell, soc=0.3, temperature=288.15)
    warm = dataclasses.replace(cold, core_temperature=cold.core_temperature + 20)
    plans = [sj.plan_robust(cell, each, sj.Request(12_600.0, 0.6)).plan for each in (cold, warm)]
    assert plans[1].feasible
    assert plans[1].shortest_deadline < plans[0].shortest_deadline
    assert PossibleCells.like(cell, cold, 512).judging(plans[1]).feasible
    assert plans[1].outcome.sei_loss < 1.05 * plans[0].outcome.sei_loss


@pytest.mark.parametrize(
    ("arrival", "message"),
    [
        (sj.Arrival(30), "fraction"),
        (sj.Arrival(0.3, 25), "kelvin"),
        (sj.Arrival(0.3, temperature=35), "kelvin"),
        (sj.Arrival(0.3, ride=(-5.0, 60.0)), "above zero"),
        (sj.Arrival(0.9, ride=RIDE), "begun at 123%"),
    ],
)
def test_a_senseless_arrival_is_refused(cell, arrival, message):
    with pytest.raises(sj.InputError, match=message):
        sj.plan(cell, arrival, sj.Request(3600.0))


def test_a_state_that_has_run_cannot_be_replayed_without_its_arrival(cell):
    with pytest.raises(sj.InputError, match="Arrival"):
        sj.verify(cell, sj.Arrival(0.3, ride=RIDE).state(cell), [1.0])
