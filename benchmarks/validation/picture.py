"""The picture of accuracy in docs/results.md."""

from pathlib import Path

import numpy as np

import spmet_jax as sj
from benchmarks.validation.cases import case
from benchmarks.validation.convergence import STEP_LENGTHS
from benchmarks.validation.peers import Errors, side_by_side
from spmet_jax.display.style import COLOURS, label_logarithmic, style, subplots
from spmet_jax.formats.figure_file import save_figure
from spmet_jax.physics.validity import MAX_SPREAD

_COLOURS = [COLOURS[name] for name in ("model", "cc", "optimal", "wait-cc")]
_UNITS = {
    "voltage": ("voltage, mV", 1e3),
    "temperature": ("temperature, K", 1.0),
    "sei_loss": ("SEI, %", 100.0),
}


def draw(path: Path, against_dfn: dict[str, list[Errors]], in_time: dict[str, list[float]]) -> None:
    cell = sj.load_cell("lgm50")
    random = case(cell, "random", 1, 25)
    (ours, spme), (_, dfn) = (side_by_side(cell, random, model) for model in ("spme", "dfn"))
    minutes = ours.time / 60
    with style():
        figure, ((voltage, spread), (difference, steps)) = subplots(2, 2, panel=(4.6, 2.8))
        voltage.plot(minutes, spme.voltage, color="#BBBBBB", linewidth=3, label="PyBaMM's SPMe")
        voltage.plot(minutes, ours.voltage, color=_COLOURS[0], linewidth=1, label="spmet-jax")
        voltage.set(
            title="LG M50 under random currents up to 1C, 25 °C", xlabel="Time, min", ylabel="Voltage, V"
        )
        voltage.margins(y=0.18)
        voltage.legend(ncols=2, loc="upper right")

        for other, name, colour in ((dfn, "DFN", _COLOURS[1]), (spme, "SPMe", _COLOURS[0])):
            difference.plot(minutes, 1e3 * (ours.voltage - other.voltage), color=colour, label=name)
        difference.set(
            title="The same run, less PyBaMM's", xlabel="Time, min", ylabel="Voltage difference, mV"
        )
        difference.margins(y=0.18)
        difference.legend(ncols=2, loc="upper right")

        for (name, runs), colour in zip(against_dfn.items(), _COLOURS, strict=True):
            points = np.array([(each.spread_mv, each.voltage_mv) for each in runs])
            spread.loglog(*points.T, "o", markersize=3, color=colour, label=name.removeprefix("pybamm:"))
        spread.axvline(1e3 * MAX_SPREAD, color=COLOURS["limit"], linestyle="--", label="warning")
        spread.set(
            title="Against the DFN: 0.5C to 3C, 0 to 45 °C",
            xlabel="Potential spread in the anode, mV",
            ylabel="Voltage error, mV RMS",
        )
        spread.legend()

        for (name, errors), colour in zip(in_time.items(), _COLOURS, strict=False):
            label, scale = _UNITS[name]
            steps.loglog(
                STEP_LENGTHS, scale * np.array(errors), "o-", markersize=3, color=colour, label=label
            )
        steps.set(title="Against the reference solver", xlabel="Step, s", ylabel="Largest error")
        steps.set_xticks(STEP_LENGTHS)
        steps.legend()
        label_logarithmic(spread.xaxis, spread.yaxis, steps.xaxis, steps.yaxis)
        save_figure(figure, path)
