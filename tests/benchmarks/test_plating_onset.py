import pytest

from benchmarks.fast_charging.plating_onset import PUBLISHED, half_cell
from spmet_jax.physics.constants import FARADAY


def test_the_half_cells_anode_holds_its_loading_and_nothing_of_the_cell_that_lent_its_ocp():
    test = {"thickness_um": 47, "loading_mAh_cm2": 2.1, "porosity": 0.37, "active_fraction": 0.6}
    anode = half_cell(test, PUBLISHED).anode
    moles = anode.thickness * sum(each.active_fraction * each.max_concentration for each in anode.materials)
    assert FARADAY * moles == pytest.approx(2.1 * 36e3)
