import pytest

import spmet_jax as sj
from spmet_jax import peer


@pytest.fixture
def plan(spmet, tmp_path):
    assert spmet("charge", "--deadline", "90min", "--out", tmp_path / "plan.csv").code == 0
    return tmp_path / "plan.csv"


def test_the_exported_steps_reach_the_target_in_pybamm(spmet, plan):
    try:
        pybamm = peer.import_pybamm()
    except sj.InputError as error:
        pytest.skip(str(error))
    result = spmet("export", plan, "--out", plan.with_name("steps.txt"), "--json").json
    assert (result["feasible"], len(result["steps"])) == (True, 6)
    assert 0 < result["cost_over_optimum"] < 0.05
    steps = plan.with_name("steps.txt").read_text().splitlines()
    assert all(step.endswith("until 4.2 V") for step in steps[1:])

    cell = sj.load_cell("lgm50")
    state = sj.equilibrium(cell, voltage=3.3)
    values = peer.parameter_values(cell, state)
    solution = pybamm.Simulation(
        peer.build_model(cell), parameter_values=values, experiment=pybamm.Experiment(steps)
    ).solve()
    charged = -3600 * solution["Discharge capacity [A.h]"].entries[-1]
    assert float(state.soc + charged / state.origin.capacity) == pytest.approx(0.8, abs=1e-3)
    assert solution.t[-1] <= 5400.01


def test_fewer_steps_cost_more_and_steps_are_exported_again_as_they_are(spmet, plan):
    staged = plan.with_name("staged.csv")
    one, three = (spmet("export", plan, "--steps", count, "--out", staged, "--json").json for count in (1, 3))
    assert one["cost_over_optimum"] > three["cost_over_optimum"] > 0
    assert spmet("export", staged, "--json").json["pybamm_steps"] == three["pybamm_steps"]


def test_a_plans_objective_is_reported_and_kept_in_its_export(spmet, tmp_path):
    asked = "--deadline", "90min", "--weight", "sei=2", "--weight", "plating=1"
    shown = spmet("charge", *asked, "--out", tmp_path / "plan.csv").stdout
    assert "Weighted loss, mAh" in shown
    assert "1 × plating + 2 × sei" in shown
    result = spmet("export", tmp_path / "plan.csv", "--json").json
    assert result["weights"] == {"sei": 2, "plating": 1}
    assert result["weighted_loss_mah"] == pytest.approx(2 * result["sei_loss_mah"])


def test_too_few_steps_exit_with_3_and_write_nothing(spmet, tmp_path):
    spmet("charge", "--deadline", "45min", "--out", tmp_path / "plan.csv")
    run = spmet("export", tmp_path / "plan.csv", "--steps", 1, "--out", tmp_path / "steps.txt")
    assert (run.code, (tmp_path / "steps.txt").exists()) == (3, False)
    assert "--steps" in run.stderr


def test_a_bare_profile_that_plates_becomes_steps_that_do_not(spmet, tmp_path):
    (tmp_path / "bare.csv").write_text("Test Time / s,Current / A\n0,3.5\n3600,0\n")
    result = spmet("export", tmp_path / "bare.csv", "--cell", "lgm50", "--start", "10%", "--json").json
    assert result["min_anode_potential_mv"] >= 11.98
    assert sum(step["current_a"] * step["duration_s"] for step in result["steps"]) == pytest.approx(
        3.5 * 3600, rel=1e-3
    )


def test_bad_input_is_refused(spmet, tmp_path):
    bare = tmp_path / "bare.csv"
    bare.write_text("Test Time / s,Current / A\n0,-1\n600,0\n")
    for arguments, message in [
        (("--start", "50%"), "discharges"),
        (("--out", tmp_path / "steps.doc"), "--format"),
        (("--format", "neware"), "--out"),
        (("--out", bare), "also an input"),
        (("--steps", 40), "--steps"),
    ]:
        run = spmet("export", bare, *arguments)
        assert run.code == 2
        assert message in run.stderr
