"""PyBaMM reads each file by itself, and its SPMe is the reference."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import sets
from spmet_jax.cells.paths import with_parameters
from spmet_jax.fitting.replay import replay, rms
from spmet_jax.formats.logs import Log
from spmet_jax.formats.pybamm_values import Values
from spmet_jax.formats.text import read_json
from spmet_jax.measured.beginning import find_beginning, one_c
from spmet_jax.peer import import_pybamm
from spmet_jax.quantities import Start

pybamm = import_pybamm()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def error_at_1c(cell, values, options=None):
    """RMS, in V, over an isothermal discharge from 95% SOC to PyBaMM's cut-off."""
    temperature = float(cell.reference_temperature)
    values.update({"Ambient temperature [K]": temperature, "Initial temperature [K]": temperature})
    values["Current function [A]"] = one_c(cell)
    model = pybamm.lithium_ion.SPMe(options)
    points = model.default_var_pts | {"r_n": 60, "r_p": 60}
    solution = pybamm.Simulation(model, parameter_values=values, var_pts=points).solve(
        [0, 4000], initial_soc=0.95
    )
    time = np.arange(0, solution.t[-1], 5.0)
    log = Log(Path("PyBaMM"), time, np.full(len(time), -one_c(cell)), solution["Voltage [V]"](time))
    start = Start(voltage=float(solution["Bulk open-circuit voltage [V]"].entries[0]))
    isothermal = with_parameters(cell, {"thermal.core_to_can": 1e4, "thermal.can_to_ambient": 1e4})
    # Without their names, cells with the same curves share compiled code.
    isothermal = dataclasses.replace(isothermal, provenance=type(cell.provenance)())
    run = replay(isothermal, log, find_beginning(isothermal, log, start, temperature))
    assert run.rows == len(time) > 400
    print(f"{cell.provenance.name[:40]}: {1e3 * rms(run.voltage_error):.2f} mV")
    return rms(run.voltage_error)


@pytest.mark.parametrize(
    "name",
    [
        "aepybamm_AE_gen1_BPX",
        "explorebpx_ai2020",
        "explorebpx_chen2020",
        "explorebpx_prada2013",
        "faraday_lfp_18650_cell_BPX",
        "faraday_nmc_pouch_cell_BPX",
    ],
)
def test_a_published_file_matches_pybamm(shared_data, name):
    path = shared_data / "bpx" / f"{name}.json"
    document = read_json(path)
    # PyBaMM asks for these two, which BPX leaves optional and an isothermal run does not use.
    for key in ("External surface area [m2]", "Volume [m3]"):
        document["Parameterisation"]["Cell"].setdefault(key, 1.0)
    assert error_at_1c(sj.load_cell(path), pybamm.ParameterValues.create_from_bpx_obj(document)) < 5e-3


def test_a_published_file_that_cannot_be_modelled_says_why(shared_data):
    with pytest.raises(sj.InputError, match=r"json: .*no electrolyte"):
        sj.load_cell(shared_data / "bpx" / "faraday_nmc_pouch_cell_BPX_SPM.json")


def test_the_nmc_pouch_follows_its_measured_drive_cycle(shared_data):
    cell = sj.load_cell(shared_data / "bpx" / "faraday_nmc_pouch_cell_BPX.json")
    cell = dataclasses.replace(cell, provenance=type(cell.provenance)())
    log = sj.read_log(shared_data / "bpx-validation" / "NMC_25degC_DriveCycle.csv")
    run = replay(cell, log, find_beginning(cell, log))
    assert run.rows == len(log.time)
    assert rms(run.voltage_error) < 25e-3


def test_pybamm_runs_a_saved_cell_to_the_same_voltage(tmp_path):
    cell = with_parameters(
        sj.load_cell("lgm50"), {"contact_resistance": 0.01, "electrolyte.conductivity_scale": 0.5}
    )
    sj.save_cell(cell, tmp_path / "cell.json")
    values = pybamm.ParameterValues.create_from_bpx(tmp_path / "cell.json")
    assert error_at_1c(cell, values, {"contact resistance": "true"}) < 5e-3


@pytest.mark.parametrize("name", ["lco", "lgm50-fitted"])
def test_pybamm_opens_the_other_cells(tmp_path, name):
    cell = sj.load_cell(name)
    sj.save_cell(cell, tmp_path / "cell.json")
    values = pybamm.ParameterValues.create_from_bpx(tmp_path / "cell.json")
    assert values["Positive electrode active material volume fraction"] == pytest.approx(
        cell.cathode.active_fraction
    )


def test_a_pybamm_set_with_varying_diffusivity_matches_pybamm():
    assert error_at_1c(sj.load_cell("pybamm:ecker2015"), pybamm.ParameterValues("Ecker2015")) < 5e-3


@pytest.mark.parametrize("model", ["spme", pytest.param("dfn", marks=pytest.mark.slow)])
def test_a_set_with_laws_beyond_bpx_matches_pybamm_after_saving(model, tmp_path):
    """Its diffusivities have peaks, its kinetics are not symmetric, and its transference number varies."""
    sj.save_cell(sj.load_cell("pybamm:ORegan2022"), tmp_path / "cell.json")
    pybamm.ParameterValues.create_from_bpx(tmp_path / "cell.json")
    cell = sj.load_cell(tmp_path / "cell.json", model)
    assert max(sets.errors_at_1c(cell, pybamm.ParameterValues("ORegan2022"), model, "charge")) < 5


def test_pybamm_is_handed_those_laws_too():
    cell, stock = sj.load_cell("pybamm:ORegan2022"), pybamm.ParameterValues("ORegan2022")
    ours = Values(sj.peer.parameter_values(cell, sj.equilibrium(cell, soc=0.5)))
    for key in ("Cation transference number", "Thermodynamic factor", "Electrolyte diffusivity [m2.s-1]"):
        found, expected = (
            each.evaluate(each.of(key), [400.0, 1800.0], 280.0) for each in (ours, Values(stock))
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_pybamm_set_gives_its_published_values():
    cell, published = sj.load_cell(pybamm.ParameterValues("OKane2022")), sj.load_cell("lgm50")
    assert cell.lithium == pytest.approx(published.lithium)
    for name in (
        "reaction_rate",
        "reaction_activation_energy",
        "diffusivity",
        "diffusivity_activation_energy",
    ):
        assert getattr(cell.anode, name) == pytest.approx(getattr(published.anode, name), rel=1e-3, abs=0)


@pytest.mark.parametrize(("name", "message"), [("Xu2019", "two porous"), ("Chen", "Chen2020")])
def test_other_pybamm_sets_are_refused_by_name(name, message):
    with pytest.raises(sj.InputError, match=message):
        sj.load_cell(f"pybamm:{name}")
