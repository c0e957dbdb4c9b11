import dataclasses

import jax
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation.cases import CELLS, run


@pytest.mark.parametrize(("name", "amp_hours"), [("lgm50", 4.982), ("lco", 2.3)])
def test_capacity(name, amp_hours):
    assert sj.capacity(sj.load_cell(name)) / 3600 == pytest.approx(amp_hours, rel=2e-3)


def test_known_points_of_the_ocv():
    assert sj.equilibrium(sj.load_cell("lgm50"), voltage=3.3).soc == pytest.approx(0.0702, abs=1e-4)
    full = sj.equilibrium(sj.load_cell("lco"), soc=1.0).origin
    assert (full.anode_stoichiometry, full.cathode_stoichiometry) == pytest.approx((0.9107, 0.4431), abs=1e-4)


@pytest.mark.parametrize("name", CELLS)
def test_an_aged_cells_soc_spans_the_same_voltages(name):
    fresh = sj.load_cell(name)
    cell = sj.age(fresh, sj.Ageing(lithium_loss=0.15, anode_material_loss=0.05))
    assert 0.8 < sj.capacity(cell) / sj.capacity(fresh) < 0.95
    for soc, volts in ((0.0, 3.0), (1.0, 4.2)):
        assert run(cell, sj.equilibrium(cell, soc=soc), [0.0]).voltage[0] == pytest.approx(volts, abs=1e-4)


def test_sampled_ageing_varies_but_leaves_the_capacity_asked_for():
    cell = sj.load_cell("lgm50")
    fleet = [sj.sample_ageing(cell, key, 0.85) for key in jax.random.split(jax.random.key(0), 4)]
    health = [sj.capacity(sj.age(cell, ageing)) / sj.capacity(cell) for ageing in fleet]
    np.testing.assert_allclose(health, 0.85, atol=1e-3)
    assert np.ptp([ageing.anode_material_loss for ageing in fleet]) > 0.01


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({}, "exactly one"),
        ({"soc": 0.5, "voltage": 3.7}, "exactly one"),
        ({"soc": 80}, "fraction"),
        ({"voltage": 3300}, "volts"),
        ({"soc": 0.5, "temperature": 5}, "kelvin"),
        ({"soc": np.array([0.1, 0.2])}, "vmap"),
    ],
)
def test_a_start_in_the_wrong_units_is_refused(start, message):
    with pytest.raises(sj.InputError, match=message):
        sj.equilibrium(sj.load_cell("lgm50"), **start)


def test_a_film_grows_with_age_under_either_law_of_sei():
    cell = sj.load_cell("lgm50-storage")
    by_diffusion = dataclasses.replace(cell, mechanisms={"sei": cell.mechanisms["solvent_sei"]})
    films = [float(sj.typical_ageing(each, 0.85).film_growth) for each in (cell, by_diffusion)]
    assert films[1] == pytest.approx(films[0], rel=0.01)
    assert films[1] > 10 * cell.film.thickness
