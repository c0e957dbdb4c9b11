"""scripts/train.slurm, with stand-ins that treat signals as Slurm's srun and scancel do."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[3] / "scripts" / "train.slurm"

STAND_INS = {
    # The task is slurmstepd's, so it is outside the batch script's session. SIGTERM makes srun kill it.
    "srun": """
task = subprocess.Popen(sys.argv[1:], start_new_session=True)
signal.signal(signal.SIGTERM, lambda *_: task.kill())
Path("launched").touch()
code = task.wait()
sys.exit(code if code >= 0 else 128 - code)
""",
    # Without --batch or --full, a signal goes to the tasks and not to the script.
    "scancel": """
assert set(sys.argv[1:]) - {"--quiet"} == {"--signal=TERM", "7"}
os.kill(int(Path("task").read_text()), signal.SIGTERM)
""",
    "spmet": """
Path("arguments").write_text("|".join(sys.argv[1:]))
if "--refused" in sys.argv:
    sys.exit(2)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
Path("task").write_text(str(os.getpid()))
Path("training").touch()
signal.sigwait([signal.SIGTERM])
time.sleep(0.3)
Path("saved").touch()
sys.exit(int(sys.argv[-1]))
""",
}


@pytest.fixture
def submit(tmp_path):
    for name, body in STAND_INS.items():
        imports = "import os, signal, subprocess, sys, time\nfrom pathlib import Path"
        (tmp_path / name).write_text(f"#!{sys.executable} -S\n{imports}{body}")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    yield lambda *options: subprocess.Popen(
        ["bash", SCRIPT, *options], cwd=tmp_path, env=environment, start_new_session=True
    )
    if (tmp_path / "training").exists() and not (tmp_path / "saved").exists():
        with contextlib.suppress(ProcessLookupError):
            os.kill(int((tmp_path / "task").read_text()), signal.SIGKILL)


@pytest.mark.parametrize(
    ("shell", "tasks", "code"),
    [
        pytest.param(None, os.kill, 143, id="warning before the time limit"),
        pytest.param(os.kill, os.kill, 143, id="cancelled or pre-empted"),
        pytest.param(os.killpg, os.kill, 143, id="scancel --full"),
        pytest.param(os.kill, None, 143, id="scancel --batch"),
        pytest.param(os.kill, os.kill, 0, id="the run finishes meanwhile"),
    ],
)
def test_sigterm_lets_the_tasks_save_before_the_script_ends(submit, tmp_path, shell, tasks, code):
    script, deadline = submit(str(code)), time.monotonic() + 60
    while not all((tmp_path / name).exists() for name in ("launched", "training")):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    if shell:
        shell(script.pid, signal.SIGTERM)
    if tasks:
        tasks(int((tmp_path / "task").read_text()), signal.SIGTERM)
    assert script.wait(60) == code
    assert (tmp_path / "saved").exists()


def test_options_and_the_exit_code_pass_through(submit, tmp_path):
    assert submit("--out", "my run", "--refused").wait(60) == 2
    assert (tmp_path / "arguments").read_text().endswith("|--out|my run|--refused")
