import tomllib
from pathlib import Path

from tests.lower_bounds import PROJECT, pin

ROOT = Path(__file__).parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def source_files():
    for package, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("*.*"):
            if path.is_file() and "__pycache__" not in path.parts:
                yield ".".join([package, *path.parent.relative_to(ROOT / folder).parts]), path


def test_a_wheel_gets_every_subpackage():
    assert {package for package, path in source_files() if path.suffix == ".py"} == set(SETUP["packages"])


def test_a_wheel_gets_every_data_file():
    for package, path in source_files():
        patterns = ["*.py", "*.slurm", *SETUP["package-data"]["*"], *SETUP["package-data"].get(package, [])]
        assert any(path.match(pattern) for pattern in patterns), path


def test_every_dependency_has_a_lower_bound_to_test():
    assert [each for each in PROJECT["dependencies"] if not pin(each)] == []
    assert pin("a-b[c]<3,>=1.2; python_version >= '3.12'") == "a-b==1.2; python_version >= '3.12'"
