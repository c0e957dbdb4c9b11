"""A plan knows its cell and its length, in every command that opens one."""

import dataclasses
import json
import shutil
from pathlib import Path

import pytest

import spmet_jax as sj
from spmet_jax.formats import atomic

CHARGE = ("charge", "--deadline", "10min", "--start", "20%", "--target", "30%", "--method", "cc")
COMMANDS = ("verify", "export", "simulate")
# From release 0.1.0: `spmet charge --deadline 30s --start 20% --target 20.5% --method cc --ambient 30C`,
# with `--health 90% --max-voltage 4.1V`, and with an lgm50 that has a contact resistance of 4 mΩ.
FORMAT_1 = Path(__file__).parents[1] / "planning" / "format-1"
# The first of those with `--min-temperature 5C`, written by commit 5eef805.
FORMAT_2 = FORMAT_1.with_name("format-2")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cell_file(name, resistance):
    cell = dataclasses.replace(sj.load_cell("lgm50"), contact_resistance=resistance)
    with pytest.warns(sj.ModelWarning, match="PyBaMM"):
        sj.save_cell(cell, name)
    return name


def assert_replays(spmet, plan):
    """Only the plan's own cell gives the plan's own voltage."""
    result = spmet("simulate", plan, "--json").json
    assert result["voltage_rmse_mv"] < 0.02
    assert result["warnings"] == []
    return result


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:60], "cut short at its end: it has 60 of its 121 rows"),
        (lambda rows: rows[:-1], "cut short at its end"),
        (lambda rows: [*rows[:-1], rows[-1][:6]], "cut short at its end"),
        (lambda rows: rows[1:], "cut short at its start"),
        (lambda rows: rows[5:-5], "cut short at its start and at its end"),
        (lambda rows: rows[:40] + rows[41:], "cut short in the middle"),
        (lambda rows: [*rows, "605" + rows[-1][3:]], "rows added"),
        (lambda rows: [*rows[:-1], "900" + rows[-1][3:]], "a plan for 600 s, but its times span 900 s"),
    ],
)
def test_a_plan_that_is_not_whole_is_refused(spmet, command, edit, message):
    spmet(*CHARGE, "--out", "plan.csv")
    headings, *rows = Path("plan.csv").read_text().splitlines()
    Path("cut.csv").write_text("\n".join([headings, *edit(rows)]))
    run = spmet(command, "cut.csv")
    assert run.code == 2
    assert message in run.stderr


def test_part_of_a_plan_can_be_made_a_bare_profile(spmet):
    spmet(*CHARGE, "--out", "plan.csv")
    Path("half.csv").write_text("\n".join(Path("plan.csv").read_text().splitlines()[:61]))
    spmet("inspect", "half.csv", "--out", "bare.csv")
    assert spmet("simulate", "bare.csv", "--start", "20%", "--json").json["duration_s"] == 295


@pytest.mark.parametrize("command", COMMANDS)
def test_a_changed_cell_file_is_refused(spmet, command):
    spmet(*CHARGE, "--cell", cell_file("a.json", 0.004), "--out", "own.csv")
    shutil.copy(cell_file("b.json", 0.0041), "own.cell.json")
    run = spmet(command, "own.csv")
    assert run.code == 2
    assert "cell file own.cell.json has changed" in run.stderr
    assert spmet("simulate", "own.csv", "--cell", "own.cell.json").code == 0


@pytest.mark.parametrize("digits", ["{:.7g}", "{:.3g}", "{:.2E}", "{:.3f}"])
def test_saving_both_files_again_is_not_damage(spmet, digits):
    spmet(*CHARGE, "--cell", cell_file("a.json", 0.004), "--out", "電池.csv")
    cell, plan = Path("電池.cell.json"), Path("電池.csv")

    def number(text):
        return int(float(text)) if float(text).is_integer() else float(text)

    document = json.loads(cell.read_text(), parse_float=number)
    document["Header"]["Description"] = "Checked at 25 °C"
    cell.write_text(json.dumps(document, indent="\t", sort_keys=True), encoding="utf-16", newline="\r\n")
    headings, *rows = (line.split(",") for line in plan.read_text(encoding="utf-8").splitlines())
    rows = [[digits.format(float(field)).replace(".", ",") for field in row] for row in rows]
    plan.write_bytes("\r\n".join(map(";".join, [headings, *rows])).encode("cp1252", errors="replace"))
    result = spmet("simulate", plan, "--json").json
    assert (result["cell"], result["warnings"]) == (cell.name, [])
    assert result["final_soc"] == pytest.approx(0.3, abs=1e-3)


def test_simulate_runs_the_recorded_cell_and_health_unless_overruled(spmet):
    spmet(*CHARGE, "--cell", "lco", "--out", "lco.csv")
    result = assert_replays(spmet, "lco.csv")
    assert (result["cell"], result["final_soc"]) == ("lco", pytest.approx(0.3, abs=1e-4))
    assert spmet("simulate", "lco.csv", "--cell", "lgm50", "--json").json["voltage_rmse_mv"] > 100

    spmet(*CHARGE, "--health", "80%", "--out", "worn.csv")
    result = assert_replays(spmet, "worn.csv")
    assert (result["health"], result["final_soc"]) == pytest.approx((0.8, 0.3), abs=1e-4)
    moved = spmet("simulate", "worn.csv", "--start", "50%", "--json").json
    assert moved["final_soc"] == pytest.approx(0.6, abs=1e-4)


def test_simulate_runs_the_recorded_model_unless_overruled(spmet):
    spmet(*CHARGE, "--out", "plan.csv")
    Path("plan.csv").write_text(Path("plan.csv").read_text().replace("Weight on sei", "Planned on Circuit"))
    assert "planned on Circuit" in spmet("simulate", "plan.csv").stderr
    assert spmet("simulate", "plan.csv", "--model", "spme").code == 0


@pytest.mark.parametrize(
    "names",
    [
        ("n" * 80 + ".csv", "n" * 79 + "m.csv"),
        ("n" * 250 + "1.csv", "n" * 250 + "2.csv"),
        ("電池" * 40 + ".csv", "電池" * 40 + "2.csv"),
        ("caf\udce9.csv", "caf\udce8.csv"),
        ("my plan.csv", "my_plan.csv"),
        ("plan.csv", "plan.txt"),
    ],
    ids=["80 letters", "255 bytes", "Japanese", "Latin-1", "space", "ending"],
)
def test_plans_of_any_names_each_keep_their_own_cell(spmet, names):
    cells = cell_file("a.json", 0.004), cell_file("b.json", 0.008)
    for name, cell in [*zip(names, cells, strict=True)] * 2:
        assert spmet(*CHARGE, "--cell", cell, "--out", name).code == 0
    for name in names:
        assert_replays(spmet, name)
    assert len(list(Path().iterdir())) == 6


def test_a_plan_that_was_set_aside_keeps_its_cell(spmet):
    spmet(*CHARGE, "--cell", cell_file("a.json", 0.004), "--out", "plan.csv")
    Path("plan.csv").rename("old.csv")
    run = spmet(*CHARGE, "--cell", cell_file("b.json", 0.008), "--out", "plan.csv", "--json")
    assert "saved as plan-2.cell.json" in run.json["warnings"][0]
    assert_replays(spmet, "old.csv")
    assert_replays(spmet, "plan.csv")


def test_a_plan_and_its_cell_can_be_renamed_together_or_linked_to(spmet):
    spmet(*CHARGE, "--cell", cell_file("a.json", 0.004), "--out", "plans/plan.csv")
    Path("link.csv").symlink_to("plans/plan.csv")
    assert_replays(spmet, "link.csv")
    for ending in (".csv", ".cell.json"):
        Path(f"plans/plan{ending}").rename(f"new{ending}")
    assert_replays(spmet, "new.csv")


def test_plans_of_format_1_open_whole(spmet):
    assert assert_replays(spmet, FORMAT_1 / "own.csv")["cell"] == "own.cell.json"
    assert assert_replays(spmet, FORMAT_1 / "built-in.csv")["health"] == 0.9
    result = spmet("export", FORMAT_1 / "built-in.csv", "--json").json
    assert (result["deadline_s"], result["ambient_temperature_c"], result["warnings"]) == (30, 30, [])
    limits = result["limits"]
    assert (limits["max_voltage_v"], limits["min_core_temperature_c"]) == pytest.approx((4.1, 0))


def test_a_plan_of_format_2_opens_whole(spmet):
    assert assert_replays(spmet, FORMAT_2 / "built-in.csv")["health"] == 0.9
    result = spmet("export", FORMAT_2 / "built-in.csv", "--json").json
    assert (result["start_temperature_c"], result["ride"], result["reserve"]) == (30, None, None)
    assert (result["limits"]["min_core_temperature_c"], result["warnings"]) == (5, [])


def test_a_plan_keeps_its_reserve_and_its_start_through_an_export(spmet):
    more = "--reserve", "28% by 5min", "--after", "1C for 10min", "--cell-temperature", "35C"
    planned = spmet(*CHARGE, *more, "--out", "plan.csv", "--json").json
    assert Path("plan.csv").read_text().endswith(",3\n")
    spmet("export", "plan.csv", "--out", "steps.csv")
    result = spmet("export", "steps.csv", "--json").json
    for key in "reserve", "ride", "start_soc", "start_temperature_c", "sei_loss_mah", "reserve_soc":
        assert result[key] == pytest.approx(planned[key], rel=1e-4)
    assert "follows a ride" in spmet("simulate", "plan.csv").stderr
    Path("plan.csv").write_text(Path("plan.csv").read_text().replace(",0.28,300,", ",0.28,900,"))
    assert "reserve of 0.28 by 900 s" in spmet("export", "plan.csv").stderr


def test_a_plan_of_format_1_with_a_long_name_finds_its_cell(spmet):
    name = "n" * 90 + ".cell.json"
    Path("plan.csv").write_text((FORMAT_1 / "own.csv").read_text().replace("own.cell.json", name))
    shutil.copy(FORMAT_1 / "own.cell.json", name)
    assert_replays(spmet, "plan.csv")


def test_a_gap_in_a_plan_of_format_1_is_warned_of(spmet):
    lines = (FORMAT_1 / "built-in.csv").read_text().splitlines()
    Path("gap.csv").write_text("\n".join(lines[:3] + lines[5:]))
    assert "no row for 15 s, from 5 s on" in spmet("simulate", "gap.csv", "--json").json["warnings"][0]
    Path("late.csv").write_text("\n".join(lines[:1] + lines[2:]))
    assert "cut short at its start" in spmet("simulate", "late.csv", "--json").json["warnings"][0]


def test_currents_that_miss_the_recorded_charge_are_warned_of(spmet):
    spmet(*CHARGE, "--out", "plan.csv")
    Path("plan.csv").write_text(Path("plan.csv").read_text().replace(",2.98", ",1.48"))
    assert "planned to add 10.0% of charge, but now adds 5.0%" in spmet("export", "plan.csv").stderr


def test_a_full_disk_leaves_a_plan_and_its_cell_as_they_were(spmet, monkeypatch):
    first, second = cell_file("a.json", 0.004), cell_file("b.json", 0.008)
    assert spmet(*CHARGE, "--cell", first, "--out", "plan.csv").code == 0
    before, write = {path: path.read_bytes() for path in Path().iterdir()}, atomic._write_draft

    def until_full(draft, target, data):
        if target.name == "plan.csv":
            raise OSError(28, "No space left on device")
        write(draft, target, data)

    monkeypatch.setattr(atomic, "_write_draft", until_full)
    assert spmet(*CHARGE, "--cell", second, "--out", "plan.csv").code == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_freezing_air_is_not_minus_zero(spmet):
    assert " at 0 °C" in spmet(*CHARGE, "--ambient", "0C").stdout
