"""The manual's pages, and the examples in them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def spmet_arguments(line):
    """What a line of shell gives to `spmet`, or None if it runs something else."""
    found = re.match(r"(?:\$ )?(?:\.venv/bin/)?spmet (.*)", line)
    return found and shlex.split(found[1], comments=True)
