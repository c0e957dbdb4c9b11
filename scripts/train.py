"""`spmet train`: train a charging policy, and report what it saves."""

import contextlib
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from spmet_agents.evaluation.results import JobEnd, TrainingReport
from spmet_jax.errors import InputError
from spmet_jax.quantities import parse_duration
from spmet_scripts import cli, cold, log_options, options, output, own_files, runtime, train_output
from spmet_scripts.files import Files, Output, cell_files, policy_files
from spmet_scripts.options import option

if TYPE_CHECKING:
    from spmet_agents.config import Config
    from spmet_agents.job.run_folder import Run
    from spmet_jax import Cell
    from spmet_jax.formats.logs import Log, LogOptions

_EXIT_SIGNAL = 128  # plus the signal's number, as a shell reports it
_PRESETS, _CLUSTER = "the preset's", "Devices and hosts"

REPORTS = (TrainingReport,)


def command(
    preset: Annotated[
        str,
        option(
            "NAME",
            "`default`; `quick`, only a check that all runs; `paper`; `paper-revised`; or `accelerator`, "
            "sized for a GPU or TPU.",
        ),
    ] = "default",
    algo: Annotated[str | None, option("NAME", "The learner: `sac` or `gradient`.", _PRESETS)] = None,
    config: Annotated[
        Path | None, option("FILE", "TOML that overrides the preset. Options override both.")
    ] = None,
    cell: Annotated[str | None, options.cell(_PRESETS)] = None,
    seed: Annotated[int | None, options.seed(_PRESETS)] = None,
    seeds: Annotated[int, option("N", "Train this many seeds, from `--seed` up. At most 1,000.")] = 1,
    out: Annotated[
        Path | None,
        option(
            "RUN",
            "The run folder: new, empty, or this same run.",
            "named by the options, as runs/default or runs/quick-lco-seed2",
        ),
    ] = None,
    start_from: Annotated[
        str | None,
        Option("--from", metavar="RUN", help="Continue from a run, a policy file, `default` or `lgm50t`."),
    ] = None,
    checkpoint_every: Annotated[str, option("TIME", "Time between checkpoints.")] = "1min",
    no_report: Annotated[bool, Option("--no-report", help="Train only.")] = False,
    devices: Annotated[
        int | None,
        option("N", "Devices for each process.", "every GPU or TPU, or up to 8 CPU cores", _CLUSTER, min=1),
    ] = None,
    coordinator: Annotated[
        str | None, option("HOST:PORT", "Where process 0 listens. Not needed under Slurm.", group=_CLUSTER)
    ] = None,
    processes: Annotated[int | None, option("N", "Processes in the job.", group=_CLUSTER, min=1)] = None,
    process_id: Annotated[int | None, option("N", "This process's number, from 0.", group=_CLUSTER)] = None,
    peer_timeout: Annotated[
        str, option("TIME", "Exit when another process has been silent this long.", group=_CLUSTER)
    ] = "100s",
    as_json: options.Json = False,
    logs: Annotated[
        list[Path] | None,
        option(
            "LOG...",
            "Adapt the policy of `--from` to up to 200 logged charges of one cell. It then takes no `--cell` "
            "or `--min-temperature`.",
        ),
    ] = None,
    # An option takes one value, so the rest of what a wildcard matches arrives here.
    more_logs: Annotated[list[Path] | None, Argument(metavar="LOG", hidden=True)] = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    model: Annotated[str | None, options.model(_PRESETS)] = None,
    min_temperature: Annotated[str | None, options.min_temperature()] = None,
    assume: log_options.Assume = None,
) -> None:
    """Train a charging policy, evaluate it, and write `RUN/policy.npz` and `RUN/report.html`.

    Examples:
        spmet train --preset quick --out runs/first
        spmet train --algo gradient --cell mine.json
        spmet train --from default --logs logs/*.csv --out runs/my-cell

    It teaches the observer, calibrates its margin, and then trains the actor. Once the actor's training has
    begun, SIGTERM and Ctrl-C save and stop. The same command resumes an unfinished run, and leaves a finished
    one as it is, but for writing a report that is missing.

    Exits with 1 if training diverged or lost a process, and with 130 or 143 if a signal stopped it.
    """
    interval = parse_duration(checkpoint_every, "--checkpoint-every")
    patience = parse_duration(peer_timeout, "--peer-timeout")
    if not logs and more_logs:
        raise InputError(f"{more_logs[0]} belongs to no option. To adapt a policy, write --logs before it.")
    if not logs and any([column, unit, positive, decimal, assume]):
        raise InputError(
            "--column, --unit, --positive, --decimal and --assume are for --logs. Leave them out."
        )
    if logs and (start_from is None or cell is not None):
        raise InputError("--logs adapts a policy and its own cell. Name one with --from, and give no --cell.")
    if logs and min_temperature is not None:
        raise InputError("--logs adapts a policy within its own limits. Leave out --min-temperature.")
    lower_limit = cold.parse_limit(min_temperature)
    runtime.configure()
    from spmet_agents.config import load_config

    settings = load_config(preset, config, algo=algo, cell=cell, seed=seed, model=model)
    kinds = model, "adapted" if logs else None, min_temperature and f"from {min_temperature}"
    folder = out or _default_folder(preset, config, algo, cell, seed, *kinds)

    import jax

    from spmet_agents.job import adaptation, cluster, signals, trainer, training

    if logs and start_from is not None:
        adaptation.check_apart(start_from, folder)
    read = [config, *cell_files(settings.cell), *policy_files(start_from), *(logs or ()), *(more_logs or ())]
    files = Files(read, *_outputs(folder, adapts=bool(logs)))
    train_output.ignore_abandoned_reads()
    cluster.join(coordinator, processes, process_id, patience)
    is_writer = cluster.is_writer()
    job: Callable[..., Run]
    if logs and start_from is not None:
        reading = log_options.collect(column, unit, positive, decimal, assume)
        measured = _read_logs([*logs, *(more_logs or ())], reading)
        settings = adaptation.adaptation_config(start_from, preset, config, algo=algo, seed=seed, model=model)
        job = functools.partial(adaptation.adapt, start_from, measured, folder, settings)
    else:
        with train_output.results_only(jax.process_count() > 1):
            limited = _cell(settings, lower_limit)
        job = functools.partial(training.train, settings, folder, cell=limited, start_from=start_from)
    backups = files.writing() if is_writer else contextlib.nullcontext()
    try:
        with (
            train_output.results_only(jax.process_count() > 1),
            output.progress("Training", total=1.0) as update,
            backups,
        ):

            def show(share: float, metrics: dict[str, float]) -> None:
                if is_writer:
                    mean = metrics["return_mean"]
                    update(share, "the observer" if math.isnan(mean) else f"mean return {mean:.4g}")

            run = job(
                seeds=seeds,
                devices=devices,
                checkpoint_every=interval,
                say=output.note if is_writer else lambda message: None,
                progress=show,
            )
        with train_output.results_only(jax.process_count() > 1):
            wanted = cluster.largest(
                is_writer and not no_report and not (run.path / train_output.PAGE).exists()
            )[0]
            write_report = train_output.evaluate_together(run) if wanted else None
    except signals.Stopped as stop:
        if is_writer:
            output.show(JobEnd(finished=False), as_json=as_json)
            output.note(str(stop))
        raise typer.Exit(_EXIT_SIGNAL + stop.signal_number) from None
    except trainer.DivergedError as error:
        if is_writer:
            output.report_error(str(error), as_json=as_json)
        raise typer.Exit(train_output.EXIT_FAILED) from None
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if cluster.has_lost_a_process(error):
            train_output.abandon(error, as_json=as_json and is_writer)
        raise
    # The other processes need not wait for the page.
    jax.distributed.shutdown()
    if is_writer:
        train_output.finish(run, write_report, as_json=as_json)


def _outputs(folder: Path, *, adapts: bool) -> list[Output]:
    """A folder that is not this same run is refused, so its record, policy and curve need no backup."""
    kinds = dict.fromkeys(("run.json", "policy.npz", "metrics.jsonl", train_output.PAGE), lambda _: True)
    kinds |= {"cell.json": own_files.is_cell} if adapts else {}
    return [Output("--out", folder / name, is_own) for name, is_own in kinds.items()]


def _cell(settings: "Config", lower_limit: float | None) -> "Cell | None":
    """None leaves it to the job, which records the cell as it was named."""
    from spmet_agents.job import cluster
    from spmet_jax import load_cell

    with cluster.compiling_alike(), cluster.together():
        cell = cold.with_limit(load_cell(settings.cell, settings.model), lower_limit)
    cold.warn_if_below(cell, settings.task.ranges.ambient[0], "The task has requests")
    return None if lower_limit is None else cell


def _read_logs(paths: list[Path], reading: "LogOptions") -> list["Log"]:
    from spmet_agents.job.logged_charges import check_count
    from spmet_jax.formats.logs import read_log

    distinct = {path.resolve(): path for path in paths}
    check_count(len(distinct))
    return [read_log(distinct[place], reading) for place in sorted(distinct)]


def _default_folder(
    preset: str, config: Path | None, algo: str | None, cell: str | None, seed: int | None, *kinds: str | None
) -> Path:
    """Named by the options, so that the same command finds it again and another does not."""
    parts = [preset, config and config.stem, algo, cell and Path(cell).stem, seed and f"seed{seed}", *kinds]
    return Path(
        "runs", re.sub(r"[^\w.-]+", "-", "-".join(str(part).strip() for part in parts if part).lower())
    )


if __name__ == "__main__":
    cli.run_script("train")
