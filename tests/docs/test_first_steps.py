"""What the tutorials on simulating and planning say of their results is true."""

import numpy as np
import pytest

from tests.docs.pages import ROOT
from tests.docs.tutorials import TUTORIALS, run_tutorial


def test_every_tutorial_is_run_by_some_test():
    tests = "".join(file.read_text("utf-8") for file in (ROOT / "tests" / "docs").glob("test_*.py"))
    assert [page.stem for page in TUTORIALS.glob("*.md") if f'run_tutorial("{page.stem}")' not in tests] == []


def test_an_ordinary_charge_plates_and_worn_cells_sooner():
    ran = run_tutorial("simulate")
    cccv, plates, anode = ran["cccv"], ran["plates"], ran["slopes"].anode
    assert cccv.finished
    assert np.min(cccv.face_potential[cccv.stage == 0]) < 0
    assert ran["health"][plates].mean() < ran["health"][~plates].mean()
    assert np.sign([anode.thickness, anode.particle_radius, anode.reaction_rate]).tolist() == [1, -1, 1]
    assert ran["figures drawn"] == 2


def test_warm_cells_give_more_and_fade_faster_as_the_gradient_says():
    ran = run_tutorial("cycle")
    fleet = ran["fleet"]
    fade = 1 - fleet.capacity[:, -1] / fleet.capacity[:, 0]
    assert (fleet.completed == 500).all()
    assert (np.diff(fleet.discharged[:, 1]) > 0).all()
    # The fourth cell is at 25 °C, and its neighbours are 5/3 K from it.
    assert ran["by_ambient"] == pytest.approx(np.log(fade[4] / fade[2]) / (10 / 3), rel=0.03)
    assert ran["by_current"] < 0 < ran["by_ambient"]


def test_the_plan_waits_then_rides_the_plating_limit():
    ran = run_tutorial("plan")
    plan, verdict = ran["plan"], ran["verdict"]
    assert plan.outcome.sei_loss / plan.baselines["cc"].outcome.sei_loss == pytest.approx(0.75, abs=0.03)
    assert plan.currents[0] < 0.1 * plan.currents.max()
    assert plan.trace.face_potential[-1] == pytest.approx(0.012, abs=1e-3)
    assert not ran["hurried"].feasible
    assert verdict.agrees
    assert 0 < np.min(verdict.trace.face_potential) < 0.012
