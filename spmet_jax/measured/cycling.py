"""Cycling tests: what a cell that repeats one cycle had lost at each check-up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.units import AMP_HOUR, DAY, ZERO_CELSIUS

_SLACK = 1.02  # for a current that was a little above its nominal rate


class Cycle(NamedTuple):
    """A charge and a discharge, with no rest between.

    Attributes:
        temperature: Of the can, in K.
        soc_low, soc_high: The window. It is a fixed charge, as a share of the new cell's, but an end at 0 or
            1 is the voltage limit.
        charge_rate, discharge_rate: C-rates.
        hold_until: The C-rate that ends a hold at the upper voltage; the charge rate if there is no hold.
    """

    temperature: float
    soc_low: float
    soc_high: float
    charge_rate: float
    discharge_rate: float
    hold_until: float

    @property
    def description(self) -> str:
        return (
            f"{100 * self.soc_low:.4g}–{100 * self.soc_high:.4g}%, {self.temperature - ZERO_CELSIUS:z.0f} °C"
        )


@dataclass(frozen=True, eq=False)
class CyclingTest:
    """One cycled cell, at its check-ups after the first.

    Attributes:
        cell: Its name.
        condition: A name that replicates share.
        cycle: The `Cycle` that it repeats.
        time: Of each check-up, in s; rising. Zeros if it is not known, and the cell then never rests.
        throughput: In both directions, in C. Zeros if `cycles` stands in its place.
        losses: Shares of what the new cell had, NaN where not measured. It has "capacity", and perhaps
            "lithium", "anode", "cathode" and the names of a blend's materials.
        source, lines: The file, and each check-up's line in it.
        cycles: The number done by each check-up, or None if the throughput is known.
        charge_steps: Those that come before the cycle's `charge_rate`, each a C-rate and the SOC at which it
            ends. They count from `soc_low`, in shares of the nominal capacity. The upper voltage caps each.
    """

    end_of_test: ClassVar[float] = 0.2
    """The loss of capacity up to which check-ups are fitted. Beyond it, like cells part ways."""

    cell: str
    condition: str
    cycle: Cycle
    time: np.ndarray
    throughput: np.ndarray
    losses: Mapping[str, np.ndarray]
    source: str = ""
    lines: tuple[int, ...] = ()
    cycles: np.ndarray | None = None
    charge_steps: tuple[tuple[float, float], ...] = ()

    @property
    def use(self) -> np.ndarray:
        """The cycles if the test counts them, or else the throughput."""
        return self.throughput if self.cycles is None else self.cycles

    @property
    def peak_charge_rate(self) -> float:
        return max([self.cycle.charge_rate, *(rate for rate, _ in self.charge_steps)])

    @property
    def in_life(self) -> np.ndarray:
        """A mask of the check-ups before the capacity first fell below 80%."""
        return np.fmax.accumulate(np.nan_to_num(self.losses["capacity"])) <= self.end_of_test + 1e-9

    def check_pace(self, nominal_capacity: float) -> None:
        """Refuse more throughput than the time allows a cell of that capacity, in C."""
        cycle = self.cycle
        if not self.time.any():
            return
        socs = [cycle.soc_low, *(soc for _, soc in self.charge_steps), cycle.soc_high]
        rates, window = [*(rate for rate, _ in self.charge_steps), cycle.charge_rate], socs[-1] - socs[0]
        charge_rate = window / np.sum(np.diff(socs) / rates)
        # A cycle is taken to pass at least half of the new cell's window, each way.
        throughput = self.throughput if self.cycles is None else self.cycles * window * nominal_capacity
        needed = throughput / nominal_capacity * 1800 * (1 / charge_rate + 1 / cycle.discharge_rate)
        # Times that are all whole days may be rounded.
        rounding = DAY * np.all(self.time % DAY == 0)
        spare = np.r_[0.0, _SLACK * self.time - needed]
        if (short := np.flatnonzero(spare < np.maximum.accumulate(spare) - rounding - 1)).size:
            row, since = short[0] - 1, int(np.argmax(spare[: short[0]]))
            passed, takes, had = (
                each[row] - np.r_[0.0, each][since] for each in (throughput, needed, self.time)
            )
            where = f"{self.source}, line {self.lines[row]}" if self.lines else f"Check-up {row + 1}"
            raise InputError(
                f"{where}: cell {self.cell[:40]} cannot have passed {passed / AMP_HOUR:.5g} Ah in "
                f"{had / DAY:.3g} days. At {charge_rate:.3g}C and {cycle.discharge_rate:g}C that takes "
                f"{takes / DAY:.3g}, with 1C as {nominal_capacity / AMP_HOUR:.3g} A. "
                "Correct the row, or choose a cell of the right size with --cell."
            )
