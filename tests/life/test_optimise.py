"""A cell whose life has a closed form: it loses lithium as its SOC at rest, and as its current squared."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.formats.bpx import from_bpx, to_bpx
from spmet_jax.physics.cell import Mesh

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spmet_jax.ModelWarning")]


class Leak(sj.Mechanism):
    idle: float = 2e-4
    working: float = 4e-5

    def rates(self, conditions, state):
        charging = jax.numpy.maximum(conditions.current, 0.0)
        return sj.Damage(lithium=self.idle * conditions.anode_stoichiometry + self.working * charging**2)


CELL = dataclasses.replace(sj.load_cell("lgm50"), mechanisms={"leak": Leak()}, mesh=Mesh(2, 1, 2, 2))
ALIKE = {"temperature_k": 0, "use": 0, "ageing": 1}
ROUTINE = sj.Routine(spread=ALIKE)


@pytest.fixture(scope="module")
def advice():
    return sj.optimise_life(CELL, ROUTINE)


def test_the_optimum_is_the_rising_current_that_the_calculus_of_variations_gives(advice):
    # Minimising ∫ (a q/Q + b I²) dt gives dI/dt = a / (2 b Q), from no current at the start.
    ramp = Leak.idle / (2 * Leak.working * CELL.anode.capacity(CELL.area))
    night = advice.night()
    middles = (np.cumsum(night.durations) - night.durations / 2)[2:]
    assert np.polyfit(middles, night.currents[2:], 1)[0] == pytest.approx(ramp, rel=0.2)
    assert night.currents @ night.durations == pytest.approx(0.4 * float(sj.capacity(CELL)), rel=1e-4)
    assert advice.converged
    assert "rising" in advice.sentence
    assert advice.sentence.startswith("Wait until 0")


def test_it_outlasts_the_habits_in_a_study_as_it_said_it_would(advice):
    study = sj.LifeStudy(ROUTINE, {"optimised": advice.strategy, "late": advice.constant})
    lives = study.run(CELL, cells=1, days=10, only=["optimised", "late", "cc"])
    best, late, steady = (life.days_to_80[0] for life in lives.values())
    assert best > late > steady
    assert best == pytest.approx(advice.days, rel=2e-3)
    # Half of these leave halfway, when CC has put in half of the 40 to 50 points that a day takes.
    assert lives["cc"].soc_missed(np.array([0.5, 1.2])) == pytest.approx([0.4 / 0.9 / 4], rel=0.03)


def test_a_reserve_and_a_current_limit_are_kept_and_a_free_target_leaves_just_enough():
    routine = sj.Routine(spread=ALIKE, reserve={"soc": "45%", "by": "23:00"})
    limited = dataclasses.replace(CELL, limits=dataclasses.replace(CELL.limits, max_current=0.6))
    advice = sj.optimise_life(limited, routine, free_target=True, leave=0.15)
    for health in (1.0, 0.8):
        night = advice.night(health)
        assert night.start_soc == pytest.approx(0.15, abs=2e-3)
        assert 0.5 < night.currents.max() <= 0.6
        by_then = 5 * night.on_grid()[: 3 * 720].sum() / (health * sj.capacity(CELL))
        assert night.start_soc + by_then >= 0.45 - 1e-4
    assert "45% at 23:00, then wait" in advice.sentence


def test_the_gradient_of_life_by_the_routine_the_shape_and_the_cell_matches_differences():
    def days(at):
        calendar = dataclasses.replace(sj.Calendar.of(ROUTINE), target=at[0], window=4e4 * at[1])
        cell = dataclasses.replace(CELL, mechanisms={"leak": Leak(idle=2e-4 * at[2])}, area=CELL.area * at[4])
        return sj.lifetime(cell, calendar, sj.Strategy.constant(at[3]))

    point, steps = np.array([0.8, 1.0, 1.0, 0.3, 1.0]), 0.01 * np.eye(5)
    differences = [(days(point + step) - days(point - step)) / 0.02 for step in steps]
    np.testing.assert_allclose(jax.grad(days)(point), differences, rtol=0.03)


def test_the_command_says_what_to_do_and_writes_a_plan_that_can_be_exported(spmet, tmp_path, monkeypatch):
    # A file cannot hold a mechanism of one's own.
    monkeypatch.setattr("spmet_jax.load_cell", lambda *_: CELL)
    monkeypatch.setattr("spmet_jax.formats.plan_file.write_plan", lambda *each, **_: written.append(each))
    (tmp_path / "day.toml").write_text('[spread]\ntemperature_k = 0\nuse = "0%"\nageing = 1')
    (tmp_path / "stays.csv").write_text("stay_h,stated_stay_h\n6,8\n9,8\n")
    files, written = ["--routine", tmp_path / "day.toml", "--stays", tmp_path / "stays.csv"], []
    files += ["--plan", tmp_path / "night.csv", "--plot", tmp_path / "life.png"]
    done = spmet("life", "--optimise", "--cells", 1, *files, "--json")
    assert done.code == 0
    [study] = done.json["studies"].values()
    assert done.json["sources_of_gain"]["lgm50t"]["best"] == "optimised"
    assert study["optimised"]["soc_missed"] > study["cc"]["soc_missed"] > study["ready-75"]["soc_missed"]
    assert done.json["stays"] == {"sessions": 2, "left_early": 0.5}
    assert [night["health"] for night in done.json["advice"]["nights"]] == [1, 0.9, 0.8]
    assert written[0][3].feasible


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--free-target"], "needs --optimise"),
        (["--optimise", "--leave", "5%"], "--free-target"),
        (["--optimise", "--free-target", "--leave", "50%"], "would have to start at 110%"),
    ],
)
def test_options_that_make_no_sense_together_are_refused(spmet, arguments, message):
    done = spmet("life", *arguments)
    assert (done.code, message in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (sj.Strategy(np.ones(3), np.ones(2)), "shapes"),
        (sj.Strategy(np.ones((2, 1, 3)), np.ones(3)), "1 kind"),
        (sj.Strategy(np.array([0.0, 1]), np.ones(2)), "no time"),
        (sj.Strategy(np.ones(2), np.ones(2), 80), "target"),
        (sj.Strategy(np.ones(2), np.ones(2), 0.45), "at least 0.50"),
        (sj.Strategy(np.ones((2, 3)), np.ones((3, 3))), "same ages"),
    ],
)
def test_a_strategy_that_does_not_fit_is_refused(strategy, message):
    with pytest.raises(sj.InputError, match=message):
        sj.lifetime(CELL, ROUTINE, strategy)


def test_a_films_price_is_what_it_spares_of_its_own_later_growth():
    # With dδ/dt ∝ 1/δ and lithium L = c (δ − δ₀), life left goes as (δ + (L_end − L)/c)² − δ². The ratio of
    # its slopes by δ and by L is −c (1 − δ/δ_end), where δ_end is the film at the end of life.
    law = dataclasses.replace(sj.load_cell("lgm50-storage").mechanisms["solvent_sei"], barrier=0.0)
    priced = sj.with_prices(dataclasses.replace(CELL, mechanisms={"sei": law}))
    rows = dict(priced.provenance.damage_prices)
    per_metre = 96485.33 * law.lithium_per_molecule / law.molar_volume * CELL.anode.surface_area(CELL.area)
    prices = np.array(rows["film.0"]) * CELL.nominal_capacity / per_metre
    left = (np.array(rows["capacity"]) / rows["capacity"][0] - 0.8) / 0.2
    np.testing.assert_allclose(prices, -left, atol=0.05)

    state = sj.equilibrium(priced, soc=0.5)
    done = sj.simulate(priced, state, np.zeros(10)).final_state.damage["sei"]
    assert done.penalty / done.lithium == pytest.approx(prices[0], rel=1e-3)
    assert sj.equilibrium(sj.without_prices(priced), soc=0.5).damage["sei"].penalty is None


def test_prices_are_saved_with_the_cell_and_a_broken_table_is_refused():
    cell = sj.load_cell("lgm50t")
    document = json.loads(json.dumps(to_bpx(cell)))
    again = from_bpx(document).provenance
    assert again.damage_prices == cell.provenance.damage_prices != ()
    assert again.run_in_by_age == cell.provenance.run_in_by_age != ()
    ours = next(each for each in document["Parameterisation"]["User-defined"].values() if "Mesh" in str(each))
    del ours["Prices of damage"]["capacity"]
    with pytest.raises(sj.InputError, match="Prices of damage"):
        from_bpx(document)
