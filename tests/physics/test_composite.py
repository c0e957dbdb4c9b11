"""Blends and hysteresis. One length of run serves nearly every test, so that the step is compiled once."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.lumped import lumped
from spmet_jax.cells.wear import health
from spmet_jax.control.environment import Environment
from spmet_jax.control.task import Task
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.mechanisms import Fatigue
from spmet_jax.physics.reading import instant
from spmet_jax.physics.state import weighted_loss

pytestmark = pytest.mark.filterwarnings("ignore::spmet_jax.ModelWarning")

CELL = sj.load_cell(Path(__file__).parents[1] / "cells" / "lgm50t-as-released.json")
STEPS = 600


def run(start, currents, dt=5.0, cell=CELL):
    """Equal parts of the steps for each of `currents`."""
    each = STEPS // len(currents)
    return sj.simulate(cell, start, np.repeat(currents, each), np.repeat(dt * np.ones(len(currents)), each))


def test_the_soc_runs_from_empty_after_a_discharge_to_full_after_a_charge():
    for soc, history, voltage in [(0.0, -1.0, 2.5), (1.0, 1.0, 4.2)]:
        assert sj.observe(CELL, sj.equilibrium(CELL, soc=soc, history=history)).voltage == pytest.approx(
            voltage, abs=1e-3
        )
    for history in (-1.0, 0.0, 1.0):
        state = sj.equilibrium(CELL, voltage=3.5, history=history)
        assert sj.observe(CELL, state).voltage == pytest.approx(3.5, abs=2e-4)
    with pytest.raises(sj.InputError, match="history"):
        sj.equilibrium(CELL, soc=0.5, history=2)


def test_a_cell_at_rest_stays_on_its_branch():
    ends = [
        run(sj.equilibrium(CELL, soc=0.3, history=history), [0.0], 30.0).voltage for history in (1.0, -1.0)
    ]
    assert max(np.ptp(each) for each in ends) < 1e-3
    assert ends[0][-1] - ends[1][-1] > 0.05


def test_the_materials_share_the_current_and_silicon_gives_its_lithium_last():
    start = sj.equilibrium(CELL, soc=0.9, history=1.0)
    early, late = (
        instant(CELL, run(start, [-0.5], seconds / STEPS).final_state).conditions.anode_materials
        for seconds in (7200.0, 31_500.0)
    )
    for materials in (early, late):
        assert sum(each.current for each in materials.values()) == pytest.approx(-0.5, rel=1e-4)
    assert abs(early["silicon"].current) < 0.1 < 0.3 < abs(late["silicon"].current)


def test_lithium_is_conserved_while_both_materials_wear():
    end = run(sj.equilibrium(CELL, soc=0.05), [4.0, -4.0]).final_state
    now = instant(CELL, end).conditions
    held = sum(
        each.stoichiometry * each.capacity
        for each in (*now.anode_materials.values(), *now.cathode_materials.values())
    )
    lost = sum(sj.observe(CELL, end).lithium_loss.values())
    assert lost > 1.0
    assert held + lost == pytest.approx(FARADAY * CELL.lithium, abs=0.02)


@pytest.mark.parametrize("dt", [0.0, 60.0, 600.0])
def test_steps_of_any_length_end_near_short_ones(dt):
    start, count = sj.equilibrium(CELL, soc=0.02, history=-1.0), int(3000 / dt) if dt else 0
    coarse = sj.simulate(CELL, start, np.full(STEPS, 1.0), np.where(np.arange(STEPS) < count, dt, 0.0))
    expected = run(start, [1.0]).voltage[-1] if dt else sj.observe(CELL, start, 1.0).voltage
    assert not coarse.fault.any()
    assert coarse.voltage[-1] == pytest.approx(float(expected), abs=0.005)


def test_a_discharge_stops_only_when_both_materials_are_empty():
    trace = run(sj.equilibrium(CELL, soc=0.3), [-2.5])
    assert trace.fault[-1] == sj.Fault.ANODE_SURFACE_EMPTY
    assert np.isfinite(trace.voltage).all()
    assert trace.voltage[np.argmax(trace.fault > 0) - 1] < 2.6


def test_what_a_plan_minimises_is_the_capacity_lost():
    """Up to one factor, whichever mechanism takes it. Lithium alone is far out for the cathode."""
    done = run(sj.equilibrium(CELL, soc=0.05), [4.0, -4.0]).final_state.damage
    ratios = {}
    for name in ("solvent_sei", "anode_fatigue", "blend_fatigue", "isolation", "cathode_fatigue"):
        factor = 30 / weighted_loss(done, {name: 1.0})
        wear = {name: jax.tree.map(lambda each, by=factor: by * each, done[name])}
        ratios[name] = float((1 - health(CELL, wear)) * sj.capacity(CELL)) / 30
    np.testing.assert_allclose(list(ratios.values()), ratios["solvent_sei"], rtol=0.05)
    assert done["cathode_fatigue"].penalty < -0.2 * done["cathode_fatigue"].cathode_lithium


def test_one_deep_cycle_fatigues_more_than_shallow_ones_and_cold_more_than_warm():
    def fatigue(currents, temperature=298.15):
        start = sj.equilibrium(CELL, soc=0.3, temperature=temperature)
        return run(start, currents).final_state.damage["anode_fatigue"].anode_material["graphite"]

    assert fatigue([3.0, -3.0]) > 5 * fatigue([3.0, -3.0] * 3)
    assert fatigue([3.0, -3.0], 288.15) > 2 * fatigue([3.0, -3.0])


def test_a_used_cell_has_been_run_in():
    aged = sj.age(CELL, sj.typical_ageing(CELL, 0.9))
    assert sj.capacity(aged) / sj.capacity(CELL) == pytest.approx(0.9, abs=0.002)
    assert aged.mechanisms["blend_fatigue"].run_in > 2
    assert aged.anode.blend.active_fraction < CELL.anode.blend.active_fraction


def test_a_chargers_single_material_follows_the_blend_on_charge():
    plain = lumped(CELL)
    assert not plain.is_composite
    for soc in (0.2, 0.5, 0.8):
        blend = sj.equilibrium(CELL, soc=soc, history=1.0)
        single = sj.equilibrium(plain, voltage=float(sj.observe(CELL, blend).voltage))
        assert single.origin.anode_stoichiometry == pytest.approx(
            float(blend.origin.anode_stoichiometry), abs=0.003
        )


def test_a_law_for_a_material_that_the_cell_lacks_is_named():
    for name, message in [("lgm50", "It is no blend"), ("lgm50-blend", "'graphite' and 'silicon'")]:
        cell = dataclasses.replace(sj.load_cell(name), mechanisms={"tin": Fatigue(1e-3, 0.1, material="tin")})
        with pytest.raises(sj.InputError, match=f"no material 'tin'.*{message}"):
            sj.equilibrium(cell, soc=0.5)


def test_a_policy_is_charged_for_every_mechanism_unless_told_otherwise():
    task = Task(interface="relative", safety_filter=False, reward={"mechanisms": {"isolation": 0.0}})
    with pytest.warns(sj.ModelWarning, match="one plain material"):
        weights = Environment.build(CELL, task).task.reward.mechanisms
    assert weights == {name: float(name != "isolation") for name in CELL.mechanisms if name != "plating"}


@pytest.mark.slow
def test_the_gradient_through_the_division_of_current_equals_differences(float64):
    def loss(scale):
        trace = sj.simulate(CELL, sj.equilibrium(CELL, soc=0.05), scale * np.full(60, 4.0), 20.0)
        return (
            weighted_loss(trace.final_state.damage, dict.fromkeys(CELL.mechanisms, 1.0)) + trace.voltage[-1]
        )

    by_differences = float(loss(1 + 1e-5) - loss(1 - 1e-5)) / 2e-5
    assert float(jax.grad(loss)(1.0)) == pytest.approx(by_differences, rel=1e-5)
