import csv

import pytest

from spmet_scripts import own_files


@pytest.mark.slow
def test_the_default_study_keeps_both_older_laws_in_its_files(spmet, tmp_path):
    files = "--out", tmp_path / "life.csv", "--plot", tmp_path / "life.png"
    # With no spread, the fleet's one cell is the typical cell, of which the interval is taken.
    (tmp_path / "day.toml").write_text('[spread]\ntemperature_k = 0\nuse = "0%"\nageing = 1')
    done = spmet("life", "--routine", tmp_path / "day.toml", "--cells", 1, "--days", 100, *files, "--json")
    assert done.code == 0
    calibrated, paper, cycled = done.json["studies"].values()
    low, high = cycled["delayed"]["life_gained_interval_90"]["at-once"]
    assert 0 < low < done.json["sources_of_gain"]["lgm50t"]["timing"]["gain"] < high
    assert list(paper) == ["cc", "cccv", "wait-cc", "at-once", "policy"]
    assert calibrated["policy"]["life_gained"]["at-once"] > paper["policy"]["life_gained"]["at-once"] > 0
    assert calibrated["cc"]["days_to_80"]["median"] > 1000
    assert paper["cc"]["days_to_80"]["median"] is None
    rows = list(csv.DictReader((tmp_path / "life.csv").read_text().splitlines()))
    [last] = [row for row in rows if (row["Study"], row["Method"], row["Time / d"]) == ("lgm50", "cc", "100")]
    assert float(last["Health median / 1"]) == pytest.approx(paper["cc"]["health"]["median"], abs=1e-6)
    assert own_files.is_life_curves(tmp_path / "life.csv")
    assert (tmp_path / "life.png").read_bytes().startswith(b"\x89PNG")


def test_a_policy_for_another_cell_is_refused(spmet):
    done = spmet("life", "--cell", "lco", "--policy", "default")
    assert done.code == 2
    assert "trained for the cell lgm50" in done.stderr
