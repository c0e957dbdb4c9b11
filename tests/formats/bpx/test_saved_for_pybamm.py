"""PyBaMM reads our saved files, and only PyBaMM solves."""

import ast
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spmet_jax as sj
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.formats.bpx.functions import in_bpx_functions, is_bpx, with_our_functions
from spmet_jax.formats.pybamm_values import Values
from spmet_jax.peer import import_pybamm
from spmet_jax.physics.curves import Expression, sampled

pybamm = import_pybamm()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
CONDUCTIVITY = "Electrolyte/Conductivity [S.m-1]"


@pytest.fixture
def saved(tmp_path):
    def save(cell):
        """PyBaMM's reading of the file, and the warnings on saving."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sj.ModelWarning)
            sj.save_cell(cell, tmp_path / "saved.json")
        said = " ".join(str(each.message) for each in caught)
        return pybamm.ParameterValues.create_from_bpx(tmp_path / "saved.json"), said

    return save


def named_options(said):
    return ast.literal_eval(said[said.index("{") : said.index("}") + 1])


def voltage(values, options=None):
    """Half an hour at 1C from 90%."""
    values["Current function [A]"] = values["Nominal cell capacity [A.h]"]
    simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(options), parameter_values=values)
    times = np.linspace(0, 1800, 91)
    return simulation.solve([0, 1800], t_interp=times, initial_soc=0.9)["Voltage [V]"](times)


def test_a_thermodynamic_factor_reaches_pybamm(saved):
    values, said = saved(sj.load_cell("pybamm:Ai2020"))
    assert not said
    np.testing.assert_allclose(voltage(values), voltage(pybamm.ParameterValues("Ai2020")), rtol=0, atol=1e-3)


def test_a_resistance_reaches_pybamm_with_the_options_that_the_warning_names(saved):
    cell = with_parameters(sj.load_cell("lgm50"), {"film.resistivity": 0.0})
    plain, said = saved(cell)
    assert not said
    film = 0.004 * cell.cathode.surface_area(cell.area)
    values, said = saved(
        with_parameters(cell, {"contact_resistance": 0.006, "cathode.film_resistance": film})
    )
    assert "PyBaMM takes the series resistance (49.8 mV at 1C)" in said
    options = named_options(said) | {"thermal": "isothermal"}  # or the resistance would warm the cell
    np.testing.assert_allclose(
        voltage(plain) - voltage(values, options), 0.01 * cell.nominal_capacity / 3600, atol=1e-4
    )


def test_pybamm_solves_a_blend_with_the_options_that_the_warning_names(saved):
    values, said = saved(sj.load_cell("lgm50-blend"))
    assert "the blend and the hysteresis" in said
    assert "fuller than our SOC 1" in said
    model = pybamm.lithium_ion.SPMe(named_options(said))
    values["Upper voltage cut-off [V]"] = 4.3  # the file starts full
    assert pybamm.Simulation(model, parameter_values=values).solve([0, 60]).t[-1] == 60


def test_what_bpx_cannot_carry_is_named(saved):
    _, said = saved(sj.load_cell("pybamm:ORegan2022"))
    assert "PyBaMM will not see the form of the negative electrode's exchange current" in said


def test_pybamm_solves_a_cell_with_functions_that_bpx_lacks(saved, our_file, tmp_path):
    our_file[CONDUCTIVITY] = "0.95 * (x / 1000) ** 0.5"
    expected = voltage(pybamm.ParameterValues.create_from_bpx(str(our_file)))
    text = our_file[CONDUCTIVITY] = "0.95 * sqrt(x / 1000) + log(exp(sinh(x / 4e3))) - sinh(x / 4e3)"
    values, said = saved(sj.load_cell(our_file))
    assert not said
    np.testing.assert_allclose(voltage(values), expected, atol=1e-5)
    assert sj.load_cell(tmp_path / "saved.json").electrolyte.conductivity.text == text


def test_an_expression_that_pybamm_cannot_read_is_named(our_file, tmp_path):
    our_file[CONDUCTIVITY] = "0.95 * x / 1_000"
    with pytest.warns(sj.ModelWarning, match="PyBaMM cannot read the expression '0.95"):
        sj.save_cell(sj.load_cell(our_file), tmp_path / "saved.json")


def test_a_short_table_stays_level_in_pybamm_too(saved, our_file, tmp_path):
    our_file[CONDUCTIVITY] = {"x": [800, 1200], "y": [0.8, 1.0]}
    cell = sj.load_cell(our_file)
    theirs = Values(saved(cell)[0])
    found = theirs.evaluate(theirs.of("Electrolyte conductivity [S.m-1]"), [100, 1000, 3000], 298.15)
    np.testing.assert_allclose(found, [0.8, 0.9, 1.0])
    np.testing.assert_equal(parameters(sj.load_cell(tmp_path / "saved.json")), parameters(cell))


def test_an_edit_of_what_was_saved_for_pybamm_is_read(saved, tmp_path):
    saved(with_parameters(sj.load_cell("lco"), {"contact_resistance": 0.01}))
    path, key = tmp_path / "saved.json", '"Contact resistance [Ohm]": '
    assert sj.load_cell(path).contact_resistance == 0.01
    path.write_text(path.read_text().replace(key + "0.01", key + "0.02"))
    assert sj.load_cell(path).contact_resistance == pytest.approx(0.02, abs=1e-3)


_FORMS = ("sqrt({})", "log(1 + {})", "sinh({} / 4)", "tanh({})", "exp (-{})", "({} + 0.5)", "2 * {} ** 2")


@given(st.lists(st.sampled_from(_FORMS), min_size=1, max_size=4))
def test_an_expression_keeps_its_value_in_bpx_and_comes_back_to_the_letter(forms):
    text, x = "x", np.linspace(0.1, 1, 7)
    for form in forms:
        text = form.format(text)
    plain = in_bpx_functions(text)
    assert is_bpx(plain)
    assert with_our_functions(plain) == text
    np.testing.assert_allclose(sampled(Expression(plain), x), sampled(Expression(text), x), 1e-5, 1e-5)


def test_the_named_options_carry_the_heat_of_a_cell_in_still_air(saved, tmp_path):
    cell = sj.load_cell("lgm50")
    cell = with_parameters(cell, {"thermal.can_to_ambient": cell.thermal.can_to_ambient / 4})
    values, text = saved(cell)[0], (tmp_path / "saved.json").read_text()
    options = ast.literal_eval(text.partition("these options: ")[2].partition('"')[0])
    values["Current function [A]"], times = 5.0, np.arange(0.0, 3241, 10)
    simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(options), parameter_values=values)
    theirs = simulation.solve([0, 3240], t_interp=times)["Voltage [V]"](times[1:])
    ours = sj.simulate(cell, sj.equilibrium(cell, soc=1.0), np.full(324, -5.0), 10.0).voltage
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.001
