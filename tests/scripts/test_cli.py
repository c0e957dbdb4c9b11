import os
import subprocess
import sys
import types
import warnings
from pathlib import Path

import numpy as np
import pytest

from spmet_jax.errors import InputError, ModelWarning
from spmet_scripts import cli, options, output

HOSTILE = "[bold]x[/red] \x1b[2J :smile:"


def probe(what: str, as_json: options.Json = False):
    if what == "bad":
        raise InputError(f"{HOSTILE} is wrong.")
    for _ in range(2):
        warnings.warn("assumed", ModelWarning, stacklevel=1)
    with output.progress(HOSTILE, total=2) as update:
        update(1, HOSTILE)
    output.report(
        {"values": np.array([1.5, np.nan]), "path": Path("a")},
        output.table(["name", "value"], [[HOSTILE, 1.5]], title=HOSTILE),
        output.facts({"name": HOSTILE, "absent": None}),
        as_json=as_json,
        unmet="too hot" if what == "unmet" else None,
    )


@pytest.fixture
def spmet(spmet, monkeypatch):
    monkeypatch.setitem(sys.modules, "spmet_scripts.probe", types.SimpleNamespace(command=probe))
    monkeypatch.setitem(cli.COMMANDS, "probe", ("probe", "Try the frame."))
    return spmet


def test_json_is_one_strict_object_and_a_warning_shows_once(spmet):
    outcome = spmet("probe", "fine", "--json")
    assert outcome.code == 0
    assert outcome.json == {"values": [1.5, None], "path": "a", "warnings": ["assumed"]}
    assert outcome.stderr == "warning: assumed\n"


def test_text_is_never_markup_or_a_terminal_command(spmet):
    assert spmet("probe", "fine").stdout.count(r"[bold]x[/red] \x1b[2J :smile:") == 3
    assert spmet("probe", "bad").stderr == "error: [bold]x[/red] \\x1b[2J :smile: is wrong.\n"


def test_unmet_limits_exit_with_3_after_the_result(spmet):
    outcome = spmet("probe", "unmet", "--json")
    assert (outcome.code, outcome.json["path"]) == (3, "a")
    assert "too hot" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["probe", "bad"], "is wrong"),
        (["probe"], "Missing"),
        (["probe", "x", "--no"], "--no"),
        (["prob"], "probe"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(spmet, arguments, cause):
    outcome = spmet(*arguments, "--json")
    assert outcome.code == 2
    assert cause in outcome.json["error"]
    assert outcome.stderr.count("\n") == 1


def test_help_lists_every_command(spmet):
    outcome = spmet()
    assert outcome.code == 0
    assert all(name in outcome.stdout for name in cli.COMMANDS)


def test_help_imports_nothing_slow():
    program = (
        "import sys; from spmet_scripts import cli\n"
        "assert not any(cli.main([name, '--help']) for name in cli.COMMANDS)\n"
        "sys.exit(' '.join({'jax', 'flax', 'matplotlib', 'pybamm'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_no_script_shadows_a_standard_module():
    assert not {path.stem for path in Path(cli.__file__).parent.glob("*.py")} & sys.stdlib_module_names


def test_a_damaged_cache_is_mended_in_silence(tmp_path):
    program = (
        "from spmet_scripts import output, runtime; runtime.configure(); import jax\n"
        "with output.plain_warnings(): print(jax.jit(lambda x: 2 * x)(1.5))"
    )
    command = {"args": [sys.executable, "-c", program], "capture_output": True, "text": True}
    command["env"] = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    subprocess.run(**command, check=True)
    (entry,) = tmp_path.glob("*lambda*-cache")
    entry.write_bytes(b"damaged")
    again = subprocess.run(**command, check=True)
    assert (again.stdout, again.stderr) == ("3.0\n", "")
    assert entry.stat().st_size > 100
