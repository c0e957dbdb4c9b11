"""The manual's pages, and the examples in them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(page for page in DOCS.rglob("*.md") if "_build" not in page.parts)]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def spmet_arguments(line):
    """What a line of shell gives to `spmet`, or None if it runs something else."""
    found = re.match(r"(?:\$ )?(?:\.venv/bin/)?spmet (.*)", line)
    return found and shlex.split(found[1], comments=True)
