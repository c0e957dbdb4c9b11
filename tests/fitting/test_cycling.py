import dataclasses
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax import protocols
from spmet_jax.cells.paths import with_parameters
from spmet_jax.cells.wear import health
from spmet_jax.fitting.ageing_laws import with_named_laws
from spmet_jax.fitting.ageing_scores import cycling_error, rank_correlation
from spmet_jax.fitting.replay import replay, rms
from spmet_jax.fitting.uncertainty import jackknife
from spmet_jax.formats.ageing_tables import read_split
from spmet_jax.formats.logs import LogOptions
from spmet_jax.measured.beginning import find_beginning
from spmet_jax.measured.cycling import Cycle, CyclingTest
from spmet_jax.physics.mechanisms import Fatigue, SolventDiffusionSEI

DAY, AMP_HOUR = 86400.0, 3600.0
CELL = dataclasses.replace(
    sj.load_cell("lgm50"),
    mechanisms={"fatigue": Fatigue(4e-3, 0.2, 1.0, 1.0), "solvent": SolventDiffusionSEI(2e-20, 0.0, 1e-7)},
)


def cycling_test(cycle, days, amp_hours, name="A", lost=None):
    time = DAY * np.asarray(days, float)
    losses = {"capacity": 0 * time if lost is None else np.asarray(lost)}
    return CyclingTest(name, name, cycle, time, AMP_HOUR * np.asarray(amp_hours, float), losses)


def test_the_integrator_equals_every_cycle_simulated_and_the_rest_between():
    cycle, window = Cycle(298.15, 0.3, 0.8, 0.5, 1.0, 0.5), 0.5 * float(sj.capacity(CELL))
    held = with_parameters(CELL, {"thermal.can_to_ambient": 1e4})
    one_c, cycles = float(CELL.nominal_capacity) / AMP_HOUR, 20
    currents = np.repeat([-one_c, one_c / 2], 300)
    dt = np.tile(window / 300 / np.abs(currents), cycles)
    resting = np.full(100, (4 * DAY - dt.sum()) / 100)
    plain = sj.simulate(
        held, sj.equilibrium(held, soc=0.8), np.r_[np.tile(currents, cycles), 0 * resting], np.r_[dt, resting]
    )
    [quick] = sj.simulate_cycling(CELL, [cycling_test(cycle, [4], [2 * cycles * window / AMP_HOUR])])
    assert quick["capacity"][0] == pytest.approx(1 - float(health(CELL, plain.final_state.damage)), rel=0.03)
    assert quick["anode"][0] == pytest.approx(
        float(plain.final_state.damage["fatigue"].anode_material), rel=0.03
    )


@pytest.mark.slow
def test_counted_cycles_with_charge_steps_wear_as_that_protocol_does_in_fixed_steps():
    """The second step meets the voltage limit. The second test is padded, and the third has no step."""
    held, one_c = (
        with_parameters(CELL, {"thermal.can_to_ambient": 1e4}),
        float(CELL.nominal_capacity) / AMP_HOUR,
    )
    protocols_ = [((1.0, 0.3), (1.5, 0.85)), ((0.6, 0.5),), ()]
    blank = cycling_test(Cycle(298.15, 0.0, 1.0, 0.3, 1.0, 0.05), [0], [0])
    tests = [dataclasses.replace(blank, cycles=np.array([3.0]), charge_steps=each) for each in protocols_]
    quick = [each["anode"][0] for each in sj.simulate_cycling(CELL, tests)]

    def in_fixed_steps(steps):
        steps = [*steps, *[(1.0, steps[-1][1] if steps else 0.0)] * (2 - len(steps))]
        amounts = np.diff([0, *(soc for _, soc in steps)]) * float(CELL.nominal_capacity)
        stages = [
            protocols.constant_voltage(4.2, max_current=rate * one_c, until=protocols.above("charge", amount))
            for (rate, _), amount in zip(steps, amounts, strict=True)
        ] + [
            protocols.constant_voltage(
                4.2, max_current=0.3 * one_c, until=protocols.below("current", 0.05 * one_c)
            ),
            protocols.constant_current(-one_c, until=protocols.below("voltage", 2.5)),
        ]
        trace = protocols.run(held, sj.equilibrium(held, soc=0.0), stages * 3, 14_000)
        assert trace.finished
        return float(trace.final_state.damage["fatigue"].anode_material)

    assert quick == pytest.approx([in_fixed_steps(each) for each in protocols_], rel=0.03)
    assert quick[0] > 1.2 * quick[2]


@pytest.mark.slow
def test_a_fit_recovers_known_laws_and_predicts_a_cell_that_it_has_not_seen():
    cycles = [Cycle(288.15 + 5 * index, 0.1 * index, 0.9, 0.5, 1.0, 0.5) for index in range(5)]
    blank = [
        cycling_test(cycle, [20 + 9 * i, 60 + 30 * i], [500, 1500], str(i)) for i, cycle in enumerate(cycles)
    ]
    losses = sj.simulate_cycling(CELL, blank)
    tests = [
        dataclasses.replace(test, losses={"capacity": own["capacity"]})
        for test, own in zip(blank, losses, strict=True)
    ]
    wrong = {"mechanisms.fatigue.rate": 1e-3, "mechanisms.solvent.diffusivity": 5e-20}
    done = sj.fit_ageing(with_parameters(CELL, wrong), tests[:4], parameters=list(wrong), held_out=tests[4:])
    assert [each.value for each in done.estimates] == pytest.approx([4e-3, 2e-20], rel=0.02, abs=0)
    unseen = done.cycling[-1]
    assert unseen.held_out
    assert cycling_error([unseen.test], [unseen.after]) < 0.05 < cycling_error([unseen.test], [unseen.before])
    assert [path for path, _ in done.cell.provenance.ageing_draws] == list(wrong)


def test_the_shipped_cell_follows_its_cycling_tests(spmet, shared_data, tmp_path):
    table = shared_data / "lgm50t" / "cycling.csv"
    result = spmet("simulate", table, "--cell", "lgm50t", "--plot", tmp_path / "tests.png", "--json").json
    assert (result["check_ups"], result["later_check_ups"], len(result["conditions"])) == (331, 68, 12)
    assert result["capacity_rmse_points"] < 2.0
    assert result["rank_correlation"] > 0.8
    assert result["loss_rmse_points"]["silicon"] < 11.5
    assert result["loss_rmse_points"]["lithium"] < 3
    assert (tmp_path / "tests.png").is_file()


@pytest.mark.slow
def test_the_shipped_cell_follows_its_storage_tests(spmet, shared_data):
    result = spmet(
        "simulate", shared_data / "lgm50" / "calendar_capacity.csv", "--cell", "lgm50t", "--json"
    ).json
    assert result["capacity_rmse_points"] < 1.5


def test_a_storage_table_is_scored(spmet, tmp_path):
    left = float(sj.simulate_storage(sj.load_cell("lgm50-storage"), 0.5, 298.15, [0.0, 90 * DAY])[1])
    (tmp_path / "kept.csv").write_text(
        f"T [C],SOC [%],Days,SOH [%]\n25,50,0,100\n25,50,90,{100 * left - 1.5}\n"
    )
    done = spmet("simulate", tmp_path / "kept.csv", "--cell", "lgm50-storage", "--json")
    assert done.json["capacity_rmse_points"] == pytest.approx(1.5, abs=0.01)


def test_the_fitted_blend_follows_another_cell_and_finishes_one_that_holds_more(shared_data):
    cell, log = (
        sj.load_cell("lgm50-blend-fitted"),
        sj.read_log(shared_data / "cycler" / "lgm50_cell785_0p5C_25degC.csv"),
    )
    run = replay(cell, log, find_beginning(cell, log))
    assert (run.beginning.history, run.share_scored) == (1.0, 1.0)
    assert rms(run.voltage_error) < 0.03
    larger = dataclasses.replace(log, current=1.02 * log.current)
    assert replay(cell, larger, find_beginning(cell, larger)).share_scored == 1


def test_the_a123_follows_the_fast_pulses_of_a_cell_that_was_left_out(shared_data):
    options = LogOptions(columns={"temperature": "none"}, stamps="end")
    cell, log = sj.load_cell("a123"), sj.read_log(shared_data / "a123" / "pulses_3.6-8C_ch16.csv", options)
    run = replay(cell, log, find_beginning(cell, log, ambient=303.15))
    assert run.share_scored == 1
    assert rms(run.voltage_error) < 0.03


def test_the_law_of_fast_charging_works_on_the_first_material_of_a_blend():
    path = "mechanisms.charge_cracks.rate"
    cells = (with_named_laws(sj.load_cell(name), [path]) for name in ("a123-unfitted", "lgm50"))
    assert [cell.mechanisms["charge_cracks"].material for cell in cells] == ["graphite", ""]


def test_conditions_are_ranked_at_a_throughput_that_all_reached():
    cycle = Cycle(298.15, 0.0, 1.0, 0.3, 1.0, 0.3)
    tests = [
        cycling_test(cycle, [50], [100], "short", [0.03]),
        cycling_test(cycle, [50], [200], "middle", [0.04]),
        cycling_test(cycle, [50], [1000], "long", [0.1]),
    ]
    assert rank_correlation(tests, [{"capacity": np.array([0.05])}] * 3) == pytest.approx(1)
    assert rank_correlation(tests[:2], [{"capacity": np.array([0.05])}] * 2) is None


def test_replicates_do_not_narrow_an_interval():
    """The mean of six conditions, each measured by one cell or by five that agree."""
    errors = np.array([[-2.0], [-1], [0], [0], [1], [2]])
    once, repeated = (
        jackknife(
            np.repeat(errors, cells, 0),
            np.ones((6 * cells, 1, 1)),
            list(np.repeat(list("abcdef"), cells)),
            1e-3,
        )
        for cells in (1, 5)
    )
    np.testing.assert_allclose([once, repeated], 10 / 25, rtol=1e-3)


@pytest.mark.parametrize(
    ("wanted", "cells"),
    [("0-30%:18C", "1A 1B 1J"), ("70–85%:40C", "2E 2F"), ("5d", "5D"), ("0-100% set 25", "5D 5E")],
)
def test_cycled_cells_are_held_out_by_condition_or_by_name(shared_data, tmp_path, monkeypatch, wanted, cells):
    monkeypatch.chdir(tmp_path)
    kept, held = read_split([shared_data / "lgm50t" / "cycling.csv"], [Path(wanted)])
    assert [each.cell for each in held] == cells.split()
    assert len(kept) + len(held) == 32


def test_the_shipped_cell_follows_the_gentle_discharges_too(shared_data):
    tables = [sj.read_cycling(shared_data / "lgm50t" / f"{name}.csv") for name in ("drive_cycle", "cycling")]
    # As many tests as in the other table, so that nothing compiles anew.
    predicted = sj.simulate_cycling(sj.load_cell("lgm50t"), tables[0] + tables[1][3:])
    assert cycling_error(tables[0], predicted[:3]) < 3


@pytest.mark.slow
def test_a_fit_to_cycle_lives_finds_the_law_of_fast_charging_again():
    cell, cycle = sj.load_cell("a123"), Cycle(303.15, 0.0, 1.0, 1.0, 4.0, 0.05)
    blank = [
        dataclasses.replace(
            cycling_test(cycle, [0], [0], str(rate)), cycles=np.array([400.0]), charge_steps=((rate, 0.8),)
        )
        for rate in (3.6, 4.8, 6.0)
    ]
    faster = with_parameters(
        cell, {"mechanisms.charge_cracks.rate": 1e-4, "mechanisms.charge_cracks.stress_exponent": 2.5}
    )
    tests = [
        dataclasses.replace(test, losses={"capacity": own["capacity"]})
        for test, own in zip(blank, sj.simulate_cycling(faster, blank), strict=True)
    ]
    done = sj.fit_ageing(cell, tests, parameters=["fast_charging"])
    assert [each.value for each in done.estimates] == pytest.approx([1e-4, 2.5], rel=0.03)
    assert done.cell.provenance.cycled_current_range == pytest.approx((-4.4, 6.6))


def test_a_path_adds_the_law_that_it_leads_into():
    added = with_named_laws(CELL, ["mechanisms.pore_clogging.bulk", "mechanisms.fatigue.rate"])
    assert added.mechanisms.keys() - CELL.mechanisms.keys() == {"pore_clogging"}
