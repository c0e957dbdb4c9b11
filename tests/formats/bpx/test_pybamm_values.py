"""The types of value that a `pybamm.ParameterValues` may hold."""

from fractions import Fraction

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.paths import with_parameters
from spmet_jax.peer import import_pybamm

pybamm = import_pybamm()
pytestmark = pytest.mark.filterwarnings("ignore:.*Assumed", "error::RuntimeWarning")
IN_PARALLEL = "Number of electrodes connected in parallel to make a cell"
RADIUS = "Positive particle radius [m]"


def chen_with(key, value):
    values = pybamm.ParameterValues("Chen2020")
    values[key] = value
    return sj.load_cell(values)


@pytest.mark.filterwarnings("ignore:.*electrodes hold")
@pytest.mark.parametrize(
    ("count", "amp_hours"),
    [(2.5, 12.88), (Fraction(5, 2), 12.88)]
    + [(two, 10.31) for two in (np.int64(2), np.float32(2), np.array([2.0]), pybamm.Scalar(2))],
)
def test_any_number_of_electrodes_counts(count, amp_hours):
    assert sj.capacity(chen_with(IN_PARALLEL, count)) / 3600 == pytest.approx(amp_hours, abs=0.005)


@pytest.mark.parametrize("factor", [1, 2])
def test_a_value_may_be_another_parameter(factor):
    other = pybamm.Parameter("Negative particle radius [m]")
    cell = chen_with(RADIUS, other if factor == 1 else factor * other)
    assert cell.cathode.particle_radius == pytest.approx(factor * 5.86e-6)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("[input]", "left as an input"),
        (np.array([1e-6, 2e-6]), "cannot be evaluated"),
        (lambda x: 5e-6 * (1 + x), "varies through the cell"),
        (float("nan"), "finite"),
        (0, "above zero"),
    ],
)
def test_a_value_that_is_not_one_number_is_refused_by_name(value, message):
    with pytest.raises(sj.InputError, match=f"Positive particle radius.*{message}"):
        chen_with(RADIUS, value)


@pytest.mark.filterwarnings("ignore:.*PyBaMM")
def test_two_rates_of_hysteresis_and_its_initial_state_are_kept(tmp_path):
    values = pybamm.ParameterValues("Chen2020")
    ocp = values["Negative electrode OCP [V]"]
    values.update(
        {
            "Negative electrode lithiation OCP [V]": lambda x: ocp(x) - 0.03,
            "Negative electrode delithiation OCP [V]": lambda x: ocp(x) + 0.03,
            "Negative particle lithiation hysteresis decay rate": 2,
            "Negative particle delithiation hysteresis decay rate": 100,
            "Initial hysteresis state in negative electrode": -1.0,
        }
    )
    sj.save_cell(sj.load_cell(values), tmp_path / "saved.json")
    cell = with_parameters(sj.load_cell(tmp_path / "saved.json"), {"film.resistivity": 0.0})
    times, options = np.arange(10.0, 2401, 10), {"open-circuit potential": ("one-state hysteresis", "single")}
    values["Current function [A]"] = pybamm.Scalar(2.5) * (2 * (pybamm.t < 1805) - 1)
    model = pybamm.lithium_ion.SPMe(options | {"thermal": "lumped"})
    theirs = pybamm.Simulation(model, parameter_values=values).solve([0, 2400], t_interp=np.append(0, times))
    start = sj.equilibrium(cell, voltage=float(theirs["Bulk open-circuit voltage [V]"](0.0)))
    ours = sj.simulate(cell, start, np.where(np.arange(480) < 361, -2.5, 2.5), 5.0).voltage[1::2]
    assert np.sqrt(np.mean((ours - theirs["Voltage [V]"](times)) ** 2)) < 0.003


def test_the_film_that_is_assumed_is_named_with_its_voltage():
    with pytest.warns(sj.ModelWarning, match="SEI film, which moves the voltage by 3 mV for each 1C"):
        sj.load_cell("pybamm:Ecker2015")
