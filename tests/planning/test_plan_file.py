import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.formats.plan_file import read_plan, write_plan
from spmet_jax.physics.cell import Provenance
from spmet_jax.planning.cell_setup import Setup, objective_of, warn_of_doubts, with_limits
from spmet_jax.planning.charge import run_charge
from spmet_jax.quantities import Start

CURRENTS = np.repeat([0.0, 2.0, 1.0], 20)


def write(path, setup):
    state = setup.at_rest(Start(soc=0.2), 285.15)
    charge = run_charge(setup.cell, state, sj.Request(298.0, 0.2), CURRENTS)
    write_plan(path, setup, state, charge, {"sei": 1.0})
    return charge


def test_a_plan_file_holds_all_that_is_needed_to_replay_it(cell, tmp_path):
    limited = with_limits(cell, max_current=7.0, max_voltage=4.15, max_temperature=310.0, plating_margin=0.02)
    written = write(tmp_path / "plan.csv", Setup(limited, 0.85, voltage_margin=0.01, temperature_margin=0.5))
    assert [each.name for each in tmp_path.iterdir()] == ["plan.csv"]
    table = np.loadtxt(tmp_path / "plan.csv", delimiter=",", skiprows=1)
    assert (table[0, 0], table[-1, 0]) == (0, 298)

    saved = read_plan(sj.read_log(tmp_path / "plan.csv"))
    limits = saved.setup.planning_cell.limits
    assert (limits.max_current, limits.plating_margin) == pytest.approx((7.0, 0.02))
    assert (limits.max_voltage, limits.max_temperature) == pytest.approx((4.14, 309.5))
    again = run_charge(saved.setup.cell, saved.state, saved.request, saved.currents, saved.dt)
    np.testing.assert_allclose(again.trace.voltage, written.trace.voltage, atol=2e-5)
    assert saved.request.target_soc == pytest.approx(written.outcome.final_soc, abs=1e-6)


def test_a_cell_that_is_not_built_in_travels_beside_its_plan(cell, tmp_path):
    write(tmp_path / "my plan;1.csv", Setup(dataclasses.replace(cell, contact_resistance=0.004)))
    log = sj.read_log((tmp_path / "my plan;1.csv").rename(tmp_path / "renamed.csv"))
    assert read_plan(log).setup.fresh.contact_resistance == pytest.approx(0.004)
    (tmp_path / "my_plan_1.cell.json").unlink()
    with pytest.raises(sj.InputError, match="give --cell"):
        read_plan(log)
    assert read_plan(log, cell="lgm50").setup.fresh.contact_resistance == 0


def test_a_plan_saved_by_a_spreadsheet_reads_the_same(cell, tmp_path):
    path = tmp_path / "plan.csv"
    write(path, Setup(cell, health=0.9))
    path.write_text(path.read_text().upper().replace(",", ";").replace(".", ","), encoding="utf-16")
    saved = read_plan(sj.read_log(path))
    assert (saved.setup.health, float(saved.state.soc)) == pytest.approx((0.9, 0.2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",2\n", ",4\n", "format 4"),
        (",2\n", ",3\n", "lacks a value"),
        ("State of Health", "Other", "lacks a value"),
        (",0.9,", ",90,", "health"),
    ],
)
def test_a_damaged_or_newer_plan_is_refused(cell, tmp_path, old, new, message):
    path = tmp_path / "plan.csv"
    write(path, Setup(cell, health=0.9))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(sj.InputError, match=message):
        read_plan(sj.read_log(path))


def test_a_bare_profile_is_cut_into_short_steps(tmp_path):
    path = tmp_path / "bare.csv"
    path.write_text("Test Time / s,Current / A\n0,0\n12,2\n612,0\n")
    with pytest.warns(sj.ModelWarning, match="names no cell"):
        saved = read_plan(sj.read_log(path), start=Start(soc=0.3), ambient=300.0)
    assert (saved.dt.max(), saved.dt.sum(), saved.currents @ saved.dt) == pytest.approx((5, 612, 1200))
    path.write_text("Test Time / s,Current / A\n0,0.1\n90000,0\n")
    with pytest.raises(sj.InputError, match="24 h"):
        read_plan(sj.read_log(path))


@pytest.mark.parametrize(
    ("currents", "temperatures", "message"),
    [((-5, 1.5), (280, 300), "only to 1.5 A"), ((-5, 5), (296, 300), "the data at 23 to 27")],
)
def test_a_plan_beyond_the_cells_data_is_warned_of(cell, tmp_path, currents, temperatures, message):
    charge = write(tmp_path / "plan.csv", Setup(cell))
    with pytest.warns(sj.ModelWarning, match=message):
        warn_of_doubts(
            dataclasses.replace(cell, provenance=Provenance("", "", currents, temperatures)), charge
        )


def test_a_plan_remembers_its_objective(cell, tmp_path):
    life, today = tmp_path / "life.csv", tmp_path / "today.csv"
    charge = write(today, Setup(cell))
    origin = dataclasses.replace(cell.provenance, damage_prices=(("capacity", (1, 0.5)), ("film.0", (2, 4))))
    priced = Setup(dataclasses.replace(cell, provenance=origin))
    write_plan(life, priced, sj.Arrival(0.2, 285.15), charge, {"sei": 1.0})
    assert life.read_text().endswith(",3\n")
    assert read_plan(sj.read_log(life)).setup.cell.provenance.damage_prices == origin.damage_prices
    assert objective_of(read_plan(sj.read_log(today), str(tmp_path / "life.cell.json")).setup.cell) == "today"
    with pytest.warns(sj.ModelWarning, match="no prices"):
        read_plan(sj.read_log(life), "lgm50")


def test_a_plan_remembers_its_model(cell, tmp_path):
    setup = Setup(cell)
    state = setup.at_rest(Start(soc=0.2), 298.15)
    charge = run_charge(setup.cell, state, sj.Request(298.0, 0.2), CURRENTS)
    write_plan(tmp_path / "plan.csv", Setup(sj.with_model(cell, "dfn")), state, charge, {})
    log = sj.read_log(tmp_path / "plan.csv")
    assert [each.name for each in tmp_path.iterdir()] == ["plan.csv"]
    assert read_plan(log).setup.fresh.model == sj.DFN()
    assert read_plan(log, model="spme").setup.fresh.model == sj.SPMe()
