import gc
import json
import os
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import pytest
from hypothesis import settings

from spmet_jax import tune_cpu
from spmet_scripts import cli, runtime

CORE = (
    "compiler/test_hints",
    "physics/",
    "formats/logs/",
    "formats/test_",
    "agents/test_sac",
    "agents/test_hindsight",
    "agents/test_replay",
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """One compilation cache, which lasts from run to run, and which workers and subprocesses inherit."""
    # The commands' settings compile several times faster. The workers already fill the cores, so one device.
    with mock.patch("spmet_jax.solver.cpu.usable_cores", return_value=1):
        tune_cpu()
    # Tracing makes millions of objects that last, and records pytest's deep stack for each operation.
    gc.set_threshold(200_000, 50, 100)
    jax.config.update("jax_traceback_in_locations_limit", 1)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(config.rootpath / ".pytest_cache" / "compiled")
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
    # A size limit makes JAX lock the folder, so that no worker reads a half-written entry.
    size = os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(4 * 1024**3))
    jax.config.update("jax_compilation_cache_max_size", int(size))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        path = item.path.relative_to(Path(__file__).parent).as_posix()
        if path.startswith(CORE) and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.core)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's measurements, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data set is not at ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def float32_by_default():
    """Importing PyBaMM directly would switch every later test to float64. Use `import_pybamm`."""
    assert not jax.config.jax_enable_x64


@pytest.fixture(autouse=True, scope="module")
def optimisation(request):
    """A module marked `unoptimised` compiles far longer than it runs, so LLVM's optimiser is left out."""
    if not request.node.get_closest_marker("unoptimised"):
        yield
        return
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()  # or a later module would run these slow programs


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


class Outcome(NamedTuple):
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout, parse_constant=pytest.fail)


@pytest.fixture
def spmet(capsys, monkeypatch):
    """Run a command in this process, sharing its compiled functions and leaving JAX's settings alone."""
    monkeypatch.setattr(runtime, "configure", lambda *_, **__: None)

    def run(*arguments):
        capsys.readouterr()
        code = cli.main([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return run
