"""`spmet simulate`, given a table of storage or cycling tests."""

from pathlib import Path
from typing import Any

import spmet_jax as sj
from spmet_jax.formats.cycling import is_cycling
from spmet_scripts import output, runtime
from spmet_scripts.files import Files


def run(table: Path, source: str, model: str, plot: Path | None, files: Files, as_json: bool) -> None:
    kind = "cycling" if is_cycling(table) else "storage"
    tests: Any = sj.read_cycling(table) if kind == "cycling" else sj.read_storage(table)
    runtime.configure()
    from spmet_jax.physics.models import model_name

    cell = sj.load_cell(source, model)
    title = f"{table.name} on {Path(source).name}: RMS errors, in points"
    with output.progress("Ageing"), files.writing():
        summary, views = (_cycling if kind == "cycling" else _storage)(cell, tests, title, plot)
    result = {"log": table, "kind": kind, "cell": source, "model": model_name(cell.model)} | summary
    unmet = None
    if missed := summary["check_ups_not_reached"]:
        unmet = f"The cell wears out before {missed} of the check-ups, and the errors leave those out."
    output.report(result | {"plot": plot}, *views, plot and f"Wrote {plot}.", as_json=as_json, unmet=unmet)  # type: ignore[arg-type]


def _cycling(cell: "sj.Cell", tests: Any, title: str, plot: Path | None) -> tuple[dict[str, Any], list[Any]]:
    from spmet_scripts.figures.cycling import save_cycling
    from spmet_scripts.views import ageing

    predicted = sj.simulate_cycling(cell, tests)
    if plot is not None:
        save_cycling(tests, predicted, plot)
    summary = ageing.cycling_summary(tests, predicted)
    rows = [*summary["conditions"], summary | {"condition": "All"}]
    return summary, [ageing.cycling_table(rows, title), ageing.cycling_notes(summary)]


def _storage(cell: "sj.Cell", series: Any, title: str, plot: Path | None) -> tuple[dict[str, Any], list[Any]]:
    from spmet_jax.fitting.ageing import StorageComparison
    from spmet_jax.fitting.ageing_tests import predict_storage
    from spmet_scripts.figures.storage import save_storage
    from spmet_scripts.views import ageing

    predicted = predict_storage(cell, series)
    if plot is not None:
        pairs = zip(series, predicted, strict=True)
        save_storage([StorageComparison(each, model, model, held_out=False) for each, model in pairs], plot)
    summary = ageing.storage_summary(series, predicted)
    errors = {
        "Capacity": summary["capacity_rmse_points"],
        "Anode material": summary["anode_material_rmse_points"],
    }
    return summary, [
        output.facts({name: ageing.points(error) for name, error in errors.items()}, title=title)
    ]
