import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.maps import check, optimise


def level(path, amperes):
    sj.save_map(sj.ChargeMap([0.0, 0.5, 0.55], [298.15], [1.0], np.reshape(amperes, (3, 1, 1))), path)
    return path


def test_a_map_is_safe_and_brisk_and_one_with_more_current_is_not(spmet, tmp_path, monkeypatch):
    monkeypatch.setattr(optimise, "_UPDATES", 120)
    monkeypatch.setattr(optimise, "_TRIALS", 3)
    out, plot = tmp_path / "map.csv", tmp_path / "map.png"
    made = spmet("map", "--grid", "7x6x2", "--out", out, "--plot", plot, "--json")
    assert (made.code, made.json["cells_harmed"]) == (0, 0)
    assert made.json["min_anode_potential_mv"] > 0
    minutes = {(each["ambient_c"], each["health"]): each["minutes"] for each in made.json["times"]}
    assert 34 < minutes[25, 1] < 55 < minutes[10, 1] < minutes[10, 0.8]
    assert plot.stat().st_size > 5000

    table = sj.read_map(out)
    assert table.amperes.shape == (7, 6, 2)
    assert table.current(0.5, 272.0) == table.current(0.5, 317.0) == table.current(0.98, 298.0) == 0
    table.amperes[1, 1] *= 3
    sj.save_map(table, out)
    checked = spmet("map", "--check", out, "--out", tmp_path / "map.h", "--json")
    assert checked.code == 3
    assert "plating" in checked.json["broken_limits"]
    assert (table.levels[1], 0) in [(each["level"], each["temperature_c"]) for each in checked.json["blamed"]]
    assert f"{checked.json['cells_harmed']} of 256 varied cells passed" in (tmp_path / "map.h").read_text()


def test_tiers_fall_with_the_voltage_and_no_cell_leaps_past_the_limit(spmet, tmp_path, monkeypatch):
    monkeypatch.setattr(optimise, "_UPDATES", 120)
    monkeypatch.setattr(optimise, "_TRIALS", 2)
    made = spmet("map", "--by", "voltage", "--grid", "7x6x2", "--out", tmp_path / "map.csv", "--json").json
    assert made["max_voltage_v"] < 4.2
    assert {(each["ambient_c"], each["health"]): each["minutes"] for each in made["times"]}[25, 1] < 150
    table = sj.read_map(tmp_path / "map.csv")
    assert (table.amperes.shape, made["ignored_limits"]) == ((7, 6, 2), [])
    assert np.diff(table.amperes[1:], axis=0).max() <= 0
    assert table.current(0.0, 298.0) == table.current(np.nan, 298.0) == 0 < table.current(2.5, 298.0)


@pytest.mark.parametrize(
    ("celsius", "amperes", "ignored"),
    [
        ([0, 40], [1, 1], ["min_temperature", "max_temperature"]),
        ([-20, -1, 25, 45, 60], [1, 0, 1, 0, 1], ["min_temperature", "max_temperature"]),
        ([0, 25, 50], [0, 20, 0], ["max_temperature", "max_current"]),
        ([0, 25, 45], [0, 1, 0], []),
    ],
)
def test_a_table_that_charges_beyond_the_limits_is_found_out(celsius, amperes, ignored):
    table = sj.ChargeMap(np.zeros(1), np.add(celsius, 273.15), np.ones(1), np.reshape(amperes, (1, -1, 1)))
    assert check.ignored_limits(sj.load_cell("lgm50"), table) == ignored


def test_a_charge_by_a_map_says_where_it_is_slow_and_where_it_plates(spmet, tmp_path):
    request = "charge", "--deadline", "3h", "--start", "10%", "--map"
    gentle = spmet(*request, level(tmp_path / "gentle.csv", [2.0] * 3), "--json")
    assert (gentle.code, gentle.json["method"]) == (0, "map")
    assert gentle.json["final_soc"] == pytest.approx(0.8, abs=1e-4)
    seconds = 0.1 * float(sj.capacity(sj.load_cell("lgm50"))) / 2.0
    assert [each["time_s"] for each in gentle.json["bands"]] == pytest.approx([seconds] * 7, rel=0.01)

    harsh = spmet(*request, level(tmp_path / "harsh.csv", [2.0, 2.0, 7.0]))
    findings = {line[:10]: line for line in harsh.stdout.splitlines()}
    assert harsh.code == 3
    assert "slow, by" in findings["20% to 30%"]
    assert "plates" in findings["70% to 80%"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["map", "--grid", "21x11"], "three whole numbers"),
        (["map", "--grid", "2x11x3"], "cannot have 2 levels"),
        (["map", "--grid", "21x11x900"], "cannot have 900 healths"),
        (["map", "--check", "map.csv", "--by", "voltage"], "takes the map as it is"),
        (["map", "--out", "map.fmu"], "cannot be written as .fmu"),
        (["charge", "--deadline", "1h", "--map", "map.csv", "--method", "cc"], "both choose"),
    ],
)
def test_mistakes_are_refused(spmet, arguments, message):
    refused = spmet(*arguments)
    assert refused.code == 2
    assert message in refused.stderr
