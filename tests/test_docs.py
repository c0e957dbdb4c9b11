"""Every ```python block of the docs runs, and so does every script in docs/examples."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "docs" / "examples"


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)

    def printed_by(script):
        monkeypatch.setattr(sys, "argv", [str(script)])
        runpy.run_path(str(script))
        return capsys.readouterr().out

    return printed_by


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, run, tmp_path, monkeypatch):
    monkeypatch.setattr("spmet_jax.tune_cpu", lambda: None)  # JAX is already running
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    printed = run(tmp_path / "page.py")
    assert printed
    assert not re.search(r"\b(nan|inf)\b", printed)


def test_a_mechanism_from_outside_works_everywhere(run):
    printed = run(EXAMPLES / "use_dissolution.py")
    assert "to the power 1.00" in printed
    assert float(re.search(r"Planned: ([\d.]+)", printed)[1]) < 0.6
    assert "rate 6.0e-09" in printed
    assert "a cell with dissolution, plating, sei" in printed
    assert 10 < float(re.search(r"Aged: (\d+)", printed)[1]) < 100


def test_the_mechanisms_file_is_also_the_command(tmp_path):
    cell = json.loads((ROOT / "spmet_jax" / "cells" / "lgm50_storage.json").read_text(encoding="utf-8"))
    cell["Parameterisation"]["User-defined"]["spmet-jax"]["Ageing"]["own"] = {"description": "Dissolution"}
    (tmp_path / "mine.json").write_text(json.dumps(cell), encoding="utf-8")
    line = [sys.executable, EXAMPLES / "dissolution.py", "inspect", tmp_path / "mine.json", "--json"]
    shown = json.loads(subprocess.run(line, capture_output=True, check=True).stdout)
    assert shown["parameters"]["mechanisms.own.rate"] == pytest.approx(2e-9)


def test_a_network_learns_what_the_law_misses(run):
    before, after = map(float, re.findall(r"\d+\.\d+", run(EXAMPLES / "neural_correction.py")))
    assert after < before / 5


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
