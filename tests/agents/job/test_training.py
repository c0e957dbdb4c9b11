"""Whole jobs in this process, on the toy problem."""

import contextlib
import dataclasses
import json
import shutil
import struct

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from tensorboardX.proto.event_pb2 import Event

import spmet_jax as sj
from spmet_agents import load_config, load_policy, open_run, train
from spmet_agents.job import cluster, training
from spmet_agents.job.trainer import Trainer
from spmet_jax.errors import InputError, ModelWarning
from tests.agents.job import stand_ins
from tests.agents.job.processes import TINY, checksums, curve, saved, weights


def settings(**changes):
    return load_config("default", TINY, **changes)


@pytest.fixture(scope="module", autouse=True)
def toy():
    with pytest.MonkeyPatch.context() as patch:
        stand_ins.install(patch, physics=False)
        yield


@pytest.fixture(scope="module")
def two_seeds(toy, tmp_path_factory):
    return train(settings(seed=3), tmp_path_factory.mktemp("seeds"), seeds=2)


@pytest.fixture
def copy(two_seeds, tmp_path):
    return shutil.copytree(two_seeds.path, tmp_path / "copy")


def logged(folder, tag):
    """(step, value) from a TensorBoard file, whose records are a length, a sum, an event and a sum."""
    [file] = folder.glob("events.out.tfevents.*")
    data, found = file.read_bytes(), []
    while data:
        [length] = struct.unpack_from("<Q", data)
        event, data = Event.FromString(data[12 : 12 + length]), data[16 + length :]
        found += [(event.step, value.simple_value) for value in event.summary.value if value.tag == tag]
    return found


def test_each_seed_has_its_folder_and_the_first_is_the_policy(two_seeds):
    first, second = open_run(two_seeds.path).folders
    assert (first.name, second.name) == ("seed-3", "seed-4")
    assert not np.allclose(weights(first), weights(second))
    np.testing.assert_array_equal(weights(two_seeds.path), weights(first))
    assert [row["iteration"] for row in curve(second)] == [*range(0, 60, 8), 60]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # Orbax's abandoned reads
def test_a_lost_checkpoint_costs_no_row_and_the_loop_neither_compiles_nor_transfers(copy, tmp_path):
    folder, config = tmp_path / "run", settings(seed=4)

    def crash(share, _):
        if share > 8.5 / 60:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        train(config, folder, checkpoint_every=0, progress=crash)
    with pytest.raises(InputError, match="has not finished"):
        open_run(folder)
    # The row of iteration 8 is on disk, and the checkpoint that holds it is then damaged.
    assert (saved(folder), curve(folder)[-1]["iteration"]) == ([7, 8], 8)
    (folder / "checkpoints/8/manifest.ocdbt").write_bytes(b"")

    events, seen = [], []

    def listen(event, *_, **__):
        events.append(event)

    def count(*_):
        seen.append(sum("/compile/" in event for event in events))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with pytest.warns(ModelWarning, match="back to iteration 7"), forbid_transfers_in_loop():
            train(config, folder, progress=count)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert len(seen) == 53
    assert 0 < seen[0] == seen[-1]

    assert checksums(folder) == checksums(copy / "seed-4")
    rows = curve(folder)
    assert rows == curve(copy / "seed-4")
    assert logged(folder, "return_mean") == [(row["episodes"], row["return_mean"]) for row in rows]
    seconds = [json.loads(line)["seconds"] for line in (folder / "metrics.jsonl").read_text().splitlines()]
    assert seconds == sorted(seconds)


@contextlib.contextmanager
def forbid_transfers_in_loop():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trainer, "_loop", jax.transfer_guard("disallow")(Trainer._loop))
        yield


def test_a_finished_run_is_left_as_it_is(copy):
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("[!.]*")}
    messages = []
    train(settings(seed=3, cell="LGM50"), copy, seeds=2, say=messages.append)
    assert "already finished" in messages[0]
    assert before == {path: path.stat().st_mtime_ns for path in copy.rglob("[!.]*")}


@pytest.mark.parametrize(
    ("changes", "seeds", "named"),
    [
        ({"sac": {"learning_rate": 0.25}}, 2, r"sac.learning_rate is \S+ there and 0.25 here"),
        ({"cell": "lco"}, 2, "cell is 'lgm50' there and 'lco' here"),
        ({}, 1, "number of seeds is 2 there and 1 here"),
    ],
)
def test_other_settings_are_refused_by_name(copy, changes, seeds, named):
    with pytest.raises(InputError, match=named):
        train(settings(seed=3, **changes), copy, seeds=seeds)


def test_a_changed_cell_of_the_same_name_is_refused(copy):
    cell = sj.load_cell("lgm50")
    with pytest.raises(InputError, match=r"the cell's .*Electrode area"):
        train(settings(seed=3), copy, dataclasses.replace(cell, area=1.01 * cell.area), seeds=2)


def test_a_folder_of_other_files_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match=r"not a run, and holds thesis\.tex"):
        train(settings(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "holds no run.json"),
        ("{", "run.json"),
        ("{}", "not a run's"),
        ('{"format_version": 99}', "Upgrade"),
    ],
)
def test_what_is_not_a_run_does_not_open(tmp_path, text, message):
    if text is not None:
        (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match=message):
        open_run(tmp_path)


def test_a_job_that_cannot_fit_is_refused_and_records_nothing(tmp_path):
    with pytest.raises(InputError, match=r"needs at least [\d,.]+ GB on each device"):
        train(settings(sac={"cells": 2**30}, task={"decisions": 2000}), tmp_path)
    assert not list(tmp_path.glob("[!.]*"))


def test_a_loss_that_is_not_finite_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    class Overflows(stand_ins.Bandit):
        def improve(self, model, replay, keys):
            rows = jnp.where(replay.size[0] == 2, jnp.inf, replay.rows)
            return super().improve(model, replay._replace(rows=rows), keys)

    monkeypatch.setattr(training, "make_learner", lambda config, env, *_: Overflows(env, config.sac))
    with pytest.raises(FloatingPointError, match=r"iteration 3 .*critic_loss.*of iteration 2, is kept"):
        train(settings(), tmp_path, checkpoint_every=0)
    assert saved(tmp_path) == [1, 2]
    assert not (tmp_path / "policy.npz").exists()


def test_training_continues_from_a_finished_policy_on_another_cell(two_seeds, tmp_path):
    config = settings(cell="lco", sac={"learning_rate": 1e-30, "target_smoothing": 1e-30})
    run = train(config, tmp_path, start_from=two_seeds.path)
    assert load_policy(run.path).cell.provenance.name == sj.load_cell("lco").provenance.name
    np.testing.assert_allclose(weights(run.path), weights(two_seeds.path), atol=1e-20)
    new, old = checksums(run.path), checksums(two_seeds.folders[0])
    for name in ("model.networks.critics.members.0.last.kernel", "model.target.members.1.last.kernel"):
        assert new[name] == old[name]
    with pytest.raises(InputError, match="the starting policy"):
        train(config, tmp_path)


def test_a_policy_of_another_size_is_refused(two_seeds, tmp_path):
    with pytest.raises(InputError, match=r"Set sac.hidden = \[8\]"):
        train(settings(sac={"hidden": [16]}), tmp_path, start_from=two_seeds.path)


@pytest.mark.parametrize(
    ("meeting", "message"),
    [
        (("127.0.0.1:7000", None, None), "Give all three"),
        (("localhost", 2, 0), "not HOST:PORT"),
        (("127.0.0.1:7000", 2, 2), "from 0 to 1"),
    ],
)
def test_a_bad_meeting_point_is_refused(meeting, message):
    with pytest.raises(InputError, match=message):
        cluster.join(*meeting, peer_timeout=10)


@pytest.mark.parametrize(("present", "shards", "used"), [(6, 256, 4), (64, 256, 8), (2, 7, 1)])
def test_the_devices_share_the_shards_evenly(monkeypatch, present, shards, used):
    monkeypatch.setattr(jax, "local_devices", lambda process: list(range(present)))
    monkeypatch.setattr(cluster, "Mesh", lambda devices, axes: devices)
    assert len(cluster.make_mesh(shards)) == used
    with pytest.raises(InputError, match="cannot share evenly"):
        cluster.make_mesh(shards | 1, asked=2)


def test_the_best_point_of_the_curve_is_kept_across_a_restart(tmp_path, monkeypatch):
    seen = []

    def peaks_early(actor):
        if np.any(kernel := np.asarray(actor.body.last.kernel[...])):  # not the blank one that compiles
            seen.append(kernel)
        return {"return_mean": -abs(len(seen) - 3)}

    def crash(share, _):
        if share > 0.5:
            raise ZeroDivisionError

    monkeypatch.setattr(training, "LearningCurve", lambda env: peaks_early)
    config = settings(evaluation={"keep_best": True})
    with pytest.raises(ZeroDivisionError):
        train(config, tmp_path, checkpoint_every=0, progress=crash)
    kept = load_policy(train(config, tmp_path).path).actor.body.last.kernel[...]
    np.testing.assert_array_equal(kept, seen[2])
    assert not np.array_equal(kept, seen[-1])
