import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import balances, laws, plating
from benchmarks.validation.cases import COARSE, run
from spmet_jax.cells.wear import damaged
from spmet_jax.formats import bdf
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.damage import resting_damage_rates
from spmet_jax.physics.mechanisms import Damage, Mechanism, PoreClogging, ReversiblePlating
from spmet_jax.physics.open_circuit import open_circuit_voltage
from spmet_jax.physics.reversible import lasting
from spmet_jax.physics.state import weighted_loss
from spmet_jax.planning.cell_setup import Setup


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


@pytest.mark.slow
def test_reversible_plating_and_pore_clogging_agree_with_pybamm_in_the_dfn(float64):
    plated, clogged = plating.plating_errors("dfn"), plating.clogging_errors("dfn")
    assert clogged.pop("voltage without clogging, mV RMS") > 5
    assert max((*plated.values(), *clogged.values())) < 1


def test_plated_lithium_strips_again_in_steps_of_any_length_and_only_the_dead_lasts():
    cell = dataclasses.replace(
        sj.load_cell("lgm50"), mesh=COARSE, mechanisms={"plating": ReversiblePlating()}
    )
    charge, start = np.full(400, 6.0), sj.equilibrium(cell, soc=0.1)
    short, long = (
        run(
            cell,
            start,
            np.r_[charge, np.full(steps, -1.0)],
            np.r_[5 + 0 * charge, np.full(steps, 10_800 / steps)],
        )
        for steps in (300, 6)
    )
    lost = short.lithium_loss["plating"]
    assert lost[-1] < 0.02 * lost.max()
    dead = [float(lasting(cell, each.final_state.damage)["plating"].lithium) for each in (short, long)]
    assert dead[0] > 0
    assert dead[1] == pytest.approx(dead[0], rel=0.3)
    assert 0 <= long.final_state.mechanism_state("plating") < 0.02 * lost.max()


def test_in_storage_the_lithium_that_can_strip_is_settled():
    law = ReversiblePlating()
    cell = dataclasses.replace(sj.load_cell("lgm50"), mechanisms={"plating": law})
    state = sj.equilibrium(cell, soc=0.9)
    now = sj.modelling.resting_conditions(cell, state)
    settled = (
        now.anode_area
        * law.exchange_current
        / law.stripping_rate
        * np.exp(-now.anode_potential / now.thermal_voltage)
    )
    rates = resting_damage_rates(cell, state)["plating"]
    assert (rates.lithium, rates.state) == pytest.approx((law.decay_rate * float(settled), 0), rel=0.01)


def test_pores_that_fill_in_a_run_are_those_of_the_aged_cell_and_bring_plating_nearer():
    class Crust(Mechanism):
        def rates(self, conditions, state):
            return Damage(film=jnp.where(conditions.current == 0, 1e-12, 0.0))

    lgm50 = sj.load_cell("lgm50")
    own = {"a_pores": PoreClogging(), "crust": Crust()}
    cell = dataclasses.replace(
        lgm50, mesh=COARSE, film=dataclasses.replace(lgm50.film, resistivity=0.0), mechanisms=own
    )

    def charged(cell, rest):
        return run(
            cell, sj.equilibrium(cell, soc=0.2), np.r_[0.0, np.full(200, 4.0)], np.r_[rest, np.full(200, 5.0)]
        )

    new, clogged = charged(cell, 0.0), charged(cell, 2e5)
    aged = damaged(cell, clogged.final_state.damage)
    assert aged.anode.porosity == pytest.approx(0.25 - 3 * 0.75 / 5.86e-6 * 2e-7)
    np.testing.assert_allclose(charged(aged, 0.0).face_potential, clogged.face_potential, atol=1e-5)
    assert clogged.face_potential[-1] < new.face_potential[-1] - 0.005


def test_a_mechanism_says_how_it_has_aged_and_a_used_cell_has_lost_pores():
    class Tiring(Mechanism):
        amperes: float = 1e-5

        def aged(self, ageing):
            return Tiring(self.amperes * (1 - ageing.fade))

        def rates(self, conditions, state):
            return Damage(lithium=self.amperes)

    lgm50 = sj.load_cell("lgm50")
    cell = dataclasses.replace(
        lgm50, mechanisms=lgm50.mechanisms | {"own": Tiring(), "pores": PoreClogging()}
    )
    used = Setup(cell, health=0.8).cell
    assert used.mechanisms["own"].amperes == pytest.approx(0.8e-5)
    filled = 3 * 0.75 / 5.86e-6 * (used.film.thickness - cell.film.thickness)
    assert cell.anode.porosity - used.anode.porosity == pytest.approx(float(filled), rel=1e-3)


def test_every_mechanism_gets_a_column():
    columns = bdf.loss_columns({"sei": 3600.0, "cracks": 7200.0})
    assert columns == {"SEI Loss / Ah": 1, "Plating Loss / Ah": 0, "Lithium Lost to cracks / Ah": 2}
