import numpy as np
import pytest

from spmet_jax.control.learned.belief import HEALTH, SPREAD, TYPICAL, Belief, Hint

pytestmark = pytest.mark.core

SWAY = np.array([-0.4, 0.3, 0.0, 0.1, 0.0, 0.0])
BELIEF = Belief(0.7, 0.005**2, SWAY, TYPICAL + 0.01, np.full(6, 0.03**2), -0.5, 0.2)


def test_a_hint_moves_the_soc_as_a_kalman_update_of_the_joint_gaussian_does():
    hint, joint = (
        Hint(TYPICAL + np.linspace(0.0, 0.05, 6), np.full(6, 0.02**-2)),
        np.vstack([SWAY, np.eye(6)]),
    )
    covariance = joint @ np.diag(BELIEF.variances) @ joint.T + np.diag([BELIEF.unexplained, *[0] * 6])
    gain = covariance[:, 1:] @ np.linalg.inv(covariance[1:, 1:] + np.diag(1 / hint.precision))
    told = BELIEF.told(hint)
    assert told.soc == pytest.approx(BELIEF.soc + gain[0] @ (hint.mean - BELIEF.unknowns), abs=1e-6)
    assert told.soc_std**2 == pytest.approx((covariance - gain @ covariance[1:])[0, 0], rel=1e-4)
    assert told.limit(1.5) == BELIEF.limit(1.5)


def test_a_health_that_the_readings_belie_is_ignored():
    near, far = (BELIEF.told(Hint.of(health * HEALTH, 0.01**2 * HEALTH)).health for health in (0.87, 0.55))
    assert near == pytest.approx(0.875, abs=0.003)
    assert far == pytest.approx(BELIEF.health, abs=0.01)


def test_an_estimate_that_knows_nothing_changes_nothing():
    for variance in (0.0, SPREAD**2, 1.0):
        told = BELIEF.told(Hint.of(np.ones(6), np.full(6, variance)))
        assert (told.soc, told.soc_std) == pytest.approx((BELIEF.soc, float(BELIEF.soc_std)))


def test_the_same_charge_night_after_night_does_not_make_it_certain():
    told = BELIEF
    for _ in range(50):
        told = BELIEF.told(Hint.of(told.unknowns, told.variances))
    assert 0.015 < told.health_std < 0.02
