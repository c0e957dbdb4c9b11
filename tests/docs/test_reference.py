"""What the docs say of commands, settings and each other is true, where it would take too long to run."""

import functools
import importlib
import re

import pytest

import spmet_jax as sj
from spmet_agents import load_config
from spmet_scripts import cli
from tests.docs.pages import DOCS, PAGES, ROOT, blocks, spmet_arguments

SHELL_LINES = [line for page in PAGES for line in "".join(blocks(page, "sh")).splitlines()]


@pytest.mark.parametrize("line", [line for line in SHELL_LINES if spmet_arguments(line)])
def test_a_command_that_is_too_slow_or_needs_your_files_is_understood(line, spmet, monkeypatch):
    name, *arguments = spmet_arguments(line)
    module, calls = importlib.import_module(f"spmet_scripts.{cli.COMMANDS[name][0]}"), []
    monkeypatch.setattr(
        module, "command", functools.wraps(module.command)(lambda **given: calls.append(given))
    )
    done = spmet(name, *arguments)
    assert (done.code, len(calls)) == (0, 1), done.stderr


def test_the_routine_shown_is_the_default(tmp_path):
    [text] = blocks(DOCS / "explanation" / "life.md", "toml")
    (tmp_path / "day.toml").write_text(text, encoding="utf-8")
    assert sj.load_routine(tmp_path / "day.toml").model_dump() == sj.Routine().model_dump()


@pytest.mark.parametrize("page", ["training.md", "clusters.md"])
def test_the_settings_shown_are_taken(page, tmp_path):
    [text] = blocks(DOCS / "how-to" / page, "toml")
    (tmp_path / "job.toml").write_text(text, encoding="utf-8")
    assert load_config(file=tmp_path / "job.toml") != load_config()


def test_the_profile_shown_is_half_an_hour_at_5_amperes(tmp_path):
    [text] = blocks(DOCS / "how-to" / "logs.md", "csv")
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    assert sj.read_log(tmp_path / "log.csv").charge_steps.tolist() == [9000, 0]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
