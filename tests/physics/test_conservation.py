import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import balances
from benchmarks.validation.cases import every_feature, run, scale_mechanisms
from spmet_jax.physics.open_circuit import open_circuit_voltage


def test_cyclable_lithium_falls_by_what_sei_and_plating_report():
    assert balances.lithium_error() < 1e-6


def test_salt_and_energy_are_conserved_over_a_cycle():
    errors = balances.cycle_errors()
    assert errors["salt"] < 1e-12
    assert errors["heat"] < 2e-3  # the first-order error of 1 s steps
    assert errors["work"] < 2e-3


@pytest.mark.parametrize("cell", [sj.load_cell("lgm50"), every_feature()], ids=["modes", "shells"])
def test_a_short_pulse_between_long_rests_moves_its_charge(cell, float64):
    cell = scale_mechanisms(cell, sei=0.0, plating=0.0)
    start = sj.equilibrium(cell, soc=0.2)
    trace = run(cell, start, np.r_[0.0, 10.0, 0 * balances.LONG_REST], np.r_[36e3, 10.0, balances.LONG_REST])
    x = start.origin.anode_stoichiometry + 100 / cell.anode.capacity(cell.area)
    y = start.origin.cathode_stoichiometry - 100 / cell.cathode.capacity(cell.area)
    assert trace.voltage[-1] == pytest.approx(float(open_circuit_voltage(cell, x, y, 298.15)), abs=1e-8)
    assert trace.voltage[-1] > trace.voltage[0] + 1e-3
