"""A replayed log and an experiment, as `spmet simulate` reports them."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from spmet_jax.display.logs import draw_replay
from spmet_jax.quantities import format_duration
from spmet_jax.reports.report import Facts, Hidden, Report, View
from spmet_jax.units import AMP_HOUR, MILLIAMP_HOUR, ZERO_CELSIUS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax import State
    from spmet_jax.fitting.replay import Replay


class SimulationReport(Report):
    """In every result."""

    log: Annotated[Path | None, "The file that was read and the figure's, or null."]
    plot: Path | None
    cell: Annotated[str, "What was run."]
    model: str

    def subject(self) -> str:
        return " on ".join(Path(each).name for each in (self.log, self.cell) if each)


class ShadowReport(Report):
    """Of a policy's observer."""

    charges: Annotated[int, "How many it read, and how many of them were unlike any in its training."]
    unfamiliar: int
    share_above_limit: Annotated[float, "The share of their charge that went in above its limit."]

    def line(self) -> str:
        return (
            f"charges read: {self.charges}, unfamiliar: {self.unfamiliar}; "
            f"{self.share_above_limit:.0%} of the Ah went in above its limit"
        )


class ReplayReport(SimulationReport):
    """Of a log, a profile or a plan."""

    voltage_rmse_mv: Annotated[float | None, "The model against the log, or null if unmeasured."]
    temperature_rmse_k: float | None
    share_of_log_scored: Annotated[float, "The share of its rows: 1 unless the cell stopped."]
    rows: Annotated[int, "How much was replayed."]
    duration_s: float
    health: Annotated[float, "At the start."]
    start_soc: float
    ambient_temperature_c: float
    final_soc: Annotated[float, "At the end."]
    final_voltage_v: float
    sei_loss_mah: float
    min_voltage_v: Annotated[float, "The extremes of the run. The anode's potential is at the separator."]
    max_voltage_v: float
    max_core_temperature_c: float
    min_anode_potential_mv: float
    fault: Annotated[str | None, "Why and when the cell stopped, or null."]
    fault_time_s: float | None
    out: Annotated[Path | None, "The trace's file, or null."]
    shadow: Annotated[ShadowReport | None, "Null without `--policy`."]
    run: Hidden["Replay"]

    def views(self) -> list[View]:
        share = self.share_of_log_scored
        covered = f", over the first {math.floor(100 * share)}% of the log only" * (share < 1)
        voltage, temperature = self.voltage_rmse_mv, self.temperature_rmse_k
        facts = {
            "Duration": format_duration(self.duration_s),
            "Health": f"{self.health:.0%}" if self.health < 1 else None,
            "Ambient": f"{self.ambient_temperature_c:z.1f} °C",
            "State of charge": f"{self.start_soc:.1%} to {self.final_soc:.1%}",
            "Voltage": f"{self.min_voltage_v:.3f} to {self.max_voltage_v:.3f} V",
            "Hottest core": f"{self.max_core_temperature_c:z.1f} °C",
            "Lowest anode potential": f"{self.min_anode_potential_mv:.0f} mV, at the separator",
            "Lithium lost to SEI": f"{self.sei_loss_mah:.3g} mAh",
            "Voltage error": None if voltage is None else f"{voltage:.1f} mV RMS{covered}",
            "Temperature error": None if temperature is None else f"{temperature:.2f} K RMS{covered}",
            "Observer": self.shadow and self.shadow.line(),
            "Trace": self.out,
            "Figure": self.plot,
        }
        return [Facts(facts, self.subject())]

    def unmet(self) -> str | None:
        return (
            self.fault and f"The cell left the model's valid range at {self.duration_s:.0f} s: {self.fault}."
        )

    def draw(self) -> "Figure":
        return draw_replay(self.run, self.subject())


def report_replay(
    subject: SimulationReport, run: "Replay", health: float, out: Path | None, shadow: ShadowReport | None
) -> ReplayReport:
    from spmet_jax.fitting.replay import rms

    model: Any = run.trajectory
    voltage_rmse = rms(run.voltage_error)
    return ReplayReport(
        **vars(subject),
        voltage_rmse_mv=None if voltage_rmse is None else 1e3 * voltage_rmse,
        temperature_rmse_k=rms(run.temperature_error),
        share_of_log_scored=run.share_scored,
        rows=run.rows,
        duration_s=run.end_time,
        health=health,
        start_soc=model.soc[0],
        ambient_temperature_c=run.beginning.ambient[0] - ZERO_CELSIUS,
        final_soc=model.soc[-1],
        final_voltage_v=model.voltage[-1],
        sei_loss_mah=model.sei_loss[-1] / MILLIAMP_HOUR,
        min_voltage_v=model.voltage.min(),
        max_voltage_v=model.voltage.max(),
        max_core_temperature_c=model.core_temperature.max() - ZERO_CELSIUS,
        min_anode_potential_mv=1e3 * model.face_potential.min(),
        fault=run.fault.description if run.fault else None,
        fault_time_s=run.end_time if run.fault else None,
        out=out,
        shadow=shadow,
        run=run,
    )


class CyclesReport(Report):
    completed: int
    capacity_ah: np.ndarray
    discharged_ah: np.ndarray


class ExperimentReport(SimulationReport):
    """Of an experiment."""

    kind: Annotated[str, "`experiment`, and its steps as text."] = "experiment"
    steps: list[str]
    start_soc: Annotated[float, "At the start."]
    ambient_temperature_c: float
    duration_s: Annotated[float, "At the end."]
    final_soc: float
    lithium_loss_mah: Annotated[dict[str, float], "By mechanism, the lithium lost by then."]
    ended_early: Annotated[str | None, "Why, or null."]
    cycles: Annotated[CyclesReport | None, "Null without `--cycles`."]
    out: Annotated[Path | None, "The table's file, or null."]
    found: Hidden[Any]  # from `protocols.solve` or `protocols.cycle`

    def views(self) -> list[View]:
        heading = f"{self.subject()} from {self.start_soc:z.0%} at {self.ambient_temperature_c:z.0f} °C"
        files = " and ".join(str(each) for each in (self.out, self.plot) if each)
        return [f"{heading}\n{self.found}", f"Wrote {files}." if files else None]

    def unmet(self) -> str | None:
        if self.ended_early is None:
            return None
        stage = (
            "" if self.cycles else f", in {self.steps[min(int(self.found.stage[-1]), len(self.steps) - 1)]!r}"
        )
        return f"The experiment ended at {format_duration(self.duration_s)}{stage}: {self.ended_early}."

    def draw(self) -> "Figure":
        return self.found.draw()


def report_experiment(
    subject: SimulationReport, steps: list[str], start: "State", found: Any, out: Path | None
) -> ExperimentReport:
    from spmet_jax import Fault, protocols

    ending, fault, cycles = protocols.Ending(int(found.ending)), Fault(int(np.ravel(found.fault)[-1])), None
    if isinstance(found, protocols.Cycles):
        done = int(found.completed)
        capacity, discharged = (
            np.asarray(each[:done]) / AMP_HOUR for each in (found.capacity, found.discharged)
        )
        cycles = CyclesReport(completed=done, capacity_ah=capacity, discharged_ah=discharged)
    return ExperimentReport(
        **vars(subject),
        steps=steps,
        start_soc=float(start.soc),
        ambient_temperature_c=float(start.ambient_temperature - ZERO_CELSIUS),
        duration_s=float(found.time[-1]),
        final_soc=float(found.final_state.soc),
        lithium_loss_mah={name: float(lost[-1] / MILLIAMP_HOUR) for name, lost in found.lithium_loss.items()},
        ended_early=ending.description + f" ({fault.description})" * bool(fault) if ending else None,
        cycles=cycles,
        out=out,
        found=found,
    )
