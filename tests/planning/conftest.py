import pytest

import spmet_jax as sj


@pytest.fixture(scope="session")
def cell():
    return sj.load_cell("lgm50")


@pytest.fixture(scope="session")
def state(cell):
    return sj.equilibrium(cell, voltage=3.3)
