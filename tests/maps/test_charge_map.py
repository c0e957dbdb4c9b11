import ctypes
import dataclasses
import shutil

import jax
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import spmet_jax as sj
from benchmarks.firmware import building
from spmet_agents.firmware.map_header import map_header
from spmet_jax.physics.cell import Provenance

RANDOM = np.random.default_rng(0)
AXES = np.array([0.1, 0.3, 0.9]), np.array([273.0, 280, 300, 315]), np.array([0.8, 1.0])
TABLE = sj.ChargeMap(*AXES, RANDOM.uniform(0, 9, (3, 4, 2)))
TIERS = dataclasses.replace(TABLE, by_voltage=True)
POINTS = RANDOM.uniform([0, 265, 0.7], [1, 320, 1.1], (200, 3))


def test_a_map_by_soc_is_interpolated_and_holds_its_edges():
    inside = np.clip(POINTS, *np.transpose([(each[0], each[-1]) for each in AXES]))
    expected = RegularGridInterpolator(AXES, TABLE.amperes)(inside)
    np.testing.assert_allclose(jax.vmap(TABLE.current)(*POINTS.T), expected, atol=1e-4)


def test_a_tier_and_a_band_hold_from_their_own_edge_to_the_next():
    for level, kelvin in [(0.3, 280.0), (0.89, 299.9)]:
        assert TIERS.current(level, kelvin, 0.9) == pytest.approx(TIERS.amperes[1, 1].mean(), rel=1e-5)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize("table", [TABLE, TIERS, sj.ChargeMap([0.5], [300.0], [1.0], [[[2.0]]])])
def test_the_header_compiles_clean_and_reads_as_python_does(table, tmp_path):
    cell = dataclasses.replace(sj.load_cell("lgm50"), provenance=Provenance("*/ #error \\\n??/"))
    (tmp_path / "map.h").write_text(map_header(table, cell, "Tried. " * 40))
    caller = '#include "map.h"\nfloat at(float a, float b, float c) { return spmet_map_current(a, b, c); }\n'
    (tmp_path / "at.c").write_text(caller)
    building.run(tmp_path, "cc", *building.STRICT, "-shared", "-fPIC", "at.c", "-o", "at.so")
    at = ctypes.CDLL(str(tmp_path / "at.so")).at
    at.restype, at.argtypes = ctypes.c_float, [ctypes.c_float] * 3
    np.testing.assert_allclose([at(*each) for each in POINTS], jax.vmap(table.current)(*POINTS.T), atol=1e-4)
    assert at(0.5, np.nan, 1.0) == at(np.inf, 300.0, 1.0) == 0


def test_a_tier_is_not_taken_back_when_the_voltage_falls():
    cell = sj.load_cell("lgm50")
    table = sj.ChargeMap([3.0, 3.8], [300.0], [1.0], [[[5.0]], [[1.0]]], by_voltage=True)
    currents = table.method(cell)(cell, sj.equilibrium(cell, soc=0.1), sj.Request(1800.0), 360)
    assert (currents[0], currents[-1]) == (5, 1)
    assert np.count_nonzero(np.diff(currents)) == 1
