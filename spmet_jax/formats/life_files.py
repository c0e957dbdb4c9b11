"""The files of a life study: capacity against time, and the advised night as a plan."""

import csv
import io
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from spmet_jax.charging.request import Request
from spmet_jax.display.fade import Percentiles, percentiles
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.plan_file import write_plan
from spmet_jax.life.advice import Advice
from spmet_jax.life.aged_fleet import Life
from spmet_jax.life.calendar import Calendar
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.state import default_weights
from spmet_jax.planning.cell_setup import Setup
from spmet_jax.planning.charge import run_charge
from spmet_jax.quantities import Start


def write_curves(path: Path, studies: Mapping[str, Mapping[str, Life]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["Study", "Method", "Time / d", *(f"Health {name} / 1" for name in Percentiles._fields)])
    for number, (name, lives) in enumerate(studies.items(), 1):
        label = name if name[:1].isalnum() else number  # a spreadsheet would take "=…" for a formula
        for method, life in lives.items():
            for day, *healths in zip(life.days, *percentiles(life.health), strict=True):
                writer.writerow(
                    [label, method, f"{day:g}", *("" if np.isnan(h) else f"{h:.6f}" for h in healths)]
                )
    write_text(path, text.getvalue())


def write_night(path: Path, cell: Cell, advice: Advice, reserved: Collection[Path]) -> None:
    """A new cell's, on the usual kind of day, from rest."""
    night, calendar, setup = advice.night(), Calendar.of(advice.routine), Setup(cell)
    state = setup.at_rest(Start(soc=night.start_soc), calendar.temperature[advice.usual_kind])
    reserve = calendar.reserve if advice.routine.reserve else None
    request = Request(calendar.window, night.target_soc, reserve)
    charge = run_charge(setup.cell, state, request, night.on_grid())
    write_plan(path, setup, state, charge, default_weights(cell), reserved, reserve=reserve)
