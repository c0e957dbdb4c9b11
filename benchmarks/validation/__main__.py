"""Print the accuracy figures in docs/results.md, and draw their picture. It needs the `pybamm` extra."""

import argparse
import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import spmet_jax as sj
from benchmarks.validation import (
    balances,
    composites,
    convergence,
    dfn,
    gradients,
    laws,
    peers,
    picture,
    plating,
    saved,
    sets,
)
from benchmarks.validation.cases import CELLS, CELSIUS, COARSE, PROFILES, Case, case, every_feature, run
from spmet_jax.peer import replay
from spmet_jax.physics.cell import Mesh
from spmet_jax.physics.validity import MAX_SPREAD, potential_spread

_OTHER_CELLS = ("pybamm:Ecker2015", "pybamm:Mohtat2020")
_COLUMNS = "voltage, mV RMS | face, mV RMS | temperature, K | SEI, % | resolved SEI, % | spread, mV"


def table(title: str, header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n## {title}\n\n| {header} |\n" + "|---" * (header.count("|") + 1) + "|")
    for row in rows:
        cells = (f"{value:.3g}" if isinstance(value, float) else str(value) for value in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def against_spme() -> None:
    found = {}
    for name, rate, celsius in itertools.product(CELLS, (1, 2), CELSIUS):
        cell = sj.load_cell(name)
        runs = [peers.errors(cell, case(cell, profile, rate, celsius)) for profile in (*PROFILES, "rest")]
        found[name, f"{rate}C", celsius] = runs
    rows = ((*key, *np.max(runs, axis=0)) for key, runs in found.items())
    table("PyBaMM's SPMe: the worst of five profiles", f"cell | peak | °C | {_COLUMNS}", rows)
    trusted = [each for runs in found.values() for each in runs if each.spread_mv <= 1e3 * MAX_SPREAD]
    cell = every_feature()
    featured = [peers.errors(cell, case(cell, profile, 1, 25)) for profile in PROFILES]
    rows = [("without a warning", *np.max(trusted, axis=0)), ("every feature", *np.max(featured, axis=0))]
    table("The worst of other groups", f"runs | {_COLUMNS}", rows)
    rows = ((kelvin, *peers.stock_errors(kelvin)) for kelvin in (298.15, 318.15))
    table("PyBaMM's own OKane2022", "K | voltage, mV RMS | temperature, K | SEI, %", rows)
    print(f"\nPlating, where the laws coincide: {peers.plating_error():.2f}%")
    table("Solvent-diffusion SEI and loss of material", "quantity | error", laws.law_errors().items())
    for model in ("spme", "dfn"):
        table(f"Reversible plating, {model}", "quantity | error", plating.plating_errors(model).items())
        table(f"Pore clogging, {model}", "quantity | error", plating.clogging_errors(model).items())


def highest_rate(cell: sj.Cell, celsius: float) -> float:
    """The fastest charge, to 0.1C and up to 10C, that draws no warning."""
    for rate in np.arange(1, 101) / 10:
        state, current, dt = case(cell, "charge", rate, celsius)
        if potential_spread(run(cell, state, current, dt)).max() > MAX_SPREAD:
            return float(rate - 0.1)
    return 10.0


def against_dfn() -> dict[str, list[peers.Errors]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.ModelWarning)  # of the defaults that the other cells take
        cells = {name: sj.load_cell(name) for name in (*CELLS, *_OTHER_CELLS)}
    found = {}
    for key in itertools.product(cells, CELSIUS, (0.5, 1, 1.5, 2, 3), ("charge", "discharge")):
        name, celsius, rate, profile = key
        state, current, dt = case(cells[name], profile, rate, celsius)
        kept = (current != 0) & (replay(cells[name], state, current, dt).fault == sj.Fault.NONE)
        if kept.sum() < np.count_nonzero(current):
            print(f"PyBaMM's DFN stops after {dt[kept].sum():.0f} s of {key}; compared until then.")
        if kept.any():
            found[key] = peers.errors(cells[name], Case(state, current[kept], dt[kept]), "dfn")
    rows = ((*key[:3], *each) for key, each in found.items() if key[0] in CELLS and key[3] == "charge")
    table("PyBaMM's DFN: charges", f"cell | °C | C | {_COLUMNS}", rows)
    by_cell = {name: [each for key, each in found.items() if key[0] == name] for name in cells}
    trusted = {
        name: [each for each in runs if each.spread_mv <= 1e3 * MAX_SPREAD] for name, runs in by_cell.items()
    }
    rows = ((name, len(runs), *np.max(runs, axis=0)) for name, runs in trusted.items())
    table("PyBaMM's DFN: the worst without a warning", f"cell | runs | {_COLUMNS}", rows)
    rows = ((name, *(highest_rate(cells[name], celsius) for celsius in CELSIUS)) for name in CELLS)
    table(
        "The fastest charge without a warning, in C", "cell | " + " | ".join(f"{t} °C" for t in CELSIUS), rows
    )
    return by_cell


def converge() -> dict[str, list[float]]:
    in_time = convergence.time_errors(Mesh())
    series = {f"{name}, step": (convergence.STEP_LENGTHS, errors) for name, errors in in_time.items()} | {
        "voltage, volumes": (convergence.VOLUMES, convergence.electrolyte_errors()),
        "sphere, modes": (convergence.MODES, [convergence.sphere_error(modes=n) for n in convergence.MODES]),
        "sphere, shells": (
            convergence.SHELLS,
            [convergence.sphere_error(shells=n) for n in convergence.SHELLS],
        ),
    }
    orders("Convergence", series)
    return in_time


def orders(title: str, series: dict[str, Any]) -> None:
    rows = (
        (name, sizes, " ".join(f"{error:.2g}" for error in errors), abs(convergence.order(sizes, errors)))
        for name, (sizes, errors) in series.items()
    )
    table(title, "error, by | sizes | errors | order", rows)


def conserve(model: str = "spme") -> None:
    rows = {"lithium": balances.lithium_error(model), **balances.cycle_errors(model)}
    if model == "dfn":
        rows["power"] = balances.power_error()
    table(f"Conservation, {model}", "balance | relative error", rows.items())
    table("float32 against float64 over 24 h", "quantity | error", balances.precision_errors(model).items())


def our_dfn() -> None:
    header = "cell | peak | voltage, mV RMS | face, mV RMS | temperature, K | SEI, % | plating, % | misses"
    table("Our DFN against PyBaMM's: the worst of 16 runs", header, dfn.table())
    table("The hardest at 0 °C, refined", header.removesuffix(" | misses"), dfn.refined())


def our_dfn_alone() -> None:
    in_time = convergence.time_errors(COARSE, dfn.SMALL)
    series = {f"{name}, step": (convergence.STEP_LENGTHS, errors) for name, errors in in_time.items()}
    orders("Convergence, dfn", series | {"face, nodes": (convergence.NODES, convergence.node_errors())})
    conserve("dfn")
    differentiate(dfn.SMALL)


def other_cells(data: Path | None) -> None:
    warnings.simplefilter("ignore", UserWarning)  # both sides list what each source leaves to a default
    header = "source | SPMe voltage | face | DFN voltage | face"
    table("Each side reads the cell: mV RMS at 1C", header, sets.table(data and data / "bpx"))
    rows = ((model, *sets.varying_diffusivity_errors(model)) for model in ("spme", "dfn"))
    table("Chen2020 with ORegan2022's graphite, mV RMS", "model | voltage | face", rows)
    if data is not None:
        cell = data / "bpx" / "faraday_nmc_pouch_cell_BPX.json"
        logs = itertools.product(sorted(data.glob("bpx-validation/*.csv")), ("spme", "dfn"))
        measured = ((log.stem, model, *sets.drive_cycle_errors(cell, log, model)) for log, model in logs)
        table("Measured logs, mV RMS", "log | model | ours | PyBaMM", measured)


def composite_cells(data: Path | None) -> None:
    warnings.simplefilter("ignore", UserWarning)
    header = "source | SPMe voltage | face | DFN voltage | face"
    table("Blends and hysteresis: mV RMS at 1C", header, composites.table(data and data / "bpx"))


def saved_cells(data: Path | None) -> None:
    warnings.simplefilter("ignore", UserWarning)
    header = "source | with the options | without resistances | warnings on saving"
    table("Saved cells in PyBaMM: mV RMS at 1C", header, saved.table(data and data / "bpx"))


def differentiate(model: str | sj.Model = "spme") -> None:
    found = gradients.derivatives(model)
    rows = {
        "forward": gradients.mismatch(found.forward, found.differences),
        "reverse": gradients.mismatch(found.reverse, found.differences),
        "second": gradients.mismatch(found.second, found.second_differences),
    }
    table(f"Derivatives by {len(found.names)} inputs", "mode | largest relative error", rows.items())
    if model != "spme":
        return
    table(
        "Kept for the gradient",
        "steps | bytes",
        ((n, gradients.saved_bytes(n)) for n in (720, 17_280, 172_800)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=Path("docs/figures/validation.png"))
    parser.add_argument("--data", type=Path, help="a folder with bpx/*.json and bpx-validation/*.csv")
    parts = {
        "spme": against_spme,
        "dfn": against_dfn,
        "convergence": converge,
        "conservation": conserve,
        "gradients": differentiate,
        "our-dfn": our_dfn,
        "our-dfn-alone": our_dfn_alone,
        "sets": lambda: other_cells(arguments.data),
        "composites": lambda: composite_cells(arguments.data),
        "saved": lambda: saved_cells(arguments.data),
    }
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    found: dict[str, Any] = {name: parts[name]() for name in arguments.only}
    if "dfn" in found and "convergence" in found:
        picture.draw(arguments.picture, found["dfn"], found["convergence"])


if __name__ == "__main__":
    main()
