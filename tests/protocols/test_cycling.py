import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation.cases import COARSE, brief_jit
from spmet_jax import protocols as p

CELL = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE)
SETTINGS = np.array([2.55, 4.2, 0.25, 600.0, 2.8, 60.0])


def problem(settings, soc=0.1, seconds=(1e5, 1e5)):
    amperes, volts, taper, pause, cut_off, speed = settings
    cell = sj.age(CELL, sj.Ageing(sei_rate=speed, sei_diffusivity=speed))
    stages = [
        p.constant_current(amperes, until=[p.above("voltage", volts), p.after(seconds[0])]),
        p.constant_voltage(volts, until=p.below("current", taper)),
        p.rest(until=p.after(pause)),
        p.constant_current(-5.0, until=[p.below("voltage", cut_off), p.after(seconds[1])]),
    ]
    return cell, sj.equilibrium(cell, soc=soc), stages


@pytest.fixture(scope="module")
def every():
    return jax.device_get(brief_jit(lambda: p.cycle(*problem(SETTINGS), 200))())


@pytest.fixture(scope="module")
def skipped():
    """As `every`; a fault in the first discharge; cycles that drift; and cycles of no length."""
    cases = [
        (SETTINGS, 0.1, (1e5, 1e5)),
        (SETTINGS * [1, 1, 1, 1, 0, 1], 0.1, (1e5, 1e5)),
        (SETTINGS * [1, 1, 100, 1, 1, 1], 0.8, (600.0, 660.0)),
        (SETTINGS * [1, 1, 100, 0, 1, 1], 0.8, (0.0, 0.0)),
    ]
    run = jax.vmap(lambda case: p.cycle(*problem(*case), 200, skip=1e-3, keep=[149]))
    return jax.device_get(brief_jit(run)(jax.tree.map(lambda *values: np.stack(values), *cases)))


def test_lithium_is_conserved_and_capacity_follows_it(every):
    assert (every.completed, every.simulated, every.ending) == (200, 200, p.Ending.FINISHED)
    assert np.sum(every.charged - every.discharged) == pytest.approx(every.final_state.charge, abs=1)
    lost = every.lithium_loss["sei"][-1] / CELL.nominal_capacity
    assert lost > 0.03
    assert every.capacity[-1] == pytest.approx(
        float(sj.capacity(sj.age(CELL, sj.Ageing(lithium_loss=lost)))), rel=1e-5
    )
    np.testing.assert_allclose([every.min_voltage, every.max_voltage], [[2.8] * 200, [4.2] * 200], atol=1e-4)


def test_skipping_stays_within_its_tolerance_at_every_cycle(every, skipped):
    assert skipped.simulated[0] < 70
    for name in ("capacity", "discharged"):
        np.testing.assert_allclose(
            getattr(skipped, name)[0], getattr(every, name), atol=1e-3 * every.capacity[0]
        )
    np.testing.assert_allclose(skipped.time[0], every.time, rtol=1e-3)


def test_skipping_does_not_leap_past_a_stop_that_the_cycles_drift_into(skipped):
    """Each gives 0.5 Ah more than it takes, until the cell is empty."""
    taken = 2.55 * 600
    np.testing.assert_allclose(skipped.discharged[2, :7], 5 * 660, rtol=1e-4)
    np.testing.assert_allclose(skipped.discharged[2, 12:], taken, rtol=3e-3)


def test_a_cycle_that_takes_no_time_ends_the_run(skipped):
    assert (skipped.ending[3], skipped.completed[3]) == (p.Ending.NOTHING_TO_DO, 0)


def test_a_kept_cycle_is_the_one_that_was_summed_up(skipped):
    first = jax.tree.map(lambda leaf: leaf[0], skipped)
    trace = first.kept[149]
    assert trace.finished
    assert [trace.onset.time[0], trace.time[-1]] == pytest.approx(first.time[148:150], abs=2)
    assert np.ptp(trace.soc) * sj.capacity(CELL) == pytest.approx(first.discharged[149], rel=1e-3)


def test_a_cell_that_faults_stops_there_and_says_so(skipped):
    assert skipped.ending[:2].tolist() == [p.Ending.FINISHED, p.Ending.FAULT]
    assert (skipped.completed[:2].tolist(), skipped.simulated[1]) == ([200, 0], 1)
    assert not skipped.discharged[1, 1:].any()
    assert np.ptp(skipped.time[1]) == np.ptp(skipped.capacity[1]) == 0
    assert "Fault: anode surface empty" in str(skipped)
    assert skipped.to_dataframe()["Cycle"].tolist() == 2 * list(range(1, 201))


@pytest.mark.slow
def test_float32_gradients_through_200_cycles_equal_float64_differences():
    def score(change, **how):
        life = p.cycle(*problem(SETTINGS * (1 + change)), 200, **how)
        return jnp.log(life.capacity[0] - life.capacity[-1])

    slopes = brief_jit(jax.grad(score))(np.zeros(6))
    with jax.enable_x64(True):
        scores = jax.jit(lambda change: score(change, tolerance=1e-5))
        expected = [float(scores(nudge) - scores(-nudge)) / 2e-3 for nudge in 1e-3 * np.eye(6)]
    # The cut-off's two effects all but cancel, to a hundredth of the other slopes.
    np.testing.assert_allclose(np.delete(slopes, 4), np.delete(expected, 4), rtol=0.03)
    np.testing.assert_allclose(slopes[4], expected[4], atol=0.01 * max(expected))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cycles": 10**6}, "100,000"),
        ({"keep": [5]}, "indices into 5"),
        ({"skip": True}, "share of the capacity"),
    ],
)
def test_bad_input_names_the_fix(change, message):
    with pytest.raises(sj.InputError, match=message):
        p.cycle(CELL, None, ["Rest for 1 hour"], **{"cycles": 5} | change)
