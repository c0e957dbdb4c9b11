import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.wear import health
from spmet_jax.charging.request import subdivided
from spmet_jax.reports.lives import sources_of_gain
from spmet_jax.reports.study import report_study

CELL = sj.load_cell("lgm50-storage")
ROUTINE = sj.Routine(plug_in="01:00", spread={"use": 0, "ageing": 1})
STUDY = sj.LifeStudy(ROUTINE)


@pytest.fixture(scope="module")
def lives():
    return STUDY.run(CELL, days=120, cells=2)


def test_every_method_delivers_the_same_charge_and_waiting_ages_least(lives):
    assert list(lives) == ["cc", "cccv", "wait-cc", "at-once"]
    for life in lives.values():
        np.testing.assert_allclose(life.least_delivered, 1, atol=1e-3)
        assert not life.fault.any()
        assert np.all(life.min_anode_potential > 0.011)
    assert np.all(lives["wait-cc"].final_health > lives["cc"].final_health)
    assert np.all(lives["cc"].final_health > lives["at-once"].final_health)
    assert np.all(lives["wait-cc"].gain_over(lives["at-once"]) > lives["cc"].gain_over(lives["at-once"]))


@pytest.mark.parametrize(
    ("method", "label", "advice"),
    [("at-once", "At once", "Allow more time"), ("policy", "Policy", "--policy none")],
)
def test_a_method_whose_charge_had_to_be_made_up_is_named_with_a_remedy(lives, method, label, advice):
    def reported(delivered):
        short = dataclasses.replace(lives["at-once"], least_delivered=np.array([delivered, 1.0]))
        return report_study(ROUTINE, {"cell": lives | {method: short}}, 120, 120)

    assert reported(0.99).unmet() is None
    assert f"{label} delivered as little as 90.0%" in reported(0.9).unmet()
    assert advice in reported(0.9).unmet()
    assert dataclasses.replace(reported(0.9), unasked=[method]).unmet() is None


class Drying(sj.Mechanism):
    """Its state starts at 1, and moves too slowly for float32 to notice in one step."""

    def initial_state(self):
        return 1.0

    def rates(self, conditions, left):
        return sj.Damage(lithium=1e-3 * (1 - left), state=-5e-10)


def test_a_mechanisms_own_state_is_carried_from_day_to_day():
    cell = dataclasses.replace(CELL, mechanisms={"drying": Drying()})
    life = STUDY.run(cell, days=365, cells=2, only="cc", horizon=365)["cc"]
    np.testing.assert_allclose(life.lithium_loss["drying"], 1e-3 * 5e-10 * (365 * 86400) ** 2 / 2, rtol=0.01)


def test_a_curve_ends_where_it_crosses_80_percent(lives):
    life = lives["cc"]
    for curve, end in zip(life.health.T, life.days_to_80, strict=True):
        np.testing.assert_array_equal(np.isnan(curve), life.days > end)
        last, before = np.flatnonzero(np.isfinite(curve))[:-3:-1]
        slope = (curve[last] - curve[before]) / (life.days[last] - life.days[before])
        assert curve[last] + slope * (end - life.days[last]) == pytest.approx(0.8, abs=1e-3)
    assert life.days_to_80[0] != life.days_to_80[1]


def test_a_cell_that_ends_early_keeps_its_end_and_its_losses_however_long_the_study():
    loss = dataclasses.replace(CELL.mechanisms["anode_loss"], idle_rate=5e-8)
    frail = dataclasses.replace(CELL, mechanisms=CELL.mechanisms | {"anode_loss": loss})
    short, long = (STUDY.run(frail, days=days, cells=2, only=["cc"])["cc"] for days in (100, 18_000))
    assert np.all(short.days_to_80 < 100)
    np.testing.assert_allclose(long.days_to_80, short.days_to_80, rtol=0.01)
    np.testing.assert_allclose(long.anode_material_loss, short.anode_material_loss, rtol=0.01)


def test_skipping_days_changes_each_loss_by_under_one_percent(lives):
    plain = STUDY.run(CELL, days=120, cells=2, only=["wait-cc"], every_day=True, horizon=120)["wait-cc"]
    quick = lives["wait-cc"]
    assert quick.simulated_days < plain.simulated_days / 2
    np.testing.assert_allclose(1 - quick.final_health, 1 - plain.final_health, rtol=0.01)
    for name in ("sei", "solvent_sei", "anode_loss"):
        np.testing.assert_allclose(quick.lithium_loss[name], plain.lithium_loss[name], rtol=0.01)


@pytest.mark.filterwarnings("ignore::spmet_jax.ModelWarning")
@pytest.mark.slow
def test_days_with_the_damage_folded_in_equal_one_unbroken_simulation():
    alike = sj.LifeStudy(sj.Routine(plug_in="01:00", spread={"use": 0, "ageing": 1, "temperature_k": 0}))
    life = alike.run(CELL, days=3, cells=1, only=["cc"], horizon=3)["cc"]
    rates, dt = subdivided(
        np.r_[0.4 / ROUTINE.window, ROUTINE.away()[0]], np.r_[ROUTINE.window, ROUTINE.away()[1]], 20.0
    )
    currents = np.tile(rates * float(sj.capacity(CELL)), 3)
    end = sj.simulate(CELL, sj.equilibrium(CELL, soc=0.4), currents, np.tile(dt, 3)).final_state
    assert end.time == 3 * 86400
    assert 1 - life.final_health[0] == pytest.approx(1 - float(health(CELL, end.damage)), rel=0.01)
    assert life.lithium_loss["solvent_sei"][0] == pytest.approx(
        float(end.damage["solvent_sei"].lithium), rel=0.01
    )


def test_life_gained_is_the_ratio_of_times_to_the_same_health_even_past_the_horizon(lives):
    def fading(days_to_80):
        days = np.arange(0.0, 101)
        curve = 1 - 0.2 * days[:, None] / days_to_80
        ends = np.where(days_to_80 <= 100, days_to_80, np.inf)
        return dataclasses.replace(
            lives["cc"], days=days, health=np.where(curve >= 0.8, curve, np.nan), days_to_80=ends
        )

    gains = fading(np.array([60.0, 120, 600, 80])).gain_over(fading(np.array([50.0, 80, 500, 160])))
    np.testing.assert_allclose(gains, [0.2, 0.5, 0.2, -0.5])


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        (CELL, {"days": 10**6}, "50 years"),
        (CELL, {"horizon": 10**6}, "horizon=1,000,000"),
        (CELL, {"cells": 0}, "1 to 4,096"),
        (CELL, {"only": ["fast"]}, "no method 'fast'"),
        (dataclasses.replace(CELL, mechanisms={}), {}, "no ageing mechanism"),
    ],
)
def test_a_study_that_cannot_be_run_is_refused(cell, options, message):
    with pytest.raises(sj.InputError, match=message):
        STUDY.run(cell, **options)


def with_draws(cell, values):
    draws = (("mechanisms.anode_loss.lithiated_rate", tuple(values)),)
    return dataclasses.replace(cell, provenance=dataclasses.replace(cell.provenance, ageing_draws=draws))


def test_the_gain_is_parted_into_timing_and_shaping_with_the_fits_interval():
    fitted = CELL.mechanisms["anode_loss"].lithiated_rate
    cell = with_draws(CELL, [fitted, fitted / 3, fitted, 3 * fitted])
    lives = STUDY.run(cell, days=120, cells=1, only=["at-once", "delayed", "cc"], horizon=120)
    assert lives["delayed"].least_delivered == pytest.approx([1], abs=1e-3)
    # The more that a full anode loses, the more is gained by charging late.
    assert np.all(np.diff(lives["delayed"].draws.gain_over(lives["at-once"].draws)) > 0)
    sources = sources_of_gain(lives)
    low, high = sources.timing.interval_90
    assert 0 < low < sources.timing.gain < high
    assert (sources.best, sources.shaping.gain) == ("delayed", pytest.approx(0, abs=1e-9))


def test_a_routine_beyond_the_cycling_tests_is_warned_of():
    covered = {"cycled_current_range": (-5.0, 1.5), "cycled_temperature_range": (288.0, 315.0)}
    cell = dataclasses.replace(CELL, provenance=dataclasses.replace(CELL.provenance, **covered))
    with pytest.warns(
        sj.ModelWarning, match=r"data only to 1.5 A\. The methods that charge faster are at-once\."
    ):
        STUDY.run(cell, days=10, cells=2, only=["cc", "at-once"], horizon=10)


def test_draws_from_before_an_edit_give_no_interval():
    with pytest.warns(sj.ModelWarning, match="changed since its fit"):
        lives = STUDY.run(with_draws(CELL, [1e-12, 2e-12]), days=10, cells=2, only="cc", horizon=10)
    assert lives["cc"].draws is None


def test_a_method_may_branch_on_the_request_and_is_charged_early_for_a_reserve():
    def last_hour(cell, state, request, steps):
        assert request.target_soc == 0.8
        return (np.arange(steps) >= steps - 720) * request.charge_needed(state) / 3600

    routine = sj.Routine(plug_in="01:00", reserve={"soc": "60%", "by": "04:00"}, spread={"use": 0})
    life = sj.LifeStudy(routine, {"late": last_hour}).run(CELL, days=2, cells=2, only="late", horizon=2)[
        "late"
    ]
    np.testing.assert_allclose(life.soc_missed(np.array([0.5])), 0.2, atol=1e-3)
    np.testing.assert_allclose(life.least_delivered, 0.5, atol=0.01)
