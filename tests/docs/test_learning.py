"""What the tutorials on training and fitting say of their results is true."""

from operator import attrgetter

import numpy as np
import pytest

import spmet_jax as sj
from tests.docs.tutorials import run_tutorial

pytestmark = pytest.mark.unoptimised


@pytest.fixture
def trained():
    return run_tutorial("train")


@pytest.fixture
def fitted():
    return run_tutorial("fit")


def test_quick_training_lowers_the_cost(trained):
    first, *_, last = trained["curve"]
    assert last["episodes"] == 640
    assert last["return_mean"] > first["return_mean"]
    assert last["sei_loss_mah"] < first["sei_loss_mah"]


def test_the_quick_policy_beats_a_constant_current(trained):
    learned, steady = trained["learned"], trained["steady"]
    assert learned.soc[-1] == pytest.approx(0.8, abs=0.02)
    assert learned.sei_loss[-1] < 0.9 * steady.sei_loss[-1]


def test_an_actor_a_reward_and_a_learner_of_ones_own_are_trained_saved_and_loaded():
    ran = run_tutorial("learner")
    shipped, own = ran["currents"].values()
    assert own[12:].max() < 0.6 * shipped[12:].max()
    assert ran["trace"].sei_loss[-1] < 0.9 * ran["steady"].sei_loss[-1]
    assert ran["run"].parts.keys() == {"actor", "reward", "observer"}
    norm = ran["policies"]["With a price on peaks"].actor.body.norm
    assert np.ptp(norm.scale[...]) > 0


def test_the_shipped_policy_finds_a_worn_cells_capacity_and_charges_it_safely(trained):
    trace, found, worn = trained["trace"], trained["found"], trained["worn"]
    assert trained["controller"].fault is None
    assert trace.soc[-1] == pytest.approx(0.8, abs=0.02)
    assert trace.face_potential.min() > worn.limits.plating_margin
    assert found.capacity == pytest.approx(float(sj.capacity(worn)), abs=2 * found.capacity_std)
    assert found.capacity_std < trained["estimates"][0].capacity_std / 3


def test_the_fit_reaches_the_noise_on_the_held_out_charge(fitted):
    test, millivolts = fitted["test"], fitted["millivolts"]
    assert test.held_out
    assert millivolts(test.before) > 20
    assert millivolts(test.after) < 2
    assert np.sqrt(np.mean(test.after.temperature_error**2)) < 0.1


def test_the_fit_finds_the_five_changes_and_leaves_the_rest(fitted):
    changed = []
    for each in fitted["fit"].estimates:
        truth = attrgetter(each.parameter.path)(fitted["hidden"])
        if truth != pytest.approx(each.parameter.initial, rel=1e-6, abs=0):
            changed.append(each)
            assert abs(each.value - truth) < 0.1 * abs(each.parameter.initial - truth)
        else:
            assert each.value == pytest.approx(truth, rel=0.15, abs=0)
    assert len(changed) == 5


def test_the_fitted_ageing_predicts_the_held_out_temperature(fitted):
    unseen = [each for each in fitted["ageing"].comparisons if each.held_out]
    assert len(unseen) == 3
    for each in unseen:
        assert np.abs(each.after - each.series.loss).max() < 0.005
        assert each.before[-1] < 0.7 * each.series.loss[-1]
