"""What the paper's plating criterion does in the DFN, beside ours."""

from pathlib import Path

from benchmarks.planning.quality import Rows, by_criterion
from spmet_jax.display.style import COLOURS, style, subplots
from spmet_jax.formats.figure_file import save_figure
from spmet_jax.units import MILLIAMP_HOUR

_DEADLINE = 3600.0  # s
_TITLES = {"paper": "The paper's: anode average ≥ 0 mV", "ours": "Ours: separator face ≥ 12 mV"}


def criteria(path: Path) -> Rows:
    runs, rows = by_criterion(_DEADLINE), []
    with style():
        figure, axes = subplots(2, 2, sharex=True, sharey="row")
        for (name, (plan, dfn)), (top, bottom) in zip(runs.items(), axes.T, strict=True):
            minutes, face = plan.trace.time / 60, 1e3 * dfn.trace.face_potential
            top.plot(minutes, plan.currents, color=COLOURS["optimal"])
            top.set(title=_TITLES[name], ylabel="Current, A")
            ours = {"color": COLOURS["model"]}
            bottom.plot(minutes, 1e3 * plan.trace.anode_potential, "--", **ours, label="SPMeT, average")
            bottom.plot(minutes, 1e3 * plan.trace.face_potential, **ours, label="SPMeT, face")
            bottom.plot(minutes, face, color=COLOURS["measured"], label="DFN, face")
            bottom.fill_between(
                minutes,
                face.clip(max=0),
                color=COLOURS["cc"],
                alpha=0.3,
                linewidth=0,
                label="Plating in the DFN",
            )
            bottom.axhline(0, color=COLOURS["limit"], linewidth=0.8)
            bottom.set(xlabel="Time, min", ylabel="Anode potential, mV", ylim=(-50, 150))
            rows.append(
                {
                    "criterion": name,
                    "sei_mah": float(plan.outcome.sei_loss) / MILLIAMP_HOUR,
                    "dfn_face_mv": 1e3 * float(dfn.outcome.min_anode_potential),
                    "plating_min": float(dfn.dt[face < 0].sum()) / 60,
                }
            )
        figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        save_figure(figure, path)
    return rows
