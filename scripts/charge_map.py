"""`spmet map`: a table of the most current that is safe."""

import enum
import re
from pathlib import Path
from typing import Annotated

from typer import Option

from spmet_jax.errors import InputError
from spmet_jax.reports.maps import MapReport, report_map
from spmet_scripts import cli, cold, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, cell_files, figure
from spmet_scripts.options import option

REPORTS = (MapReport,)


class Level(enum.StrEnum):
    soc = "soc"
    voltage = "voltage"


def command(
    cell: Annotated[str | None, options.cell(options.DEFAULT_CELL)] = None,
    out: Annotated[
        Path | None, option("FILE", "Write the map: as a C header if it ends in .h, else CSV.")
    ] = None,
    by: Annotated[
        Level | None,
        option("WHAT", "`soc`, or `voltage` for tiers and temperature bands.", "soc", case_sensitive=False),
    ] = None,
    grid: Annotated[
        str | None,
        option("NxNxN", "The numbers of levels, temperatures and healths.", "21x11x3, or 11x9x3 by voltage"),
    ] = None,
    check: Annotated[Path | None, option("FILE", "Try this map, in place of making one.")] = None,
    robust: Annotated[
        bool, Option("--robust", help="Allow for an anode three times slower, in a cell that was not fitted.")
    ] = False,
    min_temperature: Annotated[str | None, options.min_temperature()] = None,
    seed: Annotated[int | None, options.seed()] = 0,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find the most current that is safe at each SOC, temperature and health, as a table for firmware.
    Tries it on 256 other cells in the DFN, and shows its times from 10 to 80%.

    Examples:
        spmet map --cell lgm50t --out map.csv --plot map.png
        spmet map --by voltage --grid 8x7x2 --out map.h
        spmet map --check mine.csv --cell mine.json

    The cells run from new to 80% health, and differ as made, as aged and by the uncertainty of any fit to
    logs. The map reads the can's temperature within 1 K, and the SOC and the health within 2 points.

    Exits with 3 if one of those cells passes a limit, or if the table gives current beyond the cell's limits
    on temperature or current. The map is still written.
    """
    if check is not None and (by or grid):
        raise InputError("--check takes the map as it is. Leave out --by and --grid.")
    counts = re.fullmatch(r"\s*(\d{1,9})\s*[x×,]\s*(\d{1,9})\s*[x×,]\s*(\d{1,9})\s*", (grid or "").lower())
    if grid is not None and not counts:
        raise InputError(f"--grid {grid!r}: give three whole numbers, such as 21x11x3.")
    suffix, lower_limit = out.suffix.lower() if out else "", cold.parse_limit(min_temperature)
    if suffix in (".c", ".fmu", ".json", ".xlsx"):
        raise InputError(f"A map cannot be written as {suffix}. Name a file such as map.csv or map.h.")
    files = Files([check, *cell_files(cell)], Output("--out", out, own_files.is_map), figure(plot))

    runtime.configure()
    from spmet_agents.firmware.map_header import map_header
    from spmet_jax import check_map, load_cell, optimise_map, read_map, save_map
    from spmet_jax.formats.atomic import write_text

    table = None if check is None else read_map(check)
    fresh = cold.with_limit(load_cell(cell or options.DEFAULT_CELL), lower_limit)
    with output.progress("Checking" if check else "Optimising", total=1.0) as update:
        table = table or optimise_map(
            fresh,
            by_voltage=by == Level.voltage,
            grid=counts and (int(counts[1]), int(counts[2]), int(counts[3])),
            robust=robust,
            seed=seed or 0,
            progress=update,
        )
        found = check_map(fresh, table, robust=robust, seed=seed or 0)
    result = report_map(cell or options.DEFAULT_CELL, fresh, table, found, robust, out, plot)
    with files.writing():
        if out is not None and suffix == ".h":
            write_text(out, map_header(table, fresh, result.verdict()))
        elif out is not None:
            save_map(table, out)
        result.save_plot(plot)
    output.show(result, as_json=as_json)


if __name__ == "__main__":
    cli.run_script("map")
