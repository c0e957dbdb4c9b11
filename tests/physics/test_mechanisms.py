import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import balances, laws
from benchmarks.validation.cases import COARSE, run
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.mechanisms import Damage, Mechanism
from spmet_jax.physics.open_circuit import open_circuit_voltage
from spmet_jax.physics.state import weighted_loss


class Cracking(Mechanism):
    """Cracks grow with the charge passed. They bind lithium, and cut material off from both electrodes."""

    binding: float
    loss: float

    def initial_state(self):
        return {"throughput": 100.0}

    def rates(self, conditions, state):
        flow = abs(conditions.current)
        lost = self.loss * flow
        return Damage(
            lithium=self.binding * state["throughput"] * flow,
            anode_material=lost,
            cathode_material=lost / 2,
            state={"throughput": flow},
        )


def test_an_outside_mechanism_keeps_its_state_and_its_lithium_is_accounted_for(float64):
    cell = sj.load_cell("lgm50")
    cell = dataclasses.replace(cell, mesh=COARSE, mechanisms={"cracks": Cracking(binding=1e-6, loss=1e-5)})
    start = sj.equilibrium(cell, soc=0.3)
    trace = run(
        cell, start, np.r_[np.full(600, 2.0), 0 * balances.LONG_REST], np.r_[[5.0] * 600, balances.LONG_REST]
    )
    assert trace.final_state.mechanism_state("cracks")["throughput"] == pytest.approx(6100)

    # An electrode that keeps the share k of its material fills as k dx = dq, where k = exp(−loss · q).
    anode, cathode = cell.anode.capacity(cell.area), cell.cathode.capacity(cell.area)
    passed = np.linspace(0, 6000, 6001)
    entering = 1 - 1e-6 * (100 + passed)
    x = start.origin.anode_stoichiometry + np.trapezoid(entering * np.exp(1e-5 * passed), passed) / anode
    y = start.origin.cathode_stoichiometry - np.trapezoid(np.exp(5e-6 * passed), passed) / cathode
    assert trace.voltage[-1] == pytest.approx(float(open_circuit_voltage(cell, x, y, 298.15)), abs=1e-4)
    missing = FARADAY * cell.lithium - np.exp(-0.06) * x * anode - np.exp(-0.03) * y * cathode
    assert trace.lithium_loss["cracks"][-1] == pytest.approx(float(missing), rel=1e-3)


def test_solvent_diffusion_and_material_loss_agree_with_pybamm(float64):
    errors = laws.law_errors()
    assert errors.pop("voltage, mV RMS") < 2
    assert max(errors.values()) < 2


def test_a_weight_that_would_count_for_nothing_is_refused():
    class Crust(Mechanism):
        def rates(self, conditions, state):
            return Damage(film=1e-15)

    cell = dataclasses.replace(sj.load_cell("lgm50"), mechanisms={"crust": Crust()})
    with pytest.raises(sj.InputError, match=r"takes no lithium.*penalty="):
        sj.plan(cell, sj.equilibrium(cell, soc=0.2), sj.Request(3600.0), weights={"crust": 1.0})


def test_a_penalty_is_weighed_and_paid_for_but_leaves_the_cell_alone():
    class Wear(Mechanism):
        def rates(self, conditions, state):
            return Damage(lithium=1e-5, penalty=2e-5)

    cell = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE, mechanisms={"wear": Wear()})
    state = sj.step(cell, sj.equilibrium(cell, soc=0.2), 0.0, 1000.0)
    assert sj.observe(cell, state).lithium_loss["wear"] == pytest.approx(0.01)
    assert weighted_loss(state.damage, {"wear": 2.0}) == pytest.approx(0.06)
    assert weighted_loss(resting_damage_rates(cell, state), {"wear": 2}) == pytest.approx(6e-5)


def test_a_slow_change_of_a_large_state_is_not_rounded_away():
    class Drying(Mechanism):
        def initial_state(self):
            return 1.0

        def rates(self, conditions, left):
            return Damage(lithium=1 - left, state=-1e-9)

    cell = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE, mechanisms={"dry": Drying()})
    trace = run(cell, sj.equilibrium(cell, soc=0.5), np.zeros(700), 25.0)
    assert trace.lithium_loss["dry"][-1] == pytest.approx(1e-9 * 17_500**2 / 2, rel=0.01)


def slip(rates, start=None):
    class Slip(Mechanism):
        def initial_state(self):
            return start

        def rates(self, conditions, state):
            return rates

    return Slip()


class Labelled(Mechanism):
    label: str = "A"

    def rates(self, conditions, state):
        return Damage(lithium=0.0)


@pytest.mark.parametrize(
    ("mechanism", "message"),
    [
        (slip(1e-6), "not a Damage"),
        (slip(Damage(lithium=np.zeros(1))), r"lithium the shape \(1,\)"),
        (slip(Damage(lithium=0.0), start=0.0), "same form"),
        (slip(Damage(state=0.0)), "same form"),
        (Labelled, "an instance"),
        (Labelled(), r"mine\.label is a str.*static=True"),
    ],
)
def test_a_slip_in_a_mechanism_is_named(mechanism, message):
    cell = dataclasses.replace(sj.load_cell("lgm50"), mesh=COARSE, mechanisms={"mine": mechanism})
    with pytest.raises(sj.InputError, match=message):
        sj.equilibrium(cell, soc=0.5)


def test_lithium_plates_only_below_zero_volts():
    cell = sj.load_cell("lgm50")
    trace = run(cell, sj.equilibrium(cell, soc=0.2, temperature=273.15), np.full(500, 5.0))
    plates = np.diff(trace.lithium_loss["plating"], prepend=0.0) > 0
    clear = abs(trace.onset.anode_potential) > 1e-4
    assert 0 < plates.sum() < 500
    np.testing.assert_array_equal(plates[clear], trace.onset.anode_potential[clear] < 0)
