from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.fitting.steps import plan_steps, telling_rows
from spmet_jax.formats.logs import Log
from spmet_jax.measured.beginning import find_beginning


def test_thinning_keeps_the_charge_the_duration_and_every_jump():
    random = np.random.default_rng(0)
    time = np.cumsum(random.choice([0, 0.1, 1.0], 5000))
    current = np.repeat(random.choice([-5, 0, 2.5], 50), 100) + 1e-3 * random.standard_normal(5000)
    log = Log(Path("log"), time - time[0], current)
    steps = plan_steps(log, 5.0, telling_rows(log, 5.0, coarseness=2), coarseness=2)
    assert (steps.current @ steps.dt, steps.dt.sum()) == pytest.approx((log.charge_steps.sum(), log.duration))
    assert set(np.flatnonzero(np.abs(np.diff(current)) > 1) + 1) <= set(steps.rows)
    assert len(steps.dt) < 500


def test_a_year_of_rest_is_cheap_and_endless_load_is_refused():
    assert len(plan_steps(Log(Path("log"), np.array([0, 3e7]), np.zeros(2)), 5.0).dt) == 501
    with pytest.raises(sj.InputError, match="limit"):
        plan_steps(Log(Path("log"), np.array([0, 9e8]), np.full(2, 5.0)), 5.0)


@pytest.mark.parametrize(("time_constant", "ambient"), [(300, 299.5), (7200, 299.0)])
def test_only_a_settled_rest_shows_the_ambient_temperature(time_constant, ambient):
    time = np.arange(0, 7200.0, 60)
    loaded = (time > 0) & (time < 3000)
    temperature = np.where(time < 3000, 299, 300 + 10 * np.exp(-(time - 3000) / time_constant))
    log = Log(Path("log"), time, -5.0 * loaded, np.full(len(time), 4.0), temperature)
    assert find_beginning(sj.load_cell("lgm50"), log).ambient[0] == pytest.approx(ambient, abs=0.01)
