"""The search and its uncertainties, on linear problems whose answers are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from spmet_jax.fitting import search
from spmet_jax.fitting.parameters import Parameter
from spmet_jax.fitting.residuals import VOLTAGE_SCALE, Measurements
from spmet_jax.fitting.uncertainty import covariance


@pytest.fixture
def solve(monkeypatch):
    """Three logs that each want one offset: two at 0 and one at `odd` volts."""

    def solve(odd, aim):
        weight = np.zeros((3, 100, 3))
        weight[..., 0] = 0.1 / VOLTAGE_SCALE
        target = np.array([0, 0, odd])[:, None, None]
        monkeypatch.setattr(
            search, "residuals_and_jacobian", lambda z, *_: ((z - target) * weight, weight[..., None])
        )
        data = Measurements(*[np.zeros(3)] * 7, weight)
        return search.search(None, data, (Parameter("offset", 0, -2, 2),), aim, lambda _: None).z[0]

    return solve


def test_a_log_above_the_aim_gets_weight_only_if_all_can_meet_it(solve):
    assert solve(0.054, aim=None) == pytest.approx(0.018, rel=0.01)
    assert 0.024 <= solve(0.054, aim=0.03) <= 0.03
    assert solve(0.09, aim=0.03) == pytest.approx(0.03, rel=0.01)


@pytest.mark.parametrize("memory", [0.0, 0.95])
def test_the_stated_deviation_is_the_real_scatter_even_if_errors_last(memory):
    random, slope = np.random.default_rng(0), np.linspace(0, 1, 2000)
    found, stated = [], []
    for _ in range(200):
        noise = lfilter([1], [1, -memory], random.standard_normal(2000))
        found.append(slope @ noise / (slope @ slope))
        errors = found[-1] * slope - noise
        stated.append(covariance(errors[None, :, None], slope[None, :, None, None], pull=1e-3)[0, 0] ** 0.5)
    assert np.mean(stated) == pytest.approx(np.std(found), rel=0.2)
