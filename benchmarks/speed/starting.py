"""What the commands that measure a device do first."""

import sys
from collections.abc import Callable

import jax

import spmet_jax as sj
from spmet_scripts import output


def run_command(main: Callable[[], None]) -> None:
    """Bad input ends in its message and its exit code."""
    try:
        main()
    except sj.InputError as error:
        output.report_error(str(error), as_json=False)
        sys.exit(output.EXIT_BAD_INPUT)


def prepare_jax(*, needs_accelerator: bool) -> None:
    sj.tune_cpu()
    if needs_accelerator and jax.default_backend() == "cpu":
        raise sj.InputError("JAX finds no GPU or TPU, so this would measure the CPU. Check the driver.")
