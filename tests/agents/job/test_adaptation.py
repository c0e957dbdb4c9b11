"""`spmet train --from RUN --logs`. How good the result is in a DFN is a benchmark's business."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import adaptation_config, load_policy, open_run
from spmet_jax.cells.ageing import Ageing
from spmet_jax.cells.variation import Variation
from spmet_jax.control.population import individual
from spmet_jax.formats import bdf
from tests.agents.job import stand_ins

STORED = Path(__file__).with_name("format-1")
CURRENTS = np.repeat([0.0, 6.0, 0.0, 3.0, 0.0], [4, 200, 40, 200, 40])


@pytest.fixture(scope="module")
def slow_cell():
    return individual(load_policy(STORED).cell, Ageing(lithium_loss=0.1), Variation(anode_reaction=0.6))


def write_log(path, cell, soc=0.1, change=lambda columns: columns):
    now = sj.simulate(cell, sj.equilibrium(cell, soc=soc), CURRENTS, 5.0).onset
    noise = np.random.default_rng(0).normal(0, 0.001, len(CURRENTS))
    columns = {
        bdf.TIME: now.time,
        bdf.CURRENT: CURRENTS,
        bdf.VOLTAGE: np.asarray(now.voltage) + noise,
        bdf.SURFACE_TEMPERATURE: np.asarray(now.can_temperature) - 273.15,
    }
    bdf.write_bdf(path, change(columns))
    return path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_policy_is_adapted_to_its_logs_and_the_source_is_only_read(spmet, slow_cell, tmp_path, monkeypatch):
    stand_ins.install(monkeypatch, physics=False)
    source, out = shutil.copytree(STORED, tmp_path / "source"), tmp_path / "adapted"
    before = contents(source)
    logs = [write_log(tmp_path / f"{soc}.csv", slow_cell, soc) for soc in (0.05, 0.15)]
    command = ("train", "--from", source, "--logs", *logs, "--out", out, "--no-report", "--json")
    done = spmet(*command)
    assert done.code == 0, done.stderr
    assert contents(source) == before

    policy = load_policy(out)
    assert sj.capacity(policy.cell) == pytest.approx(float(sj.capacity(slow_cell)), rel=0.02)
    assert (
        0.75 < policy.cell.anode.reaction_rate / slow_cell.anode.reaction_rate < 1
    )  # it errs to the safe side
    assert policy.was_trained_for(sj.load_cell(out / "cell.json"))
    assert open_run(out).config.task.decisions == open_run(source).config.task.decisions
    assert not np.array_equal(
        policy.actor.body.last.kernel[...], load_policy(source).actor.body.last.kernel[...]
    )
    assert "already finished" in spmet(*command).stderr

    # Half the capacity, at the same voltages: no one cell gives both logs.
    other = write_log(tmp_path / "other.csv", slow_cell, change=lambda c: c | {bdf.CURRENT: CURRENTS / 2})
    refused = spmet("train", "--from", source, "--logs", logs[0], other, "--out", tmp_path / "mixed")
    assert (refused.code, (tmp_path / "mixed").exists()) == (2, False)
    assert "does not suit the policy" in refused.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c | {bdf.CURRENT: 0.0, bdf.VOLTAGE: 3.6}, "holds no charge"),
        (lambda c: c | {bdf.CURRENT: -CURRENTS, bdf.VOLTAGE: 7.3 - c[bdf.VOLTAGE]}, "holds no charge"),
        (lambda c: c | {bdf.VOLTAGE: c[bdf.VOLTAGE] - 1.4}, "another cell's voltage range"),
        # As flat as an LFP cell's, and inside this cell's range.
        (lambda c: c | {bdf.VOLTAGE: 3.2 + (c[bdf.VOLTAGE] - 3.3) / 3}, "another cell's voltage range"),
        (lambda c: {key: c[key] for key in (bdf.TIME, bdf.CURRENT)}, "has no voltage"),
    ],
)
def test_a_log_that_does_not_suit_is_refused_by_name(spmet, slow_cell, tmp_path, change, message):
    good, bad = (
        write_log(tmp_path / "a.csv", slow_cell),
        write_log(tmp_path / "b.csv", slow_cell, change=change),
    )
    done = spmet("train", "--from", STORED, "--logs", good, bad, "--out", tmp_path / "run")
    assert done.code == 2
    assert f"b.csv {message}" in done.stderr or f"b.csv has {message}" in done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("inside", ["", "adapted"])
def test_the_source_run_cannot_be_the_output(spmet, slow_cell, tmp_path, inside):
    source = shutil.copytree(STORED, tmp_path / "source")
    before, log = contents(source), write_log(tmp_path / "a.csv", slow_cell)
    done = spmet("train", "--from", source, "--logs", log, "--out", source / inside)
    assert done.code == 2
    assert "would change the run" in done.stderr
    assert contents(source) == before


def test_the_task_is_the_sources_under_any_preset_and_a_file_overrides_it(tmp_path):
    (tmp_path / "job.toml").write_text("[task.ranges]\nambient = '20C'\n")
    config, task = adaptation_config("default", "quick", tmp_path / "job.toml"), load_policy().charger.task
    ranges = task.ranges.model_copy(update={"health": (0.97, 1.0), "ambient": (293.15, 293.15)})
    assert config.task == task.model_copy(update={"ranges": ranges})
    assert config.sac.iterations == 10


def test_a_folder_in_use_is_refused_before_the_fit(spmet, slow_cell, tmp_path):
    done = spmet(
        "train", "--from", STORED, "--logs", write_log(tmp_path / "a.csv", slow_cell), "--out", tmp_path
    )
    assert done.code == 2
    assert "is not a run" in done.stderr
    assert "Fitting" not in done.stderr
