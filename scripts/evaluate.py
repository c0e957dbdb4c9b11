"""`spmet evaluate`: compare a trained policy with the baselines and the planner."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from spmet_agents.evaluation.results import EvaluationReport
from spmet_agents.shipped import shipped_policy
from spmet_scripts import cli, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, policy_files
from spmet_scripts.options import option

REPORTS = (EvaluationReport,)


def command(
    run: Annotated[
        str,
        Argument(
            metavar="RUN",
            help="A finished run's folder, or a policy of the package's: `default` or `lgm50t`.",
        ),
    ],
    fleet: Annotated[
        int, option("N", "Cells in the fleet, each with its own request.", min=0, max=2**20)
    ] = 4096,
    planned: Annotated[
        int,
        option(
            "N",
            "How many of them the planner also solves. With 0 it solves none on the fresh cell either.",
            min=0,
            max=2**16,
        ),
    ] = 256,
    out: Annotated[
        Path | None, option("FILE", "The page to write.", "RUN/report.html, or report.html for the package's")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score a policy, with and without its safety filter, against ordinary charges and the planner, and write
    the report.

    Examples:
        spmet evaluate runs/default
        spmet evaluate default --fleet 512 --planned 32 --out report.html

    It runs the paper's request on a fresh cell at 40 deadlines, and a fixed fleet that training never draws.
    The planner decides which requests are feasible.

    A policy with real sensors and no SOC gauge is on target within 2 percentage points. Each rival's SEI is
    taken at the SOC that the policy reached, so that stopping short wins nothing. The rival `no-network` is
    the same charger with its actor replaced by a rule that always waits, and `best-rule` has the best of a
    family of rules. A learned charger is also scored on known cells, which come with a health and a gauge.

    A policy that breaks limits is only counted: this command never exits with 3.
    """
    runtime.configure()
    from spmet_agents.config import EvaluationConfig, load_config
    from spmet_agents.evaluation.report import report, run_fleet
    from spmet_agents.job.run_folder import open_run, read_seeds
    from spmet_agents.policy_file import load_policy

    if shipped_policy(run):
        shipped, label = load_policy(run), run.strip().lower().replace("default", "Default")
        config = load_config(cell=shipped.cell.provenance.name).model_copy(
            update={"task": shipped.charger.task}
        )
        page = out or Path("report.html")
        seeds: tuple[dict, list] = {label: shipped}, []
    else:
        opened = open_run(run)
        config, page = opened.config, out or opened.path / "report.html"
        seeds = read_seeds(opened)
    files = Files(policy_files(run), Output("--out", page, own_files.is_report))
    config = config.model_copy(update={"evaluation": EvaluationConfig(fleet=fleet, planned=planned)})
    on_fleet = run_fleet(seeds[0], config.evaluation, output.progress)
    with files.writing():
        result = report(*seeds, on_fleet, config, page, output.progress)
    output.show(result, as_json=as_json)


if __name__ == "__main__":
    cli.run_script("evaluate")
