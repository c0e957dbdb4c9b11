import dataclasses
import math

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.planning.cell_setup import with_limits
from spmet_jax.planning.charge import judged
from tests.display.made_up import MARKUP, made_up_trace

CELL = sj.load_cell("lgm50")


def made_up_plan(cell=CELL, target=0.3, mechanism="sei", fault=0):
    def charge(current):
        dt = np.full(4, 5.0)
        trace = made_up_trace(dt, fault, mechanism, current)
        return judged(cell, sj.Request(20.0, target), trace.current, dt, trace)

    return sj.Plan(
        **vars(charge(3.0)),
        shortest_deadline=15.0,
        reachable_soc=0.3,
        binding_limit=None,
        baselines={"cc": charge(6.0)},
        weights={mechanism: 2.0},
    )


def test_a_plan_stands_beside_its_baselines():
    plan = made_up_plan()
    assert repr(plan) == "<Plan: feasible, 30.0% SOC in 20 s>"
    rows = [line.split() for line in str(plan).splitlines()]
    assert rows[2:4] == [
        ["Plan", "4.00", "3.00", "40.0", "yes"],
        ["CC", "4.00", "6.00", "-20.0", "no:", "plating"],
    ]
    assert [text.get_text() for text in plan.plot().legends[0].texts] == ["CC (fails)", "Plan"]
    assert plan.to_dataframe()["Current [A]"].tolist() == [3] * 4


@pytest.mark.parametrize(("at_face", "where"), [(True, "at the separator"), (False, "averaged")])
def test_the_limits_drawn_are_the_cells(at_face, where):
    cell = with_limits(CELL, max_voltage=4.1, plating_margin=0.02, plating_at_face=at_face)
    panels = made_up_plan(cell).plot().axes[2:5]
    assert [each.lines[-1].get_ydata()[0] for each in panels] == pytest.approx([4.1, 45, 20], abs=1e-3)
    assert where in panels[-1].get_title("left")


def test_a_plan_that_is_not_feasible_says_why():
    plan = dataclasses.replace(made_up_plan(target=0.8), binding_limit="plating", shortest_deadline=math.inf)
    assert "not feasible, because of the plating limit" in plan.plot().get_suptitle()
    assert "No deadline up to 24 h" in str(plan)
    assert "not feasible (short of target)" in repr(made_up_plan(target=0.8))
    assert "not feasible (electrolyte empty)" in repr(made_up_plan(fault=2))


def test_a_weights_name_stays_text():
    html = made_up_plan(mechanism=MARKUP)._repr_html_()
    assert "2 × _&lt;script&gt;" in html
    assert "<script>" not in html
