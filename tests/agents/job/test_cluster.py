"""How processes meet and take their GPUs, with a mock in place of JAX's coordinator."""

import os
from types import SimpleNamespace
from unittest import mock

import jax
import pytest
from jax._src import compilation_cache, distributed, xla_bridge

from spmet_agents.job import cluster, placement
from spmet_jax.errors import InputError


@pytest.fixture
def meet(monkeypatch):
    """Join as a task of Slurm's, and give the GPUs that JAX would then open."""
    for name in [
        name for name in os.environ if name.startswith("SLURM_") or name.endswith("_VISIBLE_DEVICES")
    ]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(distributed, "_jax", mock.Mock())
    monkeypatch.setattr(xla_bridge, "backends_are_initialized", lambda: False)
    names = [
        "cuda_visible_devices",
        "rocm_visible_devices",
        "enable_compilation_cache",
        "enable_preemption_service",
    ]
    before = {f"jax_{name}": jax.config.values[f"jax_{name}"] for name in names}

    def meet(tasks, local, seen, **more):
        step = {"JOB_ID": 1, "STEP_NODELIST": "localhost", "NTASKS": 64, "PROCID": 1, "LOCALID": local}
        for name, value in (step | {"STEP_TASKS_PER_NODE": tasks, "NODEID": 0} | more).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        if seen is not None:
            monkeypatch.setenv("CUDA_VISIBLE_DEVICES", seen)
        with mock.patch.object(distributed, "global_state", distributed.State()):
            cluster.join(None, None, None, peer_timeout=10)
        return jax.config.values["jax_cuda_visible_devices"]

    yield meet
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


# The tasks on each node, this one's number there, the GPUs that it sees, other variables, and what it opens
LAYOUTS = {
    "a task a GPU": ("4(x2)", 2, "0,1,2,3", {"GPUS_ON_NODE": 4}, "2"),
    "part of a node": ("2", 1, "4,6", {"GPUS_ON_NODE": 2}, "1"),
    "gpus-per-task=1": ("4(x2)", 2, "2", {"GPUS_PER_TASK": 1}, "all"),
    "in a cgroup": ("4(x2)", 2, "0", {"GPUS_ON_NODE": 4}, "all"),
    "two a task": ("2", 1, "0,1", {"GPUS_PER_TASK": "a100:2"}, "all"),
    "gpu-bind=per_task:2": ("2", 1, "0,1", {"GPUS_ON_NODE": 4}, "all"),
    "gpu-bind=none": ("2", 1, "0,1", {"GPUS_PER_TASK": 1}, "1"),
    "a task a node": ("1(x2)", 0, "0,1,2,3", {}, "all"),
    "a task a node, GPUs unlisted": ("1(x2)", 0, None, {}, "all"),
    "a task a GPU, GPUs unlisted": ("4(x2)", 3, None, {}, "3"),
    "unlike nodes": ("4(x2),2,1", 1, "0,1,2,3", {"NODEID": 2}, "2,3"),
}


@pytest.mark.parametrize(("tasks", "local", "seen", "more", "opened"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_task_opens_its_own_gpus(meet, tasks, local, seen, more, opened):
    assert meet(tasks, local, seen, **more) == opened


def test_the_users_choice_of_gpus_is_kept(meet, monkeypatch):
    monkeypatch.setenv("JAX_LOCAL_DEVICE_IDS", "1,3")
    assert meet(tasks="1(x2)", local=0, seen="0,1,2,3") == "1,3"


@pytest.mark.parametrize(("seen", "gpus"), [("0", 1), ("0,1", 2)])
def test_more_tasks_than_gpus_are_refused_unless_they_use_none(meet, monkeypatch, seen, gpus):
    layout = {"tasks": "4", "local": 3, "seen": seen, "GPUS_ON_NODE": gpus}
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    meet(**layout)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with pytest.raises(InputError, match=f"4 tasks on a node with {gpus} GPU"):
        meet(**layout)


def uses_cache():
    return compilation_cache.is_cache_used(jax.devices()[0].client)


def test_processes_that_have_met_never_use_the_cache_again(meet):
    assert uses_cache()
    meet(tasks="1(x2)", local=0, seen=None)
    assert not uses_cache()
    with mock.patch.object(jax, "process_count", return_value=2), cluster.compiling_alike():
        pass
    assert not uses_cache()


def test_one_task_in_a_larger_allocation_meets_nobody_and_keeps_the_cache(meet):
    meet(tasks="1", local=0, seen=None, STEP_NUM_TASKS=1)
    assert not distributed._jax.mock_calls
    assert uses_cache()


@pytest.mark.parametrize("processes", [1, 2])
def test_training_on_gpus_uses_the_cache_only_in_one_process(monkeypatch, processes):
    monkeypatch.setattr(jax, "process_count", lambda: processes)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with cluster.compiling_alike():
        assert uses_cache() == (processes == 1)
    assert uses_cache()


@pytest.mark.parametrize(("seen", "names"), [("4,6", "4, 6"), ("GPU-8f1c,GPU-27ab", "0, 1")])
def test_gpus_are_named_as_their_host_numbers_them(monkeypatch, seen, names):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", seen)
    monkeypatch.setattr("socket.gethostname", lambda: "node1.example.org")
    gpus = [SimpleNamespace(platform="gpu", device_kind="A100", local_hardware_id=each) for each in (0, 1)]
    mesh = SimpleNamespace(size=2, local_devices=gpus, devices=SimpleNamespace(flat=gpus))
    assert cluster.describe(mesh) == f"2 × A100, as [{names}] on node1"


def test_many_hosts_take_one_short_line_in_which_an_odd_one_shows():
    places = [(f"n{host}", str(gpu)) for host in range(64) for gpu in range(2)]
    assert placement.summary([*places, ("odd", "0")]) == "[0] [1] on n0, n1, …, n63 (64 hosts); [0] on odd"
    unlike = placement.summary((f"n{host}", str(host)) for host in range(64))
    assert unlike == "[0] on n0; [1] on n1; [2] on n2; [3] on n3; others on 60 more"
