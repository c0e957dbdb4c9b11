"""What a fit to logs leaves open, and the cells that are drawn from that."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks import intervals
from spmet_jax.cells.paths import parameters
from spmet_jax.formats.bpx import from_bpx, to_bpx
from spmet_jax.measured.beginning import find_beginning
from spmet_jax.measured.log import Log

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore::spmet_jax.ModelWarning")]

CELL = sj.load_cell("lgm50")


def test_intervals_hold_the_truth_and_discharges_leave_the_anode_open():
    random = np.random.default_rng(0)
    hidden = intervals.hidden_cell(CELL, random)
    cold, charge, warm = intervals.measured(hidden, random)
    spike = dataclasses.replace(
        warm, current=np.r_[warm.current[:-2], 10.0, 0.0], voltage=np.r_[warm.voltage[:-2], np.nan, np.nan]
    )
    fits = [
        sj.fit(CELL, logs, parameters=intervals.GROUPS)
        for logs in ([cold, charge, warm], [cold, cold, spike])
    ]
    with_charge, without = ({each.parameter.path: each for each in done.estimates} for done in fits)
    assert all(each.low <= parameters(hidden)[path] <= each.high for path, each in with_charge.items())
    assert with_charge["lithium"].high < 1.01 * with_charge["lithium"].low
    assert without["anode.reaction_rate"].high > 8 * without["anode.reaction_rate"].low
    assert with_charge["anode.reaction_rate"].high < 4 * with_charge["anode.reaction_rate"].low

    saved = from_bpx(to_bpx(fits[0].cell))
    drawn = jax.vmap(lambda key: sj.sample_cell(saved, key).lithium)(
        jax.random.split(jax.random.key(0), 4000)
    )
    lithium = with_charge["lithium"]
    np.testing.assert_allclose(
        np.quantile(drawn, [0.025, 0.975]) - lithium.value,
        np.array([lithium.low, lithium.high]) - lithium.value,
        rtol=0.1,
    )


def test_a_log_that_begins_nearly_empty_is_counted_back_from_its_full_rest():
    """Its hysteresis has relaxed since the discharge, so its first voltage looks fuller than it is."""
    cell, current = sj.load_cell("lgm50-blend"), np.repeat([0.0, 0.5, 0.0], [10, 620, 600])
    read = sj.simulate(cell, sj.equilibrium(cell, soc=0.06, history=0.0), current, 60.0).onset
    log = Log(Path("log"), 60.0 * np.arange(len(current)), current, np.asarray(read.voltage, float))
    unanchored = dataclasses.replace(log, voltage=np.where(log.time < 30_000, log.voltage, np.nan))
    counted, by_voltage = (find_beginning(cell, each).state(cell).origin for each in (log, unanchored))
    assert counted.soc == pytest.approx(0.06, abs=0.01)
    assert by_voltage.soc > 0.08
