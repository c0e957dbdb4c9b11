"""The results as one picture."""

from pathlib import Path
from typing import Any

from spmet_jax.display.style import COLOURS, label_logarithmic, style, subplots
from spmet_jax.formats.figure_file import save_figure

_OURS, _PEER = COLOURS["model"], COLOURS["cc"]
_MARKERS = {"diffsol": "o", "idaklu": "s", "idaklu-c": "^"}


def save(results: dict[str, Any], path: Path) -> None:
    """Draw a panel for each part that was measured."""
    panels = [draw for part, draw in _PANELS.items() if part in results]
    with style():
        figure, axes = subplots(1, len(panels), panel=(3.9, 3.2))
        for draw, each in zip(panels, axes[0], strict=True):
            draw(each, results)
        save_figure(figure, path)


def can_draw(results: dict[str, Any]) -> bool:
    return bool(_PANELS.keys() & results.keys())


def _speed_and_error(axes: Any, results: dict[str, Any]) -> None:
    def points(part: str, prefix: str) -> tuple[list[float], list[float]]:
        entries = [entry for entry in results[part]["entries"] if entry["name"].startswith(prefix)]
        return [entry["error_mv"] for entry in entries], [entry["cell_steps_per_s"] for entry in entries]

    axes.plot(*points("batch", "spmet-jax"), "o", color=_OURS, label="spmet-jax, by mesh")
    for solver, marker in _MARKERS.items():
        axes.plot(
            *points("heat", f"PyBaMM {solver},"), marker, color=_PEER, mfc="none", label=f"PyBaMM {solver}"
        )
    axes.set(xscale="log", yscale="log", xlabel="Voltage error, mV RMS", ylabel="Cell-steps a second")
    axes.set_xticks([0.02, 0.05, 0.1, 0.2])
    label_logarithmic(axes.xaxis, axes.yaxis)
    axes.set_title("Constant-current charges")
    axes.legend(loc="center right")


def _closed_loop(axes: Any, results: dict[str, Any]) -> None:
    part = results["closed_loop"]
    rates = {entry["name"]: entry["cell_steps_per_s"] for entry in part["entries"]}
    heights = [rates[part["ratios"]["speed_up"][side]] for side in ("to", "of")]
    bars = axes.bar(["spmet-jax", "PyBaMM's fastest"], heights, 0.5, color=[_OURS, _PEER])
    axes.bar_label(bars, [f"{float(f'{height:.2g}'):,.0f}" for height in heights])
    axes.set(yscale="log", ylabel="Cell-steps a second", ylim=(min(heights) / 10, max(heights) * 4))
    label_logarithmic(axes.yaxis)
    axes.set_title("A new current every step")


def _scaling(axes: Any, results: dict[str, Any]) -> None:
    entries = [entry for entry in results["scaling"]["entries"] if "batch" in entry]
    sizes, seconds = [entry["batch"] for entry in entries], [entry["seconds"] for entry in entries]
    linear = [seconds[-1] * size / sizes[-1] for size in sizes]
    axes.plot(sizes, linear, "--", color=COLOURS["limit"], label="In proportion")
    axes.plot(sizes, seconds, "o-", color=_OURS, label="spmet-jax")
    axes.set(xscale="log", yscale="log", xlabel="Cells", ylabel="Seconds")
    label_logarithmic(axes.xaxis, axes.yaxis)
    axes.set_title("Cost of a batch")
    axes.legend()


_PANELS = {"batch": _speed_and_error, "closed_loop": _closed_loop, "scaling": _scaling}
