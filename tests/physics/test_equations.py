import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.physics.cell import Equations
from spmet_jax.physics.curves import Expression, Table


def test_the_papers_electrolyte_drop_runs_between_the_collectors(float64):
    cell = sj.load_cell("lgm50")
    paper = dataclasses.replace(cell, equations=Equations(collector_drop=True))
    state = sj.equilibrium(cell, soc=0.5)
    electrodes, kappa = (cell.anode, cell.cathode), cell.electrolyte.conductivity(1000.0)
    liquid = sum(side.thickness / (kappa * side.transport_efficiency) for side in electrodes) * (
        1 / 2 - 1 / 3
    )
    solid = sum(side.thickness / (3 * side.conductivity) for side in electrodes)

    def extra(state):
        return sj.observe(paper, state, 5.0).voltage - sj.observe(cell, state, 5.0).voltage

    assert extra(state) == pytest.approx(5.0 * (liquid - solid) / cell.area)
    # The ends of a parabola lie half as far again from its start as its mean does.
    settled = sj.step(cell, sj.step(cell, state, 5.0, 30.0), 5.0, 30.0)
    assert 0.01 < extra(settled) - extra(state) < 0.04


def test_curves_give_their_values():
    assert Expression("2 * x ** 1.5 - exp(-x) / 4")(4.0) == pytest.approx(16 - np.exp(-4) / 4)
    table = Table(np.array([0.0, 1.0]), np.array([1.0, 3.0]))
    np.testing.assert_allclose(table(np.array([-1.0, 0.25, 2.0])), [1.0, 1.5, 3.0])


@pytest.mark.parametrize("text", ["y + 1", "x.real", "abs(x)", "1 +", "1 / 0", "x+" * 20_000 + "x"], ids=len)
def test_an_expression_outside_the_grammar_is_refused(text):
    with pytest.raises(sj.InputError, match="expression"):
        Expression(text)
