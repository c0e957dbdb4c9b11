"""The Python reference is complete, and the examples in its docstrings are true."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import itertools
import pkgutil
import re
import runpy
import tomllib

import pytest

import spmet_jax as sj
from spmet_agents import load_config
from spmet_agents.config import Config
from spmet_agents.presets import PRESETS
from spmet_jax.settings import Settings
from tests.docs.pages import DOCS, blocks
from tests.public_interface import MODULES

pytestmark = pytest.mark.unoptimised

REFERENCE = DOCS / "reference"
ALSO_PUBLIC = (
    "spmet_jax.physics.cell.Mesh",
    "spmet_jax.physics.cell.Equations",
    "spmet_jax.formats.logs.LogOptions",
    "spmet_jax.control.environment.Environment",
    "spmet_jax.control.gym.ChargingEnv",
    "spmet_jax.control.gym.ChargingVectorEnv",
)


def resolve(path):
    return pkgutil.resolve_name(":".join(path.rsplit(".", 1)))


EXPORTED = [
    f"{module}.{name}"
    for module in (*MODULES, "spmet_jax.physics.mechanisms")
    for name in importlib.import_module(module).__all__
]
FUNCTIONS = [path for path in EXPORTED if not inspect.isclass(resolve(path))]
LISTED = [
    path
    for page in sorted((REFERENCE / "python").glob("*.md"))
    for path in re.findall(r"^   ~?([\w.]+)", "".join(blocks(page, r"\{eval-rst\}")), re.MULTILINE)
]


def described(thing, section):
    """The names that have an entry under that heading of its docstring."""
    entries = "".join(re.findall(rf"^{section}:\n((?:    .*\n?)+)", inspect.getdoc(thing), re.MULTILINE))
    heads = re.findall(r"^    \**(\w+(?:, \w+)*): \S", entries, re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


def examples(thing):
    return doctest.DocTestParser().get_examples(inspect.cleandoc(thing.__doc__ or ""))


def calls(example):
    return [node for node in ast.walk(ast.parse(example.source)) if isinstance(node, ast.Call)]


def with_examples():
    for path in LISTED:
        thing = resolve(path)
        members = vars(thing) if inspect.isclass(thing) else {}
        own = {f"{path}.{name}": each for name, each in members.items() if name[0] != "_" and callable(each)}
        for name, each in ({path: thing} | own).items():
            if examples(each):
                yield pytest.param(each, id=name)


def test_the_reference_lists_everything_that_is_public():
    listed = [resolve(path) for path in LISTED]
    assert [path for path in (*EXPORTED, *ALSO_PUBLIC) if resolve(path) not in listed] == []


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_explains_each_argument_and_has_an_example(path):
    function = resolve(path)
    assert described(function, "Args") == set(inspect.signature(function).parameters)
    called = {ast.unparse(call.func).split(".")[-1] for each in examples(function) for call in calls(each)}
    assert path.split(".")[-1] in called


def test_a_class_explains_each_field():
    missing = []
    for path in LISTED:
        kind = resolve(path)
        if not inspect.isclass(kind) or issubclass(kind, Settings):
            continue
        fields = getattr(kind, "_fields", None) or getattr(kind, "__members__", ())
        if dataclasses.is_dataclass(kind):
            fields = [field.name for field in dataclasses.fields(kind)]
        # An electrode repeats the fields of its first material.
        sources = [*kind.__mro__[:-1], *([sj.Material] if kind.__name__ == "Electrode" else [])]
        known = {name for each in sources if each.__doc__ for name in described(each, "Attributes")}
        missing += [f"{path}.{name}" for name in fields if name not in known]
    assert missing == []


@pytest.fixture(scope="module")
def assumed():
    """What the top of the reference says that every example assumes."""
    [code] = blocks(REFERENCE / "python.md", r"\{code-block\} python")
    names = {"__name__": __name__}
    exec(code, names)
    return names


@pytest.mark.parametrize("thing", list(with_examples()))
def test_an_example_prints_what_it_shows(thing, assumed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTest(examples(thing), assumed, thing.__name__, None, 0, None)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    assert not result.failed, "".join(report)
    for example in test.examples:
        if example.options.get(doctest.SKIP):
            assert_calls_bind(example, test.globs)


def assert_calls_bind(example, names):
    """For an example that is not run. A method of something that it would have made cannot be found."""
    for call in calls(example):
        name = ast.unparse(call.func)
        if re.fullmatch(r"[\w.]+", name) and name.split(".")[0] in names:
            inspect.signature(eval(name, names)).bind(
                *call.args, **{each.arg: None for each in call.keywords}
            )
        else:
            assert not isinstance(call.func, ast.Name), f"{name} is not defined"


@pytest.fixture(scope="module")
def settings_tables():
    pytest.importorskip("sphinx")
    return runpy.run_path(str(DOCS / "_ext" / "settings_tables.py"))


@pytest.mark.parametrize("kind", [Config, sj.Routine])
def test_every_setting_has_a_meaning_and_is_shown_with_its_default(kind, settings_tables):
    lines, is_list = [], False
    # The tables that follow a routine's spread have no defaults to show.
    texts = list(settings_tables["describe"](kind))
    for text in itertools.takewhile(lambda text: text != "### `[[season]]`", texts):
        if text.startswith("### "):
            is_list = "[[" in text
        if not is_list and (shown := re.match(r"`(\w+ = .*)`\n: \S|### `(\[[\w.]+\])`", text)):
            lines.append(shown[1] or shown[2])
    values = tomllib.loads("\n".join(lines))
    assert values.keys() >= kind.model_fields.keys() - {"use", "season", "reserve"}
    assert kind.parse(values).model_dump() == kind().model_dump()


@pytest.mark.parametrize("name", PRESETS)
def test_the_changes_shown_make_the_preset(name, settings_tables):
    assert load_config(**tomllib.loads(settings_tables["changes"](name))) == load_config(name)
