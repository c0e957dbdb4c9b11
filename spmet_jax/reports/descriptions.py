"""How a log or a table of tests was understood, as `spmet inspect` reports it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np

from spmet_jax.formats import bdf
from spmet_jax.measured.cycling import CyclingTest
from spmet_jax.measured.log import Demand, Log, Source
from spmet_jax.measured.storage import StorageSeries
from spmet_jax.quantities import format_duration
from spmet_jax.reports.report import Hidden, Report, TableView, View
from spmet_jax.units import AMP_HOUR, DAY, ZERO_CELSIUS

_Unused = Annotated[list[str], "The columns that are not used."]


class Description(Report):
    """In every result."""

    kind: Annotated[str, "`log`, `profile` (in W or C-rate), `storage`, `cycling` or `cell`."]
    file: Annotated[str, "What was read, and the file written or null."]
    out: Path | None = None

    def views(self) -> list[View]:
        return [f"Wrote {self.out}." if self.out else None]


class RowsDescription(Description):
    """Of a log or a profile."""

    rows: Annotated[int, "The length of the log or profile."]
    duration_s: float
    columns: Annotated[Mapping[str, Source], "By quantity, where it was read."]
    notes: Annotated[Sequence[str], "A list of what was inferred."]
    log: Hidden[Log]

    def length(self) -> str:
        return f"{self.log.path}: {self.rows:,} rows over {format_duration(self.duration_s)}"


def _describe_rows(kind: str, file: str, log: Log, out: Path | None = None) -> RowsDescription:
    return RowsDescription(
        kind=kind,
        file=file,
        out=out,
        rows=len(log.time) - log.added_rows,
        duration_s=log.duration,
        columns=log.sources,
        notes=log.notes,
        log=log,
    )


class LogDescription(RowsDescription):
    """Of a log."""

    charged_ah: Annotated[float, "The charge that passed each way."]
    discharged_ah: float
    max_current_a: Annotated[float, "The largest current of either sign."]
    max_charge_current_a: Annotated[float, "The largest each way, both positive."]
    max_discharge_current_a: float
    min_voltage_v: Annotated[float | None, "The lowest and highest in the log, or null if not measured."]
    max_voltage_v: float | None
    min_temperature_c: float | None
    max_temperature_c: float | None

    def views(self) -> list[View]:
        rows = [
            [
                name,
                *self.columns[name],
                f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g} {label.split()[-1].replace('deg', '°')}",
            ]
            for name, (label, values) in bdf.measured_columns(self.log).items()
        ]
        return [
            f"{self.length()}; {self.charged_ah:.4g} Ah charged, {self.discharged_ah:.4g} Ah discharged.",
            TableView(["Quantity", "Column", "Read as", "Range"], rows),
            "\n".join(self.notes),
            *super().views(),
        ]


def describe_log(file: str, log: Log, out: Path | None) -> LogDescription:
    found, amp_hours = bdf.measured_columns(log), log.charge_steps / AMP_HOUR
    voltage, temperature = (
        (np.nanmin(found[name][1]), np.nanmax(found[name][1])) if name in found else (None, None)
        for name in ("voltage", "temperature")
    )
    return LogDescription(
        **vars(_describe_rows("log", file, log, out)),
        charged_ah=amp_hours[amp_hours > 0].sum(),
        discharged_ah=abs(amp_hours[amp_hours < 0].sum()),
        max_current_a=np.abs(log.current).max(),
        max_charge_current_a=max(log.current.max(), 0.0),
        max_discharge_current_a=max(0.0, -log.current.min()),
        min_voltage_v=voltage[0],
        max_voltage_v=voltage[1],
        min_temperature_c=temperature[0],
        max_temperature_c=temperature[1],
    )


class DemandDescription(RowsDescription):
    """Of a profile in W or C-rate."""

    unit: Annotated[str, "Its unit and its range."]
    min: float
    max: float

    def views(self) -> list[View]:
        return [
            f"{self.length()}, {self.min:.4g} to {self.max:.4g} {self.unit}.",
            TableView(
                ["Quantity", "Column", "Read as"], [[name, *each] for name, each in self.columns.items()]
            ),
            "\n".join(self.notes),
        ]


def describe_demand(file: str, demand: Demand) -> DemandDescription:
    log, unit = demand
    rows = _describe_rows("profile", file, log)
    return DemandDescription(**vars(rows), unit=unit, min=log.current.min(), max=log.current.max())


class SeriesDescription(Report):
    quantity: str
    temperature_c: float
    soc: float
    check_ups: int
    duration_s: float
    last_loss: float
    condition: Hidden[str]

    def row(self) -> list[object]:
        days, lost = f"{self.duration_s / DAY:.0f}", f"{self.last_loss:.1%}"
        return [self.quantity.replace("_", " "), self.condition, self.check_ups, days, lost]


class StorageDescription(Description):
    """Of storage tests."""

    series: Annotated[list[SeriesDescription], "A list, with an entry for each test."]
    notes: _Unused

    def views(self) -> list[View]:
        header = ["Quantity", "Kept at", "Check-ups", "Days", "Lost"]
        return [TableView(header, [each.row() for each in self.series]), *self.notes]


def describe_storage(file: str, series: Sequence[StorageSeries], unused: list[str]) -> StorageDescription:
    entries = [
        SeriesDescription(
            quantity=each.quantity,
            temperature_c=each.temperature - ZERO_CELSIUS,
            soc=each.soc,
            check_ups=len(each.time),
            duration_s=each.time[-1],
            last_loss=each.loss[-1],
            condition=each.condition,
        )
        for each in series
    ]
    return StorageDescription(kind="storage", file=file, series=entries, notes=_not_used(unused))


class CycleDescription(Report):
    """Of a cycled cell."""

    cell: Annotated[str, "Its name, and how it was cycled."]
    condition: str
    temperature_c: float
    soc_low: float
    soc_high: float
    charge_rate: Annotated[float, "C-rates."]
    discharge_rate: float
    hold_until: float
    charge_steps: Annotated[Sequence[tuple[float, float]], "Any steps before that, each a C-rate and an SOC."]
    check_ups: Annotated[int, "How far it was taken."]
    duration_s: float
    throughput_ah: float
    cycles: float | None
    last_loss: float
    measured: Annotated[list[str], "The losses that were measured."]
    test: Hidden[CyclingTest]

    def row(self) -> list[object]:
        rates = "".join(f"{rate:g}C to {soc:.0%}, " for rate, soc in self.charge_steps)
        rates += f"{self.charge_rate:g}C in, {self.discharge_rate:g}C out"
        rates += f", held to {self.hold_until:g}C" * (self.hold_until < self.charge_rate)
        days = f"{self.duration_s / DAY:.0f}" if self.test.time.any() else None
        use = f"{self.throughput_ah if self.cycles is None else self.cycles:,.0f}"
        return [
            self.cell[:20],
            self.test.cycle.description,
            rates,
            self.check_ups,
            days,
            use,
            f"{self.last_loss:.1%}",
        ]


class CyclingDescription(Description):
    """Of cycling tests."""

    tests: Annotated[list[CycleDescription], "A list, with an entry for each."]
    notes: _Unused

    def views(self) -> list[View]:
        first, conditions = self.tests[0], len({each.condition for each in self.tests})
        use = "Ah" if first.cycles is None else "Cycles"
        header = ["Cell", "Cycled at", "Rates", "Check-ups", "Days", use, "Lost"]
        return [
            TableView(header, [each.row() for each in self.tests]),
            f"Conditions: {conditions}. Losses measured: {', '.join(first.measured)[:300]}.",
            *self.notes,
        ]


def describe_cycling(file: str, tests: Sequence[CyclingTest], unused: list[str]) -> CyclingDescription:
    entries = [
        CycleDescription(
            cell=test.cell,
            condition=test.condition,
            temperature_c=test.cycle.temperature - ZERO_CELSIUS,
            soc_low=test.cycle.soc_low,
            soc_high=test.cycle.soc_high,
            charge_rate=test.cycle.charge_rate,
            discharge_rate=test.cycle.discharge_rate,
            hold_until=test.cycle.hold_until,
            charge_steps=test.charge_steps,
            check_ups=len(test.time),
            duration_s=test.time[-1],
            throughput_ah=test.throughput[-1] / AMP_HOUR,
            cycles=None if test.cycles is None else test.cycles[-1],
            last_loss=test.losses["capacity"][-1],
            measured=list(test.losses),
            test=test,
        )
        for test in tests
    ]
    return CyclingDescription(kind="cycling", file=file, tests=entries, notes=_not_used(unused))


def _not_used(headings: list[str]) -> list[str]:
    return [f"Not used: {', '.join(headings)[:1000]}."] if headings else []
