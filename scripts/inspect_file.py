"""`spmet inspect`: say how a log or a cell was understood."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from spmet_jax.errors import InputError
from spmet_jax.formats.text import starts_as_json
from spmet_jax.quantities import format_duration
from spmet_jax.units import AMP_HOUR, DAY, ZERO_CELSIUS
from spmet_scripts import cli, inspect_cell, log_options, options, output, own_files, runtime
from spmet_scripts.files import Files, Output, cell_files
from spmet_scripts.options import option

if TYPE_CHECKING:
    from spmet_jax.measured.log import Demand, Log

_Description = tuple[dict[str, Any], list[Any]]  # for programs, and for people


def command(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="A log, a table of storage or cycling tests, a BPX file, or the name of a cell.",
        ),
    ],
    out: Annotated[
        Path | None,
        option("FILE", "Write it as understood: a log as clean CSV, a cell as BPX with every default."),
    ] = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
    model: Annotated[
        str | None,
        option(
            "NAME", "Check that a cell has what this model needs: `spme` or `dfn`.", options.DEFAULT_MODEL
        ),
    ] = None,
    cell: Annotated[
        str | None,
        option(
            "CELL",
            "For a cycling table, the cell that sets 1C, by which throughput is checked against time.",
            options.DEFAULT_CELL,
        ),
    ] = None,
    assume: log_options.Assume = None,
) -> None:
    """Say how a log, a table of ageing tests or a cell was understood: which columns and units were read, and
    what was assumed.

    Examples:
        spmet inspect cell7.txt
        spmet inspect cell7.txt --unit current=mA --out clean.csv
        spmet inspect maker.json --out full.json
    """
    from spmet_jax.formats.cycling import is_cycling
    from spmet_jax.formats.storage import is_storage

    is_own = own_files.is_cell if _is_cell(file) else own_files.is_clean_log
    files = Files([file, *cell_files(cell)], Output("--out", out, is_own))
    if model is not None and not _is_cell(file):
        raise InputError(f"{file} is not a cell. --model checks that a cell has what that model needs.")
    if cell is not None and not is_cycling(file):
        raise InputError(f"{file} is not a table of cycling tests, so it takes no --cell.")
    if _is_cell(file):
        if any([column, unit, positive, decimal, assume]):
            raise InputError(
                f"{file} is a cell. --column, --unit, --positive, --decimal and --assume are for logs."
            )
        with files.writing():
            result, views = inspect_cell.describe(file, out, model or options.DEFAULT_MODEL)
    elif not column and is_storage(file):
        if any([out, unit, positive, decimal, assume]):
            raise InputError(f"{file} is a table of storage tests, which takes no option but --json.")
        result, views = _describe_storage(file)
    elif not column and is_cycling(file):
        if any([out, unit, positive, decimal, assume]):
            raise InputError(f"{file} is a table of cycling tests, which takes only --cell and --json.")
        result, views = _describe_cycling(file, cell or options.DEFAULT_CELL)
    else:
        from spmet_jax.formats.logs.reader import read_profile
        from spmet_jax.measured.log import Demand

        log = read_profile(file, log_options.collect(column, unit, positive, decimal, assume))
        with files.writing():
            result, views = _describe_demand(log, out) if isinstance(log, Demand) else _describe_log(log, out)
    output.report({"file": file} | result | {"out": out}, *views, out and f"Wrote {out}.", as_json=as_json)  # type: ignore[arg-type]


def _is_cell(file: str) -> bool:
    is_name = not (Path(file).suffix or "/" in file or os.path.lexists(file))
    return is_name or file.lower().endswith(".json") or starts_as_json(file)


def _describe_log(log: "Log", out: Path | None) -> _Description:
    import numpy as np

    from spmet_jax.formats import bdf

    shown = {
        "time": (bdf.TIME, log.time),
        "current": (bdf.CURRENT, log.current),
        "voltage": (bdf.VOLTAGE, log.voltage),
        "temperature": (
            bdf.SURFACE_TEMPERATURE,
            None if log.temperature is None else log.temperature - ZERO_CELSIUS,
        ),
        "ambient": (bdf.AMBIENT_TEMPERATURE, None if log.ambient is None else log.ambient - ZERO_CELSIUS),
    }
    found = {name: (label, series) for name, (label, series) in shown.items() if series is not None}
    if out is not None:
        bdf.write_bdf(out, dict(found.values()))
    ranges = {name: (np.nanmin(series), np.nanmax(series)) for name, (_, series) in found.items()}
    voltage, temperature = (ranges.get(name, (None, None)) for name in ("voltage", "temperature"))
    amp_hours = log.charge_steps / 3600
    charged, discharged = amp_hours[amp_hours > 0].sum(), abs(amp_hours[amp_hours < 0].sum())
    result = {
        "kind": "log",
        "rows": len(log.time) - log.added_rows,
        "duration_s": log.duration,
        "max_current_a": np.abs(log.current).max(),
        "max_charge_current_a": max(log.current.max(), 0.0),
        "max_discharge_current_a": max(0.0, -log.current.min()),
        "min_voltage_v": voltage[0],
        "max_voltage_v": voltage[1],
        "min_temperature_c": temperature[0],
        "max_temperature_c": temperature[1],
        "charged_ah": charged,
        "discharged_ah": discharged,
        "columns": log.sources,
        "notes": log.notes,
    }
    rows = [
        [
            name,
            *log.sources[name],
            "{:.6g} to {:.6g} ".format(*ranges[name]) + label.split()[-1].replace("deg", "°"),
        ]
        for name, (label, _) in found.items()
    ]
    headline = (
        f"{log.path}: {result['rows']:,} rows over {format_duration(log.duration)}; "
        f"{charged:.4g} Ah charged, {discharged:.4g} Ah discharged."
    )
    return result, [
        headline,
        output.table(["Quantity", "Column", "Read as", "Range"], rows),
        "\n".join(log.notes),
    ]


def _describe_demand(demand: "Demand", out: Path | None) -> _Description:
    log, unit = demand
    if out is not None:
        raise InputError(f"{log.path} is in {unit}. To write it in amperes, use `spmet simulate --out`.")
    low, high, rows = log.current.min(), log.current.max(), len(log.time) - log.added_rows
    result = {
        "kind": "profile",
        "rows": rows,
        "duration_s": log.duration,
        "unit": unit,
        "min": low,
        "max": high,
    }
    return result | {"columns": log.sources, "notes": log.notes}, [
        f"{log.path}: {rows:,} rows over {format_duration(log.duration)}, {low:.4g} to {high:.4g} {unit}.",
        output.table(
            ["Quantity", "Column", "Read as"], [[name, *each] for name, each in log.sources.items()]
        ),
        "\n".join(log.notes),
    ]


def _describe_storage(file: str) -> _Description:
    from spmet_jax.formats.storage import read_storage, unused_columns

    series = read_storage(file)
    entries = [
        {"quantity": each.quantity, "temperature_c": each.temperature - ZERO_CELSIUS, "soc": each.soc}
        | {"check_ups": len(each.time), "duration_s": each.time[-1], "last_loss": each.loss[-1]}
        for each in series
    ]
    rows = [
        [
            each.quantity.replace("_", " "),
            each.condition,
            len(each.time),
            f"{each.time[-1] / DAY:.0f}",
            f"{each.loss[-1]:.1%}",
        ]
        for each in series
    ]
    notes = _not_used(unused_columns(file))
    return {"kind": "storage", "series": entries, "notes": notes}, [
        output.table(["Quantity", "Kept at", "Check-ups", "Days", "Lost"], rows),
        *notes,
    ]


def _describe_cycling(file: str, source: str) -> _Description:
    from spmet_jax import load_cell, read_cycling
    from spmet_jax.formats.cycling import unused_columns

    tests = read_cycling(file)
    runtime.configure()
    nominal_capacity = float(load_cell(source).nominal_capacity)
    entries, rows = [], []
    for test in tests:
        test.check_pace(nominal_capacity)
        cycle, passed, lost = (
            test.cycle._asdict(),
            test.throughput[-1] / AMP_HOUR,
            test.losses["capacity"][-1],
        )
        entries.append(
            {
                "cell": test.cell,
                "condition": test.condition,
                "temperature_c": cycle.pop("temperature") - ZERO_CELSIUS,
            }
            | cycle
            | {"check_ups": len(test.time), "duration_s": test.time[-1], "throughput_ah": passed}
            | {"charge_steps": test.charge_steps, "cycles": None if test.cycles is None else test.cycles[-1]}
            | {"last_loss": lost, "measured": list(test.losses)}
        )
        rates = "".join(f"{rate:g}C to {soc:.0%}, " for rate, soc in test.charge_steps)
        rates += "{charge_rate:g}C in, {discharge_rate:g}C out".format(**cycle)
        rates += f", held to {test.cycle.hold_until:g}C" * (test.cycle.hold_until < test.cycle.charge_rate)
        use = f"{passed:,.0f}" if test.cycles is None else f"{test.cycles[-1]:,.0f}"
        shown = len(test.time), f"{test.time[-1] / DAY:.0f}" if test.time.any() else None, use, f"{lost:.1%}"
        rows.append([test.cell[:20], test.cycle.description, rates, *shown])
    conditions = len({test.condition for test in tests})
    unit = "Ah" if tests[0].cycles is None else "Cycles"
    notes = _not_used(unused_columns(file))
    return {"kind": "cycling", "tests": entries, "notes": notes}, [
        output.table(["Cell", "Cycled at", "Rates", "Check-ups", "Days", unit, "Lost"], rows),
        f"Conditions: {conditions}. Losses measured: {', '.join(tests[0].losses)[:300]}.",
        *notes,
    ]


def _not_used(headings: list[str]) -> list[str]:
    return [f"Not used: {', '.join(headings)[:1000]}."] if headings else []


if __name__ == "__main__":
    cli.run_script("inspect")
