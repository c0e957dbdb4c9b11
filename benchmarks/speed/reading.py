"""How long `spmet inspect` takes over a million rows, from start to exit."""

import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from benchmarks.speed.timing import Entry, take_turns
from benchmarks.speed.workload import Workload

ROWS = 1_000_000
_PLAIN = "Test Time (s),Current (A),Voltage (V),Temperature (C)"
_CHECKS = "Date Time,Step Time (s),State,Charge Capacity (Ah),Discharge Capacity (Ah)"


def logs(work: Workload) -> dict[str, Any]:
    """A plain log, and the same with the dates, mode and counters that the reader holds it against."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        entries = []
        for name, checks in [("4 columns", False), ("9 columns, with checks", True)]:
            path = Path(folder) / f"{len(entries)}.csv"
            headings = f"{_PLAIN},{_CHECKS}" if checks else _PLAIN
            path.write_text("\n".join([headings, *(_row(second, checks) for second in range(ROWS))]))
            line = [sys.executable, "-m", "spmet_scripts.inspect_file", str(path)]

            def run(line: list[str] = line) -> None:
                subprocess.run(line, env=environment, check=True, stdout=subprocess.DEVNULL)

            run()
            entries.append(Entry(name, run, ROWS, 0.0, memory_mb=None))
        take_turns(entries, work.rounds)
    return {"entries": [{key: each.summary()[key] for key in ("name", "seconds")} for each in entries]}


def _row(second: int, checks: bool) -> str:
    """Hours of charge and discharge in turn, at 1.5 A."""
    hour, age = divmod(second, 3600)
    sign, counted = 1 if hour % 2 else -1, age / 2400
    plain = f"{second},{1.5 * sign},{3.7 + 0.1 * sign:.4f},25.{second % 7}"
    if not checks:
        return plain
    date = datetime(2024, 5, 1) + timedelta(seconds=second)
    return f"{plain},{date},{age},{'DC'[sign > 0]},{counted * (sign > 0):.6f},{counted * (sign < 0):.6f}"
