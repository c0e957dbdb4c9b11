"""`spmet`: the table of commands, and what they do with errors.

A command is a module with a function `command`. It imports JAX and other slow libraries inside that
function, after checking its arguments and calling `runtime.configure()`, so that help and mistakes are quick.
Its docstring, its options and the result types in its `REPORTS` are its help, and its section of the manual.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer

from spmet_jax.errors import InputError
from spmet_scripts import help_page, output

# name: (module, summary)
COMMANDS: dict[str, tuple[str, str]] = {
    # One line each, in the order that --help shows.
    "train": ("train", "Train a charging policy, and report what it saves."),
    "evaluate": ("evaluate", "Compare a trained policy with the baselines and the planner."),
    "charge": ("charge", "Plan one charge: the current, what it saves, and its margins."),
    "verify": ("verify", "Replay a plan in a DFN, and check that it does not plate."),
    "export": ("export", "Write a plan for PyBaMM or a cycler, or a policy as C."),
    "simulate": ("simulate", "Replay a current profile, and score the model against a log."),
    "inspect": ("inspect_file", "Say how a log or a cell file was understood."),
    "fit": ("fit", "Calibrate a cell to logs, or its ageing to ageing tests."),
    "life": ("life", "Compare the years of life that each way of charging gives."),
    "map": ("charge_map", "Make a table of the most current that is safe, for firmware."),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    app = _application(chosen=arguments[0])
    with output.plain_warnings():
        try:
            return app(arguments, prog_name="spmet", standalone_mode=False) or 0
        except InputError as error:
            message = str(error)
        except typer.TyperException as error:
            topic = f"spmet {arguments[0]}" if arguments[0] in COMMANDS else "spmet"
            message = f"{getattr(error, 'format_message', error.__str__)()} See `{topic} --help`."
        except typer.Abort:
            return output.EXIT_INTERRUPTED
        output.report_error(message, as_json="--json" in arguments)
    return output.EXIT_BAD_INPUT


def run_script(name: str) -> NoReturn:
    """Make `python scripts/NAME.py ...` the same program as `spmet NAME ...`."""
    sys.exit(main([name, *sys.argv[1:]]))


def help_of(name: str) -> help_page.HelpPage:
    """What `spmet NAME --help` says, for the manual."""
    commands: Any = typer.main.get_command(_application(chosen=name))
    command = commands.commands[name]
    return command.page(typer.Context(command))


def _application(chosen: str) -> typer.Typer:
    """Every command is listed, but only the chosen one is imported."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name, (module, summary) in COMMANDS.items():
        command = importlib.import_module(f"spmet_scripts.{module}").command if name == chosen else _unchosen
        app.command(name, short_help=summary, cls=help_page.Command)(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"spmet-jax {version('spmet-jax')}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Charge a lithium-ion cell by a deadline so that it ages least.

    Exit codes: 0 done, 2 bad input, 3 the limits cannot be met or were broken.
    """


def _unchosen() -> None:
    raise InputError("The command comes first: spmet COMMAND [OPTIONS].")
