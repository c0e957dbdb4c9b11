"""The public interface as it is now. After adding to it, run `python -m tests.public_interface`."""

import enum
import importlib
import inspect
import json
from pathlib import Path

import typer

from spmet_jax.reports.keys import key_paths
from spmet_scripts import cli

RECORD = Path(__file__).with_suffix(".json")
MODULES = ("spmet_jax", "spmet_jax.protocols", "spmet_jax.peer", "spmet_jax.modelling", "spmet_agents")


def options_of(name):
    app = typer.Typer(add_completion=False)
    app.command()(importlib.import_module(f"spmet_scripts.{cli.COMMANDS[name][0]}").command)
    every = (text for parameter in typer.main.get_command(app).params for text in parameter.opts)
    return [text for text in every if text.startswith("--")]


def keys_of(name):
    return key_paths(importlib.import_module(f"spmet_scripts.{cli.COMMANDS[name][0]}").REPORTS)


def arguments_of(thing):
    """In order, as `name`, `name=` with a default, and `*name` if it can only be given by name."""
    if isinstance(thing, type) and issubclass(thing, Exception):
        return []
    if isinstance(thing, enum.EnumType):
        return [member.name for member in thing]
    if hasattr(thing, "model_fields"):
        return [f"*{name}=" for name in thing.model_fields]
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
        for name, each in inspect.signature(thing).parameters.items()
    ]


def interface():
    found = {f"spmet {name}": options_of(name) for name in cli.COMMANDS}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{name}": arguments_of(getattr(module, name)) for name in module.__all__}
    found["spmet_jax.LifeStudy.run"] = arguments_of(importlib.import_module("spmet_jax").LifeStudy.run)[1:]
    found |= {f"spmet {name} --json": keys_of(name) for name in cli.COMMANDS}
    return {name: " ".join(parts) for name, parts in found.items()}


if __name__ == "__main__":
    RECORD.write_text(json.dumps(interface(), indent=2) + "\n", encoding="utf-8")
