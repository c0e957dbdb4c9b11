"""Every `console` and `python` block of the docs runs."""

import re
import runpy
import sys

import pytest

from tests.docs.pages import PAGES, blocks, spmet_arguments
from tests.docs.tutorials import TUTORIALS

PLAIN_PAGES = [page for page in PAGES if page.parent != TUTORIALS]  # a tutorial has tests of its own


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def printed_by(script):
        monkeypatch.setattr(sys, "argv", [str(script)])
        runpy.run_path(str(script))
        return capsys.readouterr().out

    return printed_by


@pytest.mark.parametrize(
    "page", [page for page in PLAIN_PAGES if blocks(page, "(?:console|python)")], ids=lambda page: page.name
)
def test_a_pages_examples_run_in_order(page, run, spmet, tmp_path, monkeypatch):
    for line in "".join(blocks(page, "console")).splitlines():
        if line.startswith("$ "):
            done = spmet(*spmet_arguments(line))
            assert done.code == 0, done.stderr
        else:
            assert_is_printed(line, done.stdout)
    if code := "\n".join(blocks(page, "python")):
        monkeypatch.setattr("spmet_jax.tune_cpu", lambda: None)  # JAX is already running
        (tmp_path / "page.py").write_text(code, encoding="utf-8")
        printed = run(tmp_path / "page.py")
        assert printed
        assert not re.search(r"\b(nan|inf)\b", printed)


def assert_is_printed(line, output):
    """The same words, and the same numbers but for a last digit that another CPU may round otherwise."""

    def words_and_numbers(text):
        pieces = re.split(r"(-?\d+\.\d+)", " ".join(text.split()))
        return pieces[::2], [float(piece) for piece in pieces[1::2]]

    words, numbers = words_and_numbers(line)
    assert (words, pytest.approx(numbers, rel=0.01)) in [
        words_and_numbers(each) for each in output.splitlines()
    ]
