"""`spmet evaluate`: compare a trained policy with the baselines and the planner."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from spmet_scripts import cli, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, policy_files


def command(
    run: Annotated[str, Argument(metavar="RUN", help="A finished run's folder, or default.")],
    fleet: Annotated[
        int, Option(metavar="N", min=0, max=2**20, help="Cells and requests in the fleet.")
    ] = 4096,
    planned: Annotated[
        int, Option(metavar="N", min=0, max=2**16, help="How many of them the planner also solves.")
    ] = 256,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page to write. By default RUN/report.html.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score a policy on a fresh cell and on a fixed fleet that training never sees, and write the report."""
    runtime.configure()
    from spmet_agents.config import Config, EvaluationConfig
    from spmet_agents.job.run_folder import open_run
    from spmet_agents.policy_file import load_policy
    from spmet_scripts.views import report as reporting

    if run.strip().lower() == "default":
        shipped = load_policy(run)
        config, page = Config(task=shipped.charger.task), out or Path("report.html")
        seeds: tuple[dict, list] = {"Default": shipped}, []
    else:
        opened = open_run(run)
        config, page = opened.config, out or opened.path / "report.html"
        seeds = reporting.read_seeds(opened.folders, config)
    files = Files(policy_files(run), Output("--out", page, own_files.is_report))
    config = config.model_copy(update={"evaluation": EvaluationConfig(fleet=fleet, planned=planned)})
    on_fleet = reporting.run_fleet(seeds[0], config.evaluation)
    with files.writing():
        result, views = reporting.report(*seeds, on_fleet, config, page)
    output.report(result | {"report": page}, *views, output.facts({"Report": page}), as_json=as_json)


if __name__ == "__main__":
    cli.run_script("evaluate")
