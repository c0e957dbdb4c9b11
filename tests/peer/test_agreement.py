import itertools

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import peers
from benchmarks.validation.cases import CELLS, CELSIUS, PROFILES, case, every_feature
from spmet_jax.peer import import_pybamm
from spmet_jax.physics.validity import MAX_SPREAD

RUNS = [("rest", 1), *itertools.product(PROFILES, (1, 2))]


def assert_agreement(found, rate):
    assert found.voltage_mv < (2 if rate <= 1 else 5)
    assert found.face_mv < (2 if rate <= 1 else 5)
    assert found.temperature_k < 0.5
    if found.sei_percent >= 2:
        # PyBaMM averages the SEI's rate across the anode, where we take the rate at the average potential.
        # That may part the two only in a result that carries a warning, and must explain most of the gap.
        assert found.spread_mv > 1e3 * MAX_SPREAD
        assert found.resolved_sei_percent < max(2, found.sei_percent / 4)


@pytest.mark.parametrize(("profile", "rate"), RUNS)
@pytest.mark.parametrize("celsius", CELSIUS)
@pytest.mark.parametrize("name", CELLS)
def test_agrees_with_the_spme(name, celsius, profile, rate):
    cell = sj.load_cell(name)
    assert_agreement(peers.errors(cell, case(cell, profile, rate, celsius)), rate)


@pytest.mark.parametrize("profile", ["charge", "discharge", "pulses"])
def test_agrees_with_varying_diffusivity_tables_entropic_heat_and_films(profile, float64):
    cell = every_feature()
    assert_agreement(peers.errors(cell, case(cell, profile, 1, 15)), 1)


def test_plating_agrees_where_the_laws_coincide():
    assert peers.plating_error() < 2


def test_lgm50_is_pybamms_own_parameter_set():
    voltage_mv, temperature_k, sei_percent = peers.stock_errors(318.15)
    assert voltage_mv < 0.5
    assert temperature_k < 0.1
    assert sei_percent < 2


def test_lco_has_the_potentials_of_marquis2019():
    pybamm, cell = import_pybamm(), sj.load_cell("lco")
    theirs = pybamm.ParameterValues("Marquis2019")
    x = np.linspace(0.01, 0.99, 99)
    for side, electrode, stretch in (("Negative", cell.anode, 1.0), ("Positive", cell.cathode, 1.062)):
        expected = theirs[f"{side} electrode OCP [V]"](pybamm.Vector(x / stretch)).evaluate().ravel()
        np.testing.assert_allclose(electrode.ocp(x, library=np), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "celsius", "rate", "warned"),
    [("lgm50", 25, 1.5, False), ("lgm50", 25, 3, True), ("lco", 25, 2.2, False), ("lco", 0, 1, True)],
)
def test_the_warning_marks_where_the_dfn_differs(name, celsius, rate, warned):
    cell = sj.load_cell(name)
    found = peers.errors(cell, case(cell, "charge", rate, celsius), "dfn")
    assert (found.spread_mv > 1e3 * MAX_SPREAD) == warned
    assert (found.voltage_mv > 20) == warned
