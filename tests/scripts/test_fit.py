"""One fit to logs that a known cell has made, examined from several sides."""

import contextlib
import io
import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.fitting.replay import replay, rms
from spmet_jax.formats import bdf
from spmet_jax.formats.logs import Log
from spmet_jax.measured.beginning import find_beginning
from spmet_jax.quantities import Start
from spmet_scripts import cli, runtime

FACTORS = {
    "lithium": 0.95,
    "cathode.max_concentration": 0.93,
    "cathode.diffusivity": 2.0,
    "anode.reaction_rate": 0.5,
    "anode.reaction_activation_energy": 1.3,
    "thermal.core_heat_capacity": 1.2,
    "thermal.can_to_ambient": 0.7,
}
PUBLISHED = parameters(sj.load_cell("lgm50"))
TRUTH = {path: factor * PUBLISHED[path] for path, factor in FACTORS.items()} | {"contact_resistance": 0.008}
UNSEEN = "mechanisms.plating.molar_volume"


def write_synthetic_log(path, celsius, amperes, random):
    """A discharge in pulses, logged every 2 s, with 1 mV and 0.05 K of noise."""
    cell = with_parameters(sj.load_cell("lgm50"), TRUTH)
    pulse = np.r_[np.full(round(900 / amperes), -amperes), np.zeros(150)]
    current = np.r_[np.zeros(30), np.tile(pulse, 7)]
    log = Log(path, 2.0 * np.arange(len(current)), current)
    model = replay(cell, log, find_beginning(cell, log, Start(voltage=4.15), 273.15 + celsius)).model
    columns = {
        bdf.TIME: log.time,
        bdf.CURRENT: current,
        bdf.VOLTAGE: model.voltage + 1e-3 * random.standard_normal(len(current)),
        bdf.SURFACE_TEMPERATURE: model.can_temperature - 273.15 + 0.05 * random.standard_normal(len(current)),
        bdf.AMBIENT_TEMPERATURE: celsius,
    }
    bdf.write_bdf(path, columns)
    return str(path)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("fit"), np.random.default_rng(0)
    conditions = [(10, 5.0), (25, 2.5), (40, 7.0), (30, 4.0)]
    logs = [
        write_synthetic_log(folder / f"{celsius}.csv", celsius, amperes, random)
        for celsius, amperes in conditions
    ]
    arguments = [
        "fit",
        *logs,
        "--hold-out",
        logs[-1],
        "--parameter",
        ",".join([*TRUTH, UNSEEN]),
        "--credit",
        "Us.",
    ]
    arguments += ["--out", str(folder / "cell.json"), "--plot", str(folder / "fit.png"), "--json"]
    with mock.patch.object(runtime, "configure"), contextlib.redirect_stdout(io.StringIO()) as stdout:
        assert cli.main(arguments) == 0
    return json.loads(stdout.getvalue())


def test_known_parameters_are_recovered(result):
    found = {each["name"]: each["value"] for each in result["parameters"]}
    assert {path: found[path] for path in TRUTH} == pytest.approx(TRUTH, rel=0.03, abs=0)


def test_only_the_parameter_without_effect_is_named_and_it_stays_put(result):
    assert result["undetermined"] == [UNSEEN]
    assert result["parameters"][-1]["value"] == pytest.approx(PUBLISHED[UNSEEN], rel=0.05)


def test_errors_fall_to_the_noise_on_the_held_out_log_too(result):
    assert [each["held_out"] for each in result["logs"]] == [False, False, False, True]
    for each in result["logs"]:
        assert each["voltage_rmse_before_mv"] > 30
        assert each["voltage_rmse_mv"] < 1.5
        assert each["temperature_rmse_k"] < 0.1


def test_the_saved_cell_records_its_data(result):
    cell = sj.load_cell(result["out"])
    assert cell.contact_resistance == pytest.approx(TRUTH["contact_resistance"], rel=0.03)
    assert (cell.provenance.name, cell.provenance.current_range) == ("lgm50-fitted", (-7, 0))
    assert cell.provenance.temperature_range[0] == pytest.approx(283.15, abs=0.2)
    assert cell.provenance.description.endswith("Fitted to 3 logs. Us.")
    assert Path(result["out"]).with_name("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("0,0,\n9,1,", [], "no voltage"),
        ("0,0,3.7\n9,0,3.7", [], "only rest"),
        ("0,0,3.7\n9,1,3.8", ["--parameter", "anode.difusivity"], "Did you mean anode.diffusivity"),
        ("0,0,3.7\n9,1,3.8", ["--parameter", "lithium=2:1"], "LOW:HIGH"),
        ("0,0,3.7\n9,1,3.8", ["--hold-out", "log.csv"], "no log to fit"),
    ],
)
def test_a_fit_that_cannot_work_is_refused(spmet, tmp_path, monkeypatch, text, more, message):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(f"t/s,I/A,U/V\n{text}")
    outcome = spmet("fit", "log.csv", "--out", "cell.json", *more)
    assert (outcome.code, Path("cell.json").exists()) == (2, False)
    assert message in outcome.stderr


@pytest.mark.slow
def test_storage_conditions_that_were_held_out_are_predicted(spmet, shared_data, tmp_path):
    tables = sorted((shared_data / "lgm50").glob("calendar_*.csv"))
    held = "--hold-out", "25C", "--hold-out", "45C:10%"
    done = spmet(
        "fit", *tables, *held, "--out", tmp_path / "cell.json", "--plot", tmp_path / "fit.png", "--json"
    )
    [unseen] = [each for each in done.json["storage"] if each["held_out"] and each["quantity"] == "capacity"]
    assert unseen["tests"] == 14
    assert unseen["rmse_points"] < 1.5 < unseen["rmse_before_points"]
    assert {"solvent_sei", "anode_loss"} < set(sj.load_cell(tmp_path / "cell.json").mechanisms)
    assert (tmp_path / "fit.png").is_file()


def test_storage_tables_do_not_mix_with_logs_or_with_conditions_they_lack(spmet, tmp_path):
    table, log, out = tmp_path / "storage.csv", tmp_path / "log.csv", ("--out", tmp_path / "cell.json")
    table.write_text("T [C],SOC [%],Days,Capacity\n25,50,0,5\n25,50,90,4.9\n")
    log.write_text("Time [s],Current [A]\n0,1\n1,1\n")
    assert "Fit the logs first" in spmet("fit", table, log, *out).stderr
    assert "no storage test was kept at that" in spmet("fit", table, "--hold-out", "60%", *out).stderr
    assert "no storage test to fit" in spmet("fit", table, "--hold-out", "50%", *out).stderr
    assert spmet("inspect", table, "--json").json["series"][0]["last_loss"] == pytest.approx(0.02)


# Files with many tests are run first, and this one takes too long to be left until last.
@pytest.mark.slow
def test_fitting_the_ten_logs_afresh_brings_each_within_the_aim(shared_data):
    logs = [sj.read_log(path) for path in sorted(shared_data.glob("lgm50/LGM50_*.csv"))]
    done = sj.fit(sj.load_cell("lgm50"), logs)
    assert max(rms(each.after.voltage_error) for each in done.comparisons) < 0.03
