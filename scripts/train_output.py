"""How `spmet train` ends and what it prints, in one process or in many."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeAlias

from spmet_agents.evaluation.results import EvaluationReport, TrainingReport
from spmet_scripts import output

if TYPE_CHECKING:
    from spmet_agents.job.run_folder import Run

_Report: TypeAlias = Callable[[], EvaluationReport]

PAGE = "report.html"
EXIT_FAILED = 1


def evaluate_together(run: "Run") -> _Report:
    """Run the fleet in every process, and give what is left for the writer to do."""
    from spmet_agents.evaluation.report import report, run_fleet, silent
    from spmet_agents.job import cluster
    from spmet_agents.job.run_folder import read_seeds

    with cluster.together():
        policies, histories = read_seeds(run)
    progress = output.progress if cluster.is_writer() else silent
    on_fleet = run_fleet(policies, run.config.evaluation, progress, together=True)
    return functools.partial(report, policies, histories, on_fleet, run.config, run.path / PAGE, progress)


def finish(run: "Run", write_report: _Report | None, *, as_json: bool) -> None:
    page, policy = run.path / PAGE, run.path / "policy.npz"
    found = write_report() if write_report else EvaluationReport(report=page if page.exists() else None)
    result = TrainingReport(**vars(found), finished=True, run=run.path, policy=policy, seeds=list(run.seeds))
    output.show(result, as_json=as_json)


def ignore_abandoned_reads() -> None:
    """When Orbax gives up on a damaged checkpoint, each read still under way would print a traceback."""
    show = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if str(lost.exc_value) == "Event loop is closed" else show(lost)


@contextlib.contextmanager
def results_only(needed: bool) -> Iterator[None]:
    """Send to standard error what the libraries for collectives print on standard output."""
    with contextlib.ExitStack() as undo:
        if needed:
            original = os.dup(1)
            undo.callback(os.close, original)
            undo.callback(os.dup2, original, 1)
            os.dup2(2, 1)
        yield


def abandon(error: Exception, *, as_json: bool) -> None:
    """Exit at once: an orderly exit would wait for the process that is gone."""
    output.report_error(
        f"Another process of the job has gone: {str(error).splitlines()[0][:200]}. "
        "Start them all again to resume from the last checkpoint.",
        as_json=as_json,
    )
    sys.stdout.flush()
    os._exit(EXIT_FAILED)
