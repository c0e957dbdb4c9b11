"""`spmet fit`: calibrate a cell to measured logs, or its ageing to storage and cycling tests."""

import dataclasses
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import spmet_jax as sj
from spmet_jax.errors import InputError
from spmet_jax.formats.ageing_tables import is_ageing_table, read_split
from spmet_jax.formats.cycling import is_cycling
from spmet_jax.formats.logs import LogOptions, read_log
from spmet_jax.formats.text import starts_as_json
from spmet_jax.measured.log import Log
from spmet_jax.quantities import parse_potential, parse_temperature
from spmet_jax.reports.ageing_fits import AgeingFitReport, report_ageing_fit
from spmet_jax.reports.fits import LogFitReport, report_log_fit
from spmet_scripts import cli, log_options, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, cell_files, figure
from spmet_scripts.options import option

_FOR_CYCLING = "lgm50-blend-fitted"  # silicon's wear needs a cell that has silicon

REPORTS = (LogFitReport, AgeingFitReport)


def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="LOG...",
            help="Measured logs, each beginning at rest; or tables of storage and cycling tests.",
        ),
    ],
    out: Annotated[Path, option("FILE", "Write the fitted cell as BPX.")],
    cell: Annotated[
        str | None, options.cell(f"{options.DEFAULT_CELL}, or {_FOR_CYCLING} for cycling tests")
    ] = None,
    hold_out: Annotated[
        list[Path] | None,
        option(
            "LOG",
            "A file to score but not fit, even if it is also listed. With tables, also the name of a cycled "
            "cell or of its condition, or a condition: 25C, 50%, 25C:50%, 0-30%, 0-30%:40C. May be repeated.",
        ),
    ] = None,
    parameter: Annotated[
        list[str] | None,
        option(
            "NAME[=LOW:HIGH]",
            "What to fit, with a range in SI units if you like. For logs, `default` or a group below; for "
            "tables, `default`, `storage`, `cycling` or `fast_charging`. "
            "Or a path that `spmet inspect CELL --json` lists, "
            "such as `anode.particle_radius`. May be repeated.",
            "each group that the cell has and the data reach",
        ),
    ] = None,
    aim: Annotated[
        str,
        option(
            "VOLTAGE",
            "Give logs that miss this RMS error more weight, if all then meet it. 0 weighs all alike.",
        ),
    ] = "30mV",
    ambient: Annotated[str | None, options.ambient("each log's, or 25C")] = None,
    credit: Annotated[str | None, option("TEXT", "The data's source, kept in the cell.")] = None,
    plot: options.Plot = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: Annotated[str | None, options.model()] = None,
    assume: log_options.Assume = None,
) -> None:
    """Calibrate a cell to the voltage and temperature of many logs at once, or its ageing to storage and
    cycling tests. The fit starts from `--cell`.

    Examples:
        spmet fit slow.csv fast.csv --hold-out other.csv --out mine.json
        spmet fit log.csv --parameter capacity --out mine.json --plot fit.png
        spmet fit storage.csv --cell mine.json --hold-out 45C --out aged.json

    Groups for logs, and how far each may move either way:
        capacity: `lithium` and each electrode's `max_concentration`, by a factor of 1.5.
        diffusion: Each electrode's `diffusivity`, by 30; `electrolyte.diffusivity_scale`, by 3.
        kinetics: Each electrode's `reaction_rate`, by 30.
        resistance: `contact_resistance`, up to 0.3 V at 1C; `electrolyte.conductivity_scale`, by 3.
        activation: The activation energies of solid diffusion and of the reactions, from 15 to 120 kJ/mol,
            widened to hold the initial value.
        thermal: `thermal.core_heat_capacity`, by 3; `thermal.can_to_ambient`, by 30. By default only if a log
            has a temperature.
        knee: Three terms exp(-x/w) added to the anode's OCP, of up to 0.8 V, and three to the logarithm of
            its diffusivity, of up to 10. In a blend it reshapes only the two OCPs. By default only if a log
            goes below 15% SOC.
        blend: A second material's diffusivity, reaction rate and their activation energies, as far as the
            first's.
        hysteresis: Each `hysteresis.decay_rate`, by 10; each `hysteresis.scale`, a factor on the gap, from 0
            to 2.

    Logs and tables cannot be mixed: fit the logs first, and give that cell to the fit of the tables. With a
    cycling table, the figure is of the cycling tests.

    A poor fit is still written, and this command never exits with 3: read the errors and the warnings.
    """
    given_ambient = None if ambient is None else parse_temperature(ambient, "--ambient")
    aimed_at = parse_potential(aim, "--aim")
    names, bounds = _parse_parameters(parameter)
    inputs = [*files, *(hold_out or ()), *cell_files(cell)]
    claimed = Files(inputs, Output("--out", out, own_files.is_cell), figure(plot))
    if _holds_measurements(out, files):
        raise InputError(
            f"--out names {out}, which seems to hold measurements, as it would after a wildcard such as "
            "--out *.csv. It is left as it is. Give the fitted cell a name of its own: --out cell.json"
        )
    if absent := [path for path in files if not path.exists()]:
        raise InputError(f"{absent[0]} does not exist. Check the name and the folder.")
    cell = cell or (_FOR_CYCLING if any(map(is_cycling, files)) else options.DEFAULT_CELL)
    kinds = {not column and is_ageing_table(path): path for path in files}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} holds ageing tests and {kinds[False]} does not. Fit the logs first, then fit "
            "the ageing with that result as --cell."
        )
    if True in kinds:
        if any([ambient, unit, positive, decimal, assume]):
            raise InputError(
                "--ambient, --unit, --positive, --decimal and --assume are for logs. Leave them out."
            )
        tests, held_tests = read_split(files, hold_out or ())
    else:
        reading = log_options.collect(column, unit, positive, decimal, assume)
        logs, held_logs = _read_logs(files, hold_out or [], reading)

    runtime.configure()
    initial = sj.load_cell(cell, model or options.DEFAULT_MODEL)
    result: AgeingFitReport | LogFitReport
    with output.progress("Fitting") as update:
        choice: dict[str, Any] = {"parameters": names, "bounds": bounds}
        choice["progress"] = lambda count: update(count, "evaluations")
        if True in kinds:
            aged = sj.fit_ageing(initial, tests, held_out=held_tests, **choice)
            fitted, result = aged.cell, report_ageing_fit(aged, cell, out)
        else:
            choice |= {"ambient": given_ambient, "aim": aimed_at if aimed_at > 0 else None}
            done = sj.fit(initial, logs, held_out=held_logs, **choice)
            fitted, result = done.cell, report_log_fit(done, cell, out)
    fitted = _priced(fitted) if True in kinds else fitted
    origin = fitted.provenance
    origin = dataclasses.replace(origin, description=f"{origin.description} {credit or ''}".strip())
    with claimed.writing():
        sj.save_cell(dataclasses.replace(fitted, provenance=origin), out)
        result.save_plot(plot)
    output.show(result, as_json=as_json)


def _read_logs(paths: list[Path], hold_out: list[Path], reading: LogOptions) -> list[list[Log]]:
    """Those to fit, and those held out, which stay so even if a wildcard also matches them."""
    left_out = {path.resolve(): path for path in hold_out}
    fitted_to = {path.resolve(): path for path in paths if path.resolve() not in left_out}
    return [[read_log(path, reading) for path in group.values()] for group in (fitted_to, left_out)]


def _priced(cell: "sj.Cell") -> "sj.Cell":
    """With prices, if its ageing was fitted to cycling. A fit is not lost for want of them."""
    if not cell.provenance.ageing_draws:
        return cell
    try:
        with output.progress("Pricing its damage"):
            return sj.with_prices(cell)
    except InputError as error:
        warnings.warn(f"{error} Plans will minimise today's loss.", sj.ModelWarning, stacklevel=2)
        return cell


def _holds_measurements(out: Path, given: list[Path]) -> bool:
    """The shell hands the first match of a wildcard to --out, so that file is not among the inputs."""
    if not out.is_file() or not out.stat().st_size or starts_as_json(out):
        return False
    if out.suffix.lower() in {path.suffix.lower() for path in given}:
        return True
    try:
        with warnings.catch_warnings(action="ignore"):
            return is_ageing_table(out) or read_log(out) is not None
    except InputError:
        return False


def _parse_parameters(given: list[str] | None) -> tuple[list[str] | None, dict[str, tuple[float, float]]]:
    if not given:
        return None, {}
    names, bounds = [], {}
    for text in ",".join(given).split(","):
        name, has_range, limits = (part.strip() for part in text.partition("="))
        name = name if name.startswith("mechanisms.") else name.lower()  # users' own names stay as typed
        names.append(name)
        if has_range:
            try:
                low, high = map(float, limits.split(":"))
            except ValueError:
                raise InputError(
                    f"--parameter {text}: give the range in SI units, as {name}=LOW:HIGH."
                ) from None
            bounds[name] = (low, high)
    return names, bounds


if __name__ == "__main__":
    cli.run_script("fit")
