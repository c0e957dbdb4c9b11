"""`spmet fit`: calibrate a cell to measured logs."""

import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import check_writable
from spmet_jax.formats.quantities import ZERO_CELSIUS, parse_potential, parse_temperature
from spmet_scripts import cli, log_options, options, output, plotting, runtime

if TYPE_CHECKING:
    from spmet_jax.fitting.calibrate import Comparison, Estimate, Fit

_POOR_FIT_MV = 50.0


def command(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Measured logs, each beginning at rest.")],
    out: Annotated[Path, Option(metavar="FILE", help="Write the fitted cell as BPX.")],
    cell: options.Cell = options.DEFAULT_CELL,
    hold_out: Annotated[
        list[Path] | None, Option(metavar="LOG", help="A log to score but not fit. May be repeated.")
    ] = None,
    parameter: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="What to fit: default, capacity, diffusion, kinetics, resistance, activation, thermal, "
            "knee, or a path such as anode.particle_radius. May be repeated.",
        ),
    ] = None,
    aim: Annotated[
        str,
        Option(metavar="VOLTAGE", help="Try to bring every log within this RMS error; 0 weighs all alike."),
    ] = "30mV",
    ambient: options.Ambient = None,
    credit: Annotated[str | None, Option(metavar="TEXT", help="The data's source, kept in the cell.")] = None,
    plot: options.Plot = None,
    column: log_options.Columns = None,
    unit: log_options.Units = None,
    positive: log_options.Positive = None,
    decimal: log_options.Decimal = None,
    as_json: options.Json = False,
) -> None:
    """Calibrate a cell to the voltage and temperature of many logs at once."""
    from spmet_jax.formats.logs import read_log

    cell = cell or options.DEFAULT_CELL
    given_ambient = None if ambient is None else parse_temperature(ambient, "--ambient")
    aimed_at = parse_potential(aim, "--aim")
    names, bounds = _parse_parameters(parameter)
    check_writable(out, inputs=[*logs, *(hold_out or ()), cell])
    plotting.check_path(plot)
    reading = log_options.collect(column, unit, positive, decimal)
    # By the file itself, so that a log which a wildcard also matches stays held out.
    left_out = {path.resolve(): path for path in hold_out or ()}
    fitted_to = {path.resolve(): path for path in logs if path.resolve() not in left_out}
    measured, held_out = (
        [read_log(path, reading) for path in group.values()] for group in (fitted_to, left_out)
    )

    runtime.configure()
    from spmet_jax import fit, load_cell, save_cell

    initial = load_cell(cell)
    with output.progress("Fitting") as update:
        done = fit(
            initial,
            measured,
            parameters=names,
            bounds=bounds,
            held_out=held_out,
            ambient=given_ambient,
            aim=aimed_at if aimed_at > 0 else None,
            progress=lambda count: update(count, "evaluations"),
        )
    origin = done.cell.provenance
    origin = dataclasses.replace(origin, description=f"{origin.description} {credit or ''}".strip())
    save_cell(dataclasses.replace(done.cell, provenance=origin), out)
    if plot is not None:
        from spmet_scripts.replay_figures import save_fit

        save_fit(done.comparisons, plot)
    result: dict[str, Any] = {
        "cell": cell,
        "out": out,
        "converged": done.converged,
        "logs": [_scores(comparison) for comparison in done.comparisons],
        "parameters": [_entry(estimate) for estimate in done.estimates],
        "undetermined": [each.parameter.path for each in done.estimates if not each.determined],
        "current_range_a": origin.current_range,
        "temperature_range_k": origin.temperature_range,
    }
    _warn(done, result["logs"])
    output.report(result, *_views(result), as_json=as_json)


def _parse_parameters(given: list[str] | None) -> tuple[list[str] | None, dict[str, tuple[float, float]]]:
    if not given:
        return None, {}
    names, bounds = [], {}
    for text in ",".join(given).lower().split(","):
        name, has_range, limits = (part.strip() for part in text.partition("="))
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


def _scores(comparison: "Comparison") -> dict[str, Any]:
    from spmet_jax.fitting.replay import rms

    scores: dict[str, Any] = {
        "log": comparison.after.log.path,
        "held_out": comparison.held_out,
        "weight": comparison.weight,
    }
    for suffix, run in [("_before", comparison.before), ("", comparison.after)]:
        voltage = rms(run.voltage_error)
        scores[f"voltage_rmse{suffix}_mv"] = None if voltage is None else 1e3 * voltage
        scores[f"temperature_rmse{suffix}_k"] = rms(run.temperature_error)
        scores[f"fault{suffix}"] = f"{run.fault.description} at {run.end_time:.0f} s" if run.fault else None
    return scores


def _entry(estimate: "Estimate") -> dict[str, Any]:
    parameter = estimate.parameter
    return {
        "name": parameter.path,
        "unit": parameter.unit,
        "initial": parameter.initial,
        "value": estimate.value,
        "interval_95": [estimate.low, estimate.high],
        "bounds": [parameter.low, parameter.high],
        "determined": estimate.determined,
        "at_bound": estimate.at_bound,
    }


def _warn(done: "Fit", scores: list[dict[str, Any]]) -> None:
    messages = [] if done.converged else ["The fit had not converged. Fit again, with its result as --cell."]
    for score in scores:
        if score["fault"]:
            messages.append(
                f"{score['log']}: the fitted cell stops ({score['fault']}), and is scored until then."
            )
        elif not score["held_out"] and (score["voltage_rmse_mv"] or 0) > _POOR_FIT_MV:
            messages.append(
                f"{score['log']} is still missed by {score['voltage_rmse_mv']:.0f} mV RMS. "
                "Check that --cell has the right chemistry and size."
            )
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=2)


def _views(result: dict[str, Any]) -> list[Any]:
    def number(value: float | None, digits: int, stopped: object = None) -> str | None:
        return None if value is None else f"{value:.{digits}f}" + "*" * bool(stopped)

    errors = [
        [
            each["log"].name + " (held out)" * each["held_out"],
            number(each["voltage_rmse_before_mv"], 1, each["fault_before"]),
            number(each["voltage_rmse_mv"], 1, each["fault"]),
            number(each["temperature_rmse_before_k"], 2, each["fault_before"]),
            number(each["temperature_rmse_k"], 2, each["fault"]),
            number(each["weight"], 1),
        ]
        for each in result["logs"]
    ]
    values = [
        [
            each["name"] + "†" * each["at_bound"],
            f"{each['initial']:.3g}",
            f"{each['value']:.3g}",
            "{:.3g} to {:.3g}".format(*each["interval_95"]),
            each["unit"],
        ]
        for each in result["parameters"]
    ]
    discharge, charge = result["current_range_a"]
    cold, hot = (kelvin - ZERO_CELSIUS for kelvin in result["temperature_range_k"])
    lines = [
        any(each["fault"] or each["fault_before"] for each in result["logs"])
        and "* Until the cell left the model's valid range.",
        any(each["at_bound"] for each in result["parameters"]) and "† At a bound of its range.",
        f"Not determined by these logs: {', '.join(result['undetermined']) or 'none'}.",
        f"The logs cover {discharge:.3g} to {charge:.3g} A and {cold:.3g} to {hot:.3g} °C.",
        f"Wrote {result['out']}.",
    ]
    return [
        output.table(
            ["Log", "mV before", "mV after", "K before", "K after", "Weight"], errors, title="RMS errors"
        ),
        output.table(["Parameter", "Before", "After", "95% interval", "Unit"], values),
        "\n".join(line for line in lines if isinstance(line, str)),
    ]


if __name__ == "__main__":
    cli.run_script("fit")
