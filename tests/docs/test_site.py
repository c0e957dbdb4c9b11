"""The site builds without a warning, and stands alone. The tutorials' cells run in their own tests."""

import json
import re
import subprocess
import sys

import pytest

from spmet_scripts import cli
from tests.docs.pages import DOCS, blocks
from tests.docs.tutorials import TUTORIALS
from tests.public_interface import options_of


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / "html"
    options = ["--quiet", "--fail-on-warning", "--define", "nb_execution_mode=off"]
    built = subprocess.run([sys.executable, "-m", "sphinx", *options, DOCS, folder], capture_output=True)
    assert built.returncode == 0, built.stderr.decode()
    return folder


def test_no_page_loads_anything_from_the_network(site):
    pages = list(site.rglob("*.html"))
    assert len(pages) > 20
    for page in pages:
        loaded = re.findall(
            r'<(?:script|img|link|iframe)\b[^>]*\b(?:src|href)="([^"#?]+)', page.read_text("utf-8")
        )
        assert [each for each in loaded if not (page.parent / each).exists()] == [], page


@pytest.mark.parametrize("tutorial", sorted(TUTORIALS.glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_is_offered_as_a_notebook(site, tutorial):
    page = site / "tutorials" / f"{tutorial.stem}.html"
    assert f'href="{tutorial.stem}.ipynb"' in page.read_text("utf-8")
    cells = json.loads(page.with_suffix(".ipynb").read_text("utf-8"))["cells"]
    assert sum(cell["cell_type"] == "code" for cell in cells) == len(blocks(tutorial, r"\{code-cell\}[^\n]*"))


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_the_reference_shows_every_option_of_a_command(site, name):
    sections = (site / "reference" / "commands.html").read_text("utf-8").split('<section id="spmet-')
    [own] = [re.sub("<[^>]*>", "", each) for each in sections if each.startswith(f'{name}"')]
    assert set(options_of(name)) <= set(re.findall(r"--[a-z][a-z-]*", own))
