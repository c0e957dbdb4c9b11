"""`spmet simulate --policy`."""

import csv
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.learning.measured import soc_errors
from spmet_jax.formats import bdf

# A rest, a charge with a pause in it, a discharge, and a charge that is too hard for the cell.
CURRENTS = np.repeat([0.0, 2.5, 0.0, 2.5, -5.0, 0.0, 7.0, 0.0], [12, 400, 60, 400, 300, 120, 180, 5])


@pytest.fixture(scope="module")
def truth():
    rated = sj.load_cell("lgm50")
    cell = sj.age(rated, sj.typical_ageing(rated, 0.92))
    return sj.simulate(cell, sj.equilibrium(cell, soc=0.15), CURRENTS).onset


def write_log(path, truth, rows=slice(None), voltage=True):
    columns = {
        bdf.TIME: truth.time,
        bdf.CURRENT: CURRENTS,
        bdf.SURFACE_TEMPERATURE: truth.can_temperature - 273.15,
    }
    columns |= {bdf.VOLTAGE: truth.voltage} if voltage else {}
    bdf.write_bdf(path, {name: np.asarray(values)[rows] for name, values in columns.items()})
    return path


def test_the_observer_follows_each_charge_and_leaves_the_rest_empty(spmet, truth, tmp_path):
    log, out = write_log(tmp_path / "log.csv", truth), tmp_path / "shadow.csv"
    found = spmet("simulate", log, "--policy", "default", "--out", out, "--json").json["shadow"]
    rows = list(csv.DictReader(out.read_text().splitlines()))
    soc, limit = (
        np.array([float(row[name] or "nan") for row in rows])
        for name in ("Estimated SOC / 1", "Current Limit / A")
    )
    charging = CURRENTS > 0
    charging[412:472] = True
    np.testing.assert_array_equal(np.isfinite(soc), charging)
    assert np.abs(soc - truth.soc)[600:872].max() < 0.03
    assert (limit[12:600] > 2.5).all()
    assert (limit[charging & (truth.face_potential < 0.012)] < 7.0).all()
    assert found["charges"] == 2
    assert 0.1 < found["share_above_limit"] < 0.6


def test_what_the_observer_cannot_read_is_refused_or_warned_of(spmet, truth, tmp_path):
    old = Path(__file__).parents[1] / "agents" / "format-2"
    for log, policy, message in (
        (write_log(tmp_path / "a.csv", truth, voltage=False), "default", "no voltage"),
        (write_log(tmp_path / "b.csv", truth), old, "Only a learned charger"),
    ):
        refused = spmet("simulate", log, "--policy", policy, "--out", tmp_path / "out.csv")
        assert (refused.code, message in refused.stderr, (tmp_path / "out.csv").exists()) == (2, True, False)
    done = spmet("simulate", write_log(tmp_path / "c.csv", truth, slice(880, 1200)), "--policy", "default")
    assert (done.code, "holds no charge" in done.stderr) == (0, True)


@pytest.mark.parametrize("name", ["LGM50_10degC_1C", "LGM50_25degC_0p5C"])
def test_on_a_measured_cell_the_soc_is_within_four_points(shared_data, name):
    [errors] = soc_errors("lgm50t", sj.read_log(shared_data / "lgm50" / f"{name}.csv"), 4.94 * 3600)
    assert np.sqrt(np.mean(errors**2)) < 0.04
