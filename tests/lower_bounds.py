"""The lower bounds in pyproject.toml as exact pins, for `make test-oldest`. It needs only Python."""

import re
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def requirements():
    return [
        *PROJECT["dependencies"],
        *(each for extra in PROJECT["optional-dependencies"].values() for each in extra),
    ]


def pin(requirement):
    """None if the requirement has no lower bound."""
    versions, semicolon, marker = requirement.partition(";")
    found = re.match(r"([\w.-]+).*?>=\s*([\w.]+)", versions)
    return found and f"{found[1]}=={found[2]}{semicolon}{marker}"


if __name__ == "__main__":
    print(*filter(None, map(pin, requirements())), sep="\n")
