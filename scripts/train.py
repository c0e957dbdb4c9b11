"""`spmet train`: train a charging policy, and report what it saves."""

import contextlib
import functools
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer
from typer import Argument, Option

from spmet_jax.errors import InputError
from spmet_jax.quantities import parse_duration
from spmet_scripts import cli, cold, log_options, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, cell_files, policy_files

if TYPE_CHECKING:
    from spmet_agents.config import Config
    from spmet_agents.job.run_folder import Run
    from spmet_jax import Cell
    from spmet_jax.formats.logs import Log, LogOptions

_Report: TypeAlias = Callable[[], tuple[dict[str, Any], list[Any]]]

_PAGE = "report.html"
_EXIT_FAILED = 1
_EXIT_SIGNAL = 128  # plus the signal's number, as a shell reports it


def command(
    preset: Annotated[
        str, Option(metavar="NAME", help="default, quick, paper, paper-revised or accelerator.")
    ] = "default",
    algo: Annotated[str | None, Option(metavar="NAME", help="sac or gradient.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="TOML that overrides the preset.")] = None,
    cell: options.Cell = None,
    seed: options.Seed = None,
    seeds: Annotated[int, Option(metavar="N", help="Train this many seeds, from --seed up.")] = 1,
    out: Annotated[
        Path | None, Option(metavar="RUN", help="The run folder. By default under runs/, as runs/default.")
    ] = None,
    start_from: Annotated[
        str | None, Option("--from", metavar="RUN", help="Continue from this run or policy file.")
    ] = None,
    checkpoint_every: Annotated[str, Option(metavar="TIME", help="Time between checkpoints.")] = "1min",
    no_report: Annotated[bool, Option("--no-report", help="Train only.")] = False,
    devices: Annotated[int | None, Option(metavar="N", min=1, help="Devices for each process.")] = None,
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where process 0 listens. Not needed under Slurm.")
    ] = None,
    processes: Annotated[int | None, Option(metavar="N", min=1, help="Processes in the job.")] = None,
    process_id: Annotated[int | None, Option(metavar="N", help="This process's number, from 0.")] = None,
    peer_timeout: Annotated[
        str, Option(metavar="TIME", help="Exit when another process has been silent this long.")
    ] = "100s",
    as_json: options.Json = False,
    logs: Annotated[
        list[Path] | None,
        Option(metavar="LOG...", help="Adapt the policy of --from to these logged charges of one cell."),
    ] = None,
    # An option takes one value, so the rest of what a wildcard matches arrives here.
    more_logs: Annotated[list[Path] | None, Argument(metavar="LOG", hidden=True)] = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    model: options.Model = None,
    min_temperature: options.MinTemperature = None,
    assume: log_options.Assume = None,
) -> None:
    """Train a charging policy, evaluate it, and write RUN/report.html.

    SIGTERM and Ctrl-C save and stop. The same command resumes an unfinished run.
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
    _ignore_abandoned_reads()
    cluster.join(coordinator, processes, process_id, patience)
    is_writer = cluster.is_writer()
    job: Callable[..., Run]
    if logs and start_from is not None:
        reading = log_options.collect(column, unit, positive, decimal, assume)
        measured = _read_logs([*logs, *(more_logs or ())], reading)
        settings = adaptation.adaptation_config(start_from, preset, config, algo=algo, seed=seed, model=model)
        job = functools.partial(adaptation.adapt, start_from, measured, folder, settings)
    else:
        job = functools.partial(
            training.train, settings, folder, cell=_cell(settings, lower_limit), start_from=start_from
        )
    backups = files.writing() if is_writer else contextlib.nullcontext()
    try:
        with (
            _results_only(jax.process_count() > 1),
            output.progress("Training", total=1.0) as update,
            backups,
        ):

            def show(share: float, metrics: dict[str, float]) -> None:
                if is_writer:
                    update(share, f"mean return {metrics['return_mean']:.4g}")

            run = job(
                seeds=seeds,
                devices=devices,
                checkpoint_every=interval,
                say=output.note if is_writer else lambda message: None,
                progress=show,
            )
        with _results_only(jax.process_count() > 1):
            wanted = cluster.largest(is_writer and not no_report and not (run.path / _PAGE).exists())[0]
            write_report = _evaluate_together(run) if wanted else None
    except signals.Stopped as stop:
        if is_writer:
            output.report({"finished": False}, as_json=as_json)
            output.note(str(stop))
        raise typer.Exit(_EXIT_SIGNAL + stop.signal_number) from None
    except trainer.DivergedError as error:
        if is_writer:
            output.report_error(str(error), as_json=as_json)
        raise typer.Exit(_EXIT_FAILED) from None
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if cluster.has_lost_a_process(error):
            _abandon(error, as_json=as_json and is_writer)
        raise
    # The other processes need not wait for the page.
    jax.distributed.shutdown()
    if is_writer:
        _finish(run, write_report, as_json=as_json)


def _outputs(folder: Path, *, adapts: bool) -> list[Output]:
    """A folder that is not this same run is refused, so its record, policy and curve need no backup."""
    kinds = dict.fromkeys(("run.json", "policy.npz", "metrics.jsonl", _PAGE), lambda _: True)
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


def _evaluate_together(run: "Run") -> _Report:
    """Run the fleet in every process, and give what is left for the writer to do."""
    from spmet_agents.job import cluster
    from spmet_scripts.views.report import read_seeds, report, run_fleet

    with cluster.together():
        policies, histories = read_seeds(run.folders, run.config)
    on_fleet = run_fleet(policies, run.config.evaluation, together=True)
    return functools.partial(report, policies, histories, on_fleet, run.config, run.path / _PAGE)


def _finish(run: "Run", write_report: _Report | None, *, as_json: bool) -> None:
    page = run.path / _PAGE
    result, views = write_report() if write_report else ({}, [])
    files = {"run": run.path, "policy": run.path / "policy.npz", "report": page if page.exists() else None}
    summary = output.facts({name.capitalize(): path for name, path in files.items()})
    output.report(result | files | {"finished": True, "seeds": run.seeds}, *views, summary, as_json=as_json)


def _ignore_abandoned_reads() -> None:
    """When Orbax gives up on a damaged checkpoint, each read still under way would print a traceback."""
    show = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if str(lost.exc_value) == "Event loop is closed" else show(lost)


@contextlib.contextmanager
def _results_only(needed: bool) -> Iterator[None]:
    """Send to standard error what the libraries for collectives print on standard output."""
    with contextlib.ExitStack() as undo:
        if needed:
            original = os.dup(1)
            undo.callback(os.close, original)
            undo.callback(os.dup2, original, 1)
            os.dup2(2, 1)
        yield


def _abandon(error: Exception, *, as_json: bool) -> None:
    """Exit at once: an orderly exit would wait for the process that is gone."""
    output.report_error(
        f"Another process of the job has gone: {str(error).splitlines()[0][:200]}. "
        "Start them all again to resume from the last checkpoint.",
        as_json=as_json,
    )
    sys.stdout.flush()
    os._exit(_EXIT_FAILED)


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
