"""`spmet train` and `spmet export` of a policy. Jobs as real processes are in tests/agents/job."""

import shutil
import subprocess
from pathlib import Path

import jax
import pytest

from spmet_agents.evaluation import report as reporting
from spmet_agents.evaluation.results import EvaluationReport
from spmet_agents.job import trainer, training
from spmet_scripts import own_files

ROOT = Path(__file__).parents[2]
STORED, TINY = ROOT / "tests/agents/job/format-1", ROOT / "tests/agents/job/tiny.toml"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "--preset", "huge"], "Choose one of"),
        (["train", "--cell", "nothing"], "no cell named"),
        (["train", "--seeds", "0"], "1 to 1000"),
        (["train", "--checkpoint-every", "5"], "--checkpoint-every"),
        (["train", "--from", "nowhere"], "does not exist"),
        (["train", "--out", "gs://bucket/run"], "names a bucket"),
        (["train", "--out", "run", "--devices", "999"], "Ask for fewer"),
        (["train", "--processes", "2"], "Give all three"),
        (["train", "--logs", "a.csv"], "Name one with --from"),
        (["train", "--from", "default", "--logs", "a.csv"], "a.csv"),
        (["train", "--from", "default", "a.csv"], "write --logs before it"),
        (["train", "--unit", "time=min"], "are for --logs"),
        (["export", STORED], "--out charger.c, charger.fmu or controller.jax"),
        (["export", STORED, "--out", "steps.csv"], "cannot be written as .csv"),
        (["export", STORED, "--out", "c.jax", "--steps", "3"], "only --out and --json"),
        (["export", ".", "--out", "c.jax"], "holds no policy.npz"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(spmet, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = spmet(*arguments)
    assert outcome.code == 2
    assert message in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_a_missing_report_is_written_by_the_next_call_and_only_then(spmet, tmp_path, monkeypatch):
    run, calls = shutil.copytree(STORED, tmp_path / "run"), []

    def report(policies, histories, on_fleet, config, page, progress):
        calls.append((list(policies), on_fleet))
        page.write_text("")
        return EvaluationReport(report=page)

    monkeypatch.setattr(reporting, "run_fleet", lambda *_, together: together and "the fleet's results")
    monkeypatch.setattr(reporting, "report", report)
    monkeypatch.setattr(training, "train", lambda *_, **__: training.run_folder.open_run(run))
    command = ("train", "--config", TINY, "--out", run, "--json")
    assert spmet(*command, "--no-report").json["report"] is None
    for _ in range(2):
        assert spmet(*command).json["report"] == str(run / "report.html")
    assert calls == [(["Seed 0"], "the fleet's results")]


def test_divergence_ends_with_one_message(spmet, monkeypatch):
    def diverge(*_, **__):
        raise trainer.DivergedError("not finite")

    monkeypatch.setattr(training, "train", diverge)
    outcome = spmet("train", "--json")
    assert (outcome.code, outcome.json, outcome.stderr) == (1, {"error": "not finite"}, "error: not finite\n")


def test_a_run_is_exported(spmet, tmp_path):
    result = spmet("export", STORED, "--out", tmp_path / "c.jax", "--json").json
    exported = jax.export.deserialize(bytearray((tmp_path / "c.jax").read_bytes()))
    assert list(exported.platforms) == result["platforms"] == ["cpu", "cuda", "tpu"]
    assert exported.in_avals[0].shape == (result["memory_size"],)
    assert own_files.is_controller(tmp_path / "c.jax")


def test_the_slurm_file_launches_a_command_that_is_understood(spmet, monkeypatch, tmp_path):
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\necho "$@"\n')
    srun.chmod(0o755)
    batch = [shutil.which("bash"), ROOT / "scripts/train.slurm", "--seeds", "3"]
    program, *arguments = subprocess.check_output(batch, env={"PATH": str(tmp_path)}, text=True).split()
    asked = []

    def note(config, folder, **options):
        asked.append((config.sac.batch, options["seeds"], options["checkpoint_every"]))
        raise trainer.DivergedError

    monkeypatch.setattr(training, "train", note)
    spmet(*arguments)
    assert (program, asked) == ("spmet", [(8192, 3, 300.0)])
