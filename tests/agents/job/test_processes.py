"""Jobs as real processes: killed, stopped, and joined over loopback."""

import json
import random
import signal
import socket
import time

import numpy as np
import pytest

from tests.agents.job.processes import checksums, curve, free_port, saved, weights

ALWAYS = ("--checkpoint-every", "0.001s")


@pytest.fixture(scope="module")
def on_cell(start, tmp_path_factory):
    """An undisturbed run on the cell, in one process with two devices."""
    return start(tmp_path_factory.mktemp("cell"), physics=True).finish().folder


@pytest.fixture(scope="module")
def on_toy(start, tmp_path_factory):
    return start(tmp_path_factory.mktemp("toy")).finish().folder


def wait_for_new_checkpoint(job):
    before = saved(job.folder)[-1:]
    job.wait_until(lambda: saved(job.folder)[-1:] > before)


def kill_during_a_save(job, chance):
    """Freeze the job at random moments until it is caught with a checkpoint half written."""

    def is_saving():
        return any(job.folder.glob("checkpoints/*tmp*/ocdbt.process_0"))

    while True:
        job.wait_until(is_saving)
        time.sleep(chance.uniform(0, 0.03))
        job.send(signal.SIGSTOP)
        time.sleep(0.05)
        if is_saving():
            return job.send(signal.SIGKILL)
        job.send(signal.SIGCONT)


def assert_identical(folder, reference):
    assert weights(folder).tobytes() == weights(reference).tobytes()
    assert checksums(folder) == checksums(reference)
    assert curve(folder) == curve(reference)


def assert_close(folder, reference):
    np.testing.assert_allclose(weights(folder), weights(reference), atol=1e-5)
    for row, expected in zip(curve(folder), curve(reference), strict=True):
        assert row == pytest.approx(expected, rel=1e-3, abs=1e-4)


def start_pair(start, folder, *options, **how):
    meeting = ("--coordinator", f"127.0.0.1:{free_port()}", "--processes", 2, "--peer-timeout", "20s")
    return [start(folder, *meeting, "--process-id", index, *options, devices=1, **how) for index in (0, 1)]


def test_a_job_killed_at_random_moments_resumes_to_the_same_bits(start, on_cell, tmp_path):
    chance = random.Random(0)
    for during_save in (True, False):
        job = start(tmp_path, *ALWAYS, physics=True)
        wait_for_new_checkpoint(job)
        time.sleep(chance.uniform(0, 0.4))
        kill_during_a_save(job, chance) if during_save else job.send(signal.SIGKILL)
        assert job.wait() == -signal.SIGKILL
    reached = saved(tmp_path)[-1]
    job = start(tmp_path, physics=True).finish()
    assert f"after iteration {reached} of 60" in job.stderr
    assert json.loads(job.stdout)["warnings"] == []
    assert_identical(tmp_path, on_cell)
    assert len(list(tmp_path.glob("checkpoints/*"))) == 2


def test_signals_save_and_stop_and_a_second_job_is_refused(start, on_toy, tmp_path):
    folder = tmp_path / "run"
    for number in (signal.SIGTERM, signal.SIGINT):
        job = start(folder, *ALWAYS)
        wait_for_new_checkpoint(job)
        job.send(signal.SIGSTOP)
        second = start(folder)
        assert second.wait() == 2
        assert "Another job is training" in second.stderr
        job.send(number)
        job.send(signal.SIGCONT)
        assert job.wait() == 128 + number
        assert f"saved after iteration {saved(folder)[-1]} of 60" in job.stderr
        assert json.loads(job.stdout)["finished"] is False
    moved = folder.rename(tmp_path / "moved elsewhere")
    start(moved).finish()
    assert_identical(moved, on_toy)


def test_two_processes_launched_by_slurm_agree_with_one(start, on_cell, tmp_path, tmp_path_factory):
    port = free_port()
    slurm = {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": "2",
        "SLURM_LOCALID": "0",
        "SLURM_STEP_TASKS_PER_NODE": "1(x2)",
    }
    slurm |= {"JAX_COORDINATOR_PORT": str(port), "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    slurm |= {"JAX_COMPILATION_CACHE_DIR": str(cache := tmp_path_factory.mktemp("cache"))}
    first, second = [
        start(tmp_path, devices=1, physics=True, environment=slurm | {"SLURM_PROCID": index})
        for index in "01"
    ]
    host = socket.gethostname().partition(".")[0]
    assert f"Devices: 2 × cpu in 2 processes, as [0] [0] on {host}." in first.finish().stderr
    assert json.loads(first.stdout)["finished"]
    assert second.finish().stdout == ""
    assert "Devices" not in second.stderr
    assert not any(cache.iterdir())
    assert_close(tmp_path, on_cell)


@pytest.mark.slow
def test_when_a_process_dies_the_other_exits_and_the_job_resumes(start, on_toy, tmp_path):
    for victim in (1, 0):
        pair = start_pair(start, tmp_path, *ALWAYS)
        wait_for_new_checkpoint(pair[0])
        pair[victim].send(signal.SIGKILL)
        assert pair[1 - victim].wait(120) != 0

    # A signal to either process stops both, and the job then goes on with another number of devices.
    pair = start_pair(start, tmp_path, *ALWAYS)
    wait_for_new_checkpoint(pair[0])
    pair[1].send(signal.SIGTERM)
    assert [job.wait() for job in pair] == [143, 143]
    assert "Resuming" in pair[0].stderr
    alone = start(tmp_path, devices=1).finish()
    assert "Devices: 1 × cpu" in alone.stderr
    assert "Resuming" in alone.stderr
    assert_close(tmp_path, on_toy)
