"""`spmet train` in real processes, forked from one that has already imported the slow libraries."""

import atexit
import json
import multiprocessing
import os
import socket
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

TINY = Path(__file__).with_name("tiny.toml")
PATIENCE = 600  # s, so that a hang fails the test

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["spmet_agents.job.training", "spmet_scripts.train"])


class Job:
    """With `physics=False` the learner is SAC on a toy problem, which compiles in a fraction of the time."""

    def __init__(self, folder, *options, devices=2, physics=False, environment=None):
        self.folder = Path(folder)
        self._logs = tempfile.TemporaryDirectory()
        arguments = ["train", "--config", TINY, "--out", folder, "--no-report", "--json", *options]
        job = ([*map(str, arguments)], devices, physics, environment or {}, self._logs.name)
        self.process = _forks.Process(target=_run, args=job, daemon=True)
        self.process.start()

    def wait(self, seconds=PATIENCE):
        self.process.join(seconds)
        assert not self.process.is_alive(), self.stderr
        return self.process.exitcode

    def finish(self):
        assert self.wait() == 0, self.stderr
        return self

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.is_alive(), self.stderr
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def send(self, signal_number):
        os.kill(self.process.pid, signal_number)

    def close(self):
        self.process.kill()
        self.process.join()
        self._logs.cleanup()

    @property
    def stdout(self):
        return Path(self._logs.name, "1").read_text()

    @property
    def stderr(self):
        return Path(self._logs.name, "2").read_text()


def _run(arguments, devices, physics, environment, logs):
    for descriptor in (1, 2):
        os.dup2(os.open(Path(logs, str(descriptor)), os.O_WRONLY | os.O_CREAT), descriptor)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        del os.environ[name]
    os.environ.update(environment, JAX_NUM_CPU_DEVICES=str(devices))

    import jax
    import pytest

    from spmet_scripts import cli
    from tests.agents.job import stand_ins

    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", devices)
    jax.config.update("jax_disable_most_optimizations", True)
    stand_ins.install(pytest.MonkeyPatch(), physics=physics)
    code = cli.main(arguments)
    atexit._run_exitfuncs()  # a forked process would skip JAX's orderly exit
    sys.exit(code)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def saved(folder):
    """The iterations of a run's complete checkpoints, oldest first."""
    return sorted(int(path.name) for path in Path(folder).glob("checkpoints/*") if path.name.isdecimal())


def weights(folder):
    with np.load(Path(folder) / "policy.npz") as arrays:
        return np.concatenate(
            [arrays[name].ravel() for name in arrays if name.startswith(("kernel", "bias"))]
        )


def curve(folder):
    """The rows of metrics, without their times."""
    rows = map(json.loads, (Path(folder) / "metrics.jsonl").read_text().splitlines())
    return [{key: value for key, value in row.items() if key != "seconds"} for row in rows]


def checksums(folder):
    """Of every array in the newest checkpoint: networks, targets, optimiser, replay, key and counter."""
    about = Path(folder, "checkpoints", str(saved(folder)[-1]), "_CHECKPOINT_METADATA")
    return json.loads(about.read_text())["custom_metadata"]["checksums"]
