"""The commands' help is whole and true."""

import functools
import importlib
import re

import pytest

from spmet_agents.evaluation.cohort import ROOM, ROOM_IN_THE_FIELD
from spmet_agents.evaluation.report import DEADLINES
from spmet_agents.evaluation.sensor_spread import DRAWS
from spmet_agents.job.logged_charges import MAX_LOGS
from spmet_agents.job.run_folder import MAX_SEEDS
from spmet_agents.presets import PRESETS
from spmet_jax import Routine, load_cell
from spmet_jax.fitting.parameters import groups_of
from spmet_jax.formats.cell_sources import BUILT_IN
from spmet_jax.formats.cyclers import SUFFIXES
from spmet_jax.formats.plan_file import MOST_ROWS
from spmet_jax.planning.stages import MOST_STAGES
from spmet_jax.planning.verification import TOLERANCES
from spmet_scripts import cli
from tests.docs.pages import DOCS, spmet_arguments
from tests.public_interface import keys_of, options_of

every_command = pytest.mark.parametrize("name", cli.COMMANDS)


@every_command
def test_every_option_has_help_and_no_other_is_named(name, spmet):
    page = cli.help_of(name)
    entries = [entry for group in page.options for entry in group.entries]
    assert all(entry.meaning for entry in entries)
    assert page.keys
    named = set(re.findall(r"--[a-z][a-z-]*", spmet(name, "--help").stdout))
    listed = {flag for each in entries for flag in re.findall(r"--[a-z-]+", each.term)}
    assert named == set(options_of(name)) == listed


@every_command
def test_the_help_fits_80_columns_with_the_options_first_and_the_keys_last(name, spmet, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = spmet(name, "--help").stdout
    assert [line for line in text.splitlines() if len(line) > 80] == []
    assert text.index("\nOptions:") < text.index("\nExamples:") < text.index("\nJSON keys:")


@every_command
def test_the_examples_are_understood(name, spmet, monkeypatch):
    examples, calls = cli.help_of(name).examples, []
    module = importlib.import_module(f"spmet_scripts.{cli.COMMANDS[name][0]}")
    monkeypatch.setattr(
        module, "command", functools.wraps(module.command)(lambda **given: calls.append(given))
    )
    for example in examples:
        done = spmet(*spmet_arguments(example))
        assert done.code == 0, done.stderr
    assert len(calls) == len(examples) > 0


@every_command
def test_the_manual_has_a_section_for_each_command(name):
    page = (DOCS / "reference" / "commands.md").read_text(encoding="utf-8")
    assert f"## spmet {name}\n\n```{{command-help}} {name}\n" in page


def test_what_the_help_cannot_import_is_as_the_code_has_it(spmet):
    """These live beside JAX, which would make the help slow."""
    stated = {
        "train": [f"At most {MAX_SEEDS:,}.", f"up to {MAX_LOGS} logged", *PRESETS],
        "evaluate": [f"at {DEADLINES} deadlines", f"{ROOM} times", f"{ROOM_IN_THE_FIELD} times"],
        "charge": [f"over {DRAWS} sets", *BUILT_IN],
        "verify": [
            f"{MOST_ROWS:,} rows",
            f"{1e3 * TOLERANCES.plating:g} mV below",
            f"{1e3 * TOLERANCES.max_voltage:g} mV, {TOLERANCES.max_temperature:g} K or "
            f"{1e3 * TOLERANCES.max_current:g} mA",
        ],
        "export": [f"1 to {MOST_STAGES}]", *(f"{form} ({ending})" for ending, form in SUFFIXES.items())],
        "fit": [f" {group} " for group in groups_of(load_cell("lgm50-blend"))],
    }
    for name, phrases in stated.items():
        text = " ".join(spmet(name, "--help").stdout.replace("`", "").split())
        assert [phrase for phrase in phrases if phrase not in text] == []


@every_command
def test_the_help_names_every_json_key(name):
    entries = [entry for group in cli.help_of(name).keys for entry in group.entries]
    named = {
        key for each in entries for key in (*each.term.split(", "), *re.findall(r"`(\S+)`", each.meaning))
    }
    assert {path.split(".")[-1] for path in keys_of(name)} <= named


def test_the_help_of_life_names_every_key_of_a_routine():
    seasons = [{"name": "all", "months": 12, "temperature": "20C"}]
    dumped = Routine(season=seasons, reserve={"soc": "50%", "by": "23:00"}).model_dump_json()
    [meaning] = (each.meaning for each in cli.help_of("life").keys[0].entries if each.term == "routine")
    assert set(re.findall(r'"(\w+)":', dumped)) == set(re.findall(r"`(\w+)`", meaning))
