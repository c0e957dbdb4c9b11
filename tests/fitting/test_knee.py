import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.fitting.knee import with_values
from spmet_jax.physics.curves import Table, sampled

X = np.linspace(0, 1, 50)


@pytest.mark.parametrize("tabulated", [False, True])
def test_the_saved_curves_are_the_fitted_ones(tabulated):
    cell = sj.load_cell("lgm50")
    if tabulated:
        table = Table(X, sampled(cell.anode.ocp, X))
        cell = dataclasses.replace(
            cell, anode=dataclasses.replace(cell.anode, ocp=table, diffusivity_shape=Table(X, 0 * X + 1))
        )
    values = {"anode.ocp_tail_2": -0.2, "anode.diffusivity_tail_3": -3.0}
    for anode in (with_values(cell, values).anode, with_values(cell, values, final=True).anode):
        np.testing.assert_allclose(
            anode.ocp(X), sampled(cell.anode.ocp, X) - 0.2 * np.exp(-X / 0.06), atol=1e-5
        )
        np.testing.assert_allclose(anode.diffusivity_shape(X), np.exp(-3 * np.exp(-X / 0.12)), rtol=1e-5)
