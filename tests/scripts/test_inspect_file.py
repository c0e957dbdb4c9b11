import subprocess
import sys
from pathlib import Path

import pytest

import spmet_jax as sj
from spmet_scripts import inspect_file

LOG = "Test (Min);mAmps;Volts\n5;500;3,5\n35;-2000;3,3\n50;0;3,2\n"


def test_a_log_is_summarised_and_can_be_saved_clean(spmet, tmp_path):
    (tmp_path / "log.txt").write_text(LOG)
    result = spmet("inspect", tmp_path / "log.txt", "--json", "--out", tmp_path / "clean.csv").json
    expected = {"rows": 3, "duration_s": 2700, "max_current_a": 2, "max_voltage_v": 3.5, "discharged_ah": 0.5}
    assert {key: result[key] for key in expected} == expected
    assert result["columns"]["time"] == {"column": "Test (Min)", "unit": "min"}
    assert (tmp_path / "clean.csv").read_text().splitlines()[2] == "1800,-2,3.3"


def test_the_script_is_the_same_program(spmet, tmp_path):
    (tmp_path / "log.txt").write_text(LOG)
    script = [sys.executable, inspect_file.__file__, tmp_path / "log.txt"]
    printed = subprocess.run(script, capture_output=True, encoding="utf-8", check=True).stdout
    assert printed == spmet("inspect", tmp_path / "log.txt").stdout
    assert "3 rows over 45 min" in printed


def test_a_cell_is_known_by_name_or_by_content(spmet, tmp_path):
    assert "4.982 Ah" in spmet("inspect", "lgm50", "--out", tmp_path / "cell.txt").stdout
    result = spmet("inspect", tmp_path / "cell.txt", "--json").json
    assert (result["kind"], result["capacity_ah"]) == ("cell", pytest.approx(4.982, abs=1e-3))
    assert result["parameters"]["anode.diffusivity"] == sj.load_cell("lgm50").anode.diffusivity


def test_a_missing_file_is_refused(spmet):
    assert "does not exist" in spmet("inspect", Path("absent.csv"), "--json").json["error"]
