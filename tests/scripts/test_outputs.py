"""No output replaces an input or another output, and any other file in its way is kept."""

import os
import shutil
from pathlib import Path

import pytest

from spmet_jax.formats import cyclers
from spmet_scripts import own_files, runtime

CHARGE = "charge --deadline 10min --start 20% --target 30% --method cc"
LOG = "Time [s],Current [A],Voltage [V]\n0,0,3.7\n10,-3,3.6\n310,0,3.65\n"
TESTS = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run1.csv", "run2.csv", "log.txt", "log.svg"):
        Path(name).write_text(LOG)
    shutil.copytree(TESTS / "agents/job/format-1", "run")
    shutil.copytree(TESTS / "planning/format-1", ".", dirs_exist_ok=True)
    Path("day.toml").write_text('target = "90%"\n')
    Path("link.csv").symlink_to("run1.csv")
    Path("twin.csv").hardlink_to("run1.csv")
    Path("here").symlink_to(".")


def contents():
    files = (Path(folder, name) for folder, _, names in os.walk(".") for name in names)
    return {str(file): file.read_bytes() for file in files if file.is_file()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit --parameter contact_resistance --out run1.csv run2.csv", "seems to hold measurements"),
        ("fit --out log.txt run2.csv", "seems to hold measurements"),
        ("fit run2.csv --hold-out run1.csv --out run1.csv", "also an input"),
        ("fit run2.csv --cell own.cell.json --out own.cell.json", "also an input"),
        ("fit log.svg --out cell.json --plot log.svg", "also an input"),
        ("fit run1.csv --out same.png --plot same.png", "--out and --plot both name"),
        ("charge --deadline 1h --policy run --out run/policy.npz", "also an input"),
        (f"{CHARGE} --out same.png --plot same.png", "--out and --plot both name"),
        (f"{CHARGE} --out same.png --plot here/same.png", "--out and --plot both name"),
        (f"{CHARGE} --out a.png/plan.csv --plot a.png", "needs as a folder"),
        (f"{CHARGE} --out {'n' * 252}.csv", "at most 255 bytes"),
        (f"fit {'n' * 252}.csv --out cell.json", "cannot be read"),
        ("simulate run1.csv --out link.csv", "also an input"),
        ("simulate link.csv --out twin.csv", "also an input"),
        ("simulate run1.csv --out new/../run1.csv", "also an input"),
        ("simulate log.svg --plot log.svg", "also an input"),
        ("simulate own.csv --out own.cell.json", "also an input"),
        ("verify log.svg --plot log.svg", "also an input"),
        ("export own.csv --out own.cell.json", "also an input"),
        ("export own.csv --cell lgm50 --out own.cell.json", "also an input"),
        ("export run --out run/metrics.jsonl", "also an input"),
        ("inspect run1.csv --out here/run1.csv", "also an input"),
        ("inspect own.cell.json --out own.cell.json", "also an input"),
        ("evaluate run --out run/policy.npz", "also an input"),
        ("evaluate run --out run/run.json", "also an input"),
        ("life --routine day.toml --out day.toml", "also an input"),
        ("life --policy run --out run/policy.npz", "also an input"),
        ("life --out same.svg --plot same.svg", "--out and --plot both name"),
        ("train --from run/policy.npz --out run", "also an input"),
        ("train --from default --logs run2.csv --out run1.csv", "not a folder"),
    ],
)
def test_a_clash_is_refused_and_nothing_changes(spmet, command, message):
    before = contents()
    run = spmet(*command.split())
    assert run.code == 2
    assert message in run.stderr
    assert contents() == before


@pytest.mark.parametrize(
    "command", [f"{CHARGE} --out a.png --plot a.png", "export own.csv --out own.cell.json"]
)
def test_the_refusal_comes_before_jax_is_started(spmet, monkeypatch, command):
    monkeypatch.setattr(runtime, "configure", pytest.fail)
    assert spmet(*command.split()).code == 2


def test_a_plans_cell_gives_way_to_the_input_of_that_name(spmet):
    shutil.copy("own.cell.json", "nmc.cell.json")
    for _ in range(2):
        run = spmet(*f"{CHARGE} --cell nmc.cell.json --max-voltage 4.1V --out nmc.csv --json".split())
        assert "saved as nmc-2.cell.json" in run.json["warnings"][-1]
    assert Path("nmc.cell.json").read_bytes() == Path("own.cell.json").read_bytes()
    assert spmet("simulate", "nmc.csv", "--json").json["voltage_rmse_mv"] < 0.02
    assert not list(Path().glob("*.bak"))


@pytest.mark.parametrize(
    ("command", "other", "name"),
    [
        (f"{CHARGE} --out a.csv", "--ambient 30C", "a.csv"),
        (f"{CHARGE} --cell own.cell.json --out a.csv", "--max-voltage 4.1V", "a.cell.json"),
        ("simulate run1.csv --out a.csv", "--ambient 30C", "a.csv"),
        ("simulate run1.csv --plot a.png", "--ambient 30C", "a.png"),
        ("simulate run1.csv --plot a.svg", "--ambient 30C", "a.svg"),
        ("simulate run1.csv --plot a.pdf", "--ambient 30C", "a.pdf"),
        ("export built-in.csv --out a.csv", "--ambient 25C", "a.csv"),
        ("export built-in.csv --out a.txt", "", "a.txt"),
        ("inspect run1.csv --out a.csv", "", "a.csv"),
    ],
)
def test_a_command_keeps_another_file_and_replaces_its_own(spmet, command, other, name):
    Path(name).write_text("precious")
    Path(f"{name}.bak").write_text("older")
    told = spmet(*command.split(), "--json").json["warnings"]
    assert any(f"kept as {name}.2.bak" in warning for warning in told)
    assert not any("kept as" in each for each in spmet(*f"{command} {other} --json".split()).json["warnings"])
    kept = {file.name: file.read_text() for file in Path().glob("*.bak")}
    assert kept == {f"{name}.bak": "older", f"{name}.2.bak": "precious"}


def test_a_cell_that_we_saved_is_replaced_and_one_that_we_did_not_is_kept(spmet):
    Path("a.json").write_text('{"Header": {"BPX": "1.1.0"}}')
    for cell in ("lgm50", "lco"):
        spmet("inspect", cell, "--out", "a.json")
    assert [file.read_text() for file in Path().glob("*.bak")] == ['{"Header": {"BPX": "1.1.0"}}']


def test_one_kind_of_our_files_does_not_replace_another(spmet):
    plan = Path("own.csv").read_bytes()
    spmet("simulate", "run1.csv", "--out", "own.csv")
    assert Path("own.csv.bak").read_bytes() == plan


def test_a_command_that_writes_nothing_leaves_the_file_where_it_is(spmet):
    before = contents()
    run = spmet("export", "built-in.csv", "--ambient=-5C", "--out", "log.txt")
    assert (run.code, contents()) == (3, before)


@pytest.mark.parametrize(("ending", "form"), cyclers.SUFFIXES.items())
def test_each_form_of_protocol_is_known_again(ending, form):
    pytest.importorskip("aurora_unicycler")
    Path(f"a{ending}").write_bytes(cyclers.render(cyclers.Recipe("a", [(0, 9), (0.5, 60)], 2.5, 4.2), form))
    assert own_files.is_protocol(Path(f"a{ending}"))
    assert not own_files.is_protocol(Path("log.txt"))


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("name", ["caf\udce9.csv", "電池.csv", "bell\a.csv"], ids=ascii)
def test_a_log_of_any_name_gets_its_figure(spmet, name):
    Path(name).write_text(LOG)
    assert spmet("simulate", name, "--plot", "f.png").code == 0
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
