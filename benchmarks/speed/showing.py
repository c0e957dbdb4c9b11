"""The machine's description, and the results as tables."""

import contextlib
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from spmet_jax.solver.cpu import usable_cores


def machine() -> dict[str, Any]:
    processor = platform.processor()
    with contextlib.suppress(OSError, IndexError):  # Linux names it only here
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    packages = ["spmet-jax", "jax", *(["pybamm"] if "pybamm" in sys.modules else [])]
    return {
        "processor": processor,
        "cores": usable_cores(),
        "devices": [device.device_kind for device in jax.local_devices()],
        "platform": jax.local_devices()[0].client.platform_version,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in packages},
    }


def print_tables(results: dict[str, Any]) -> None:
    columns = {  # heading: (key, factor)
        "ms": ("seconds", 1e3),
        "M steps/s": ("cell_steps_per_s", 1e-6),
        "RMS mV": ("error_mv", 1),
        "max mV": ("worst_mv", 1),
        "points": ("error_points", 1),
        "set-up s": ("setup_s", 1),
        "MB": ("memory_mb", 1),
    }
    for title, part in results.items():
        print(f"\n{title.replace('_', ' '):66}" + "".join(f"{heading:>11}" for heading in columns))
        for entry in part["entries"]:
            values = (None if entry.get(key) is None else entry[key] * by for key, by in columns.values())
            print(f"  {entry['name']:64}" + "".join(f"{_rounded(value):>11}" for value in values))
        for name, fact in part.get("facts", {}).items():
            print(f"  {name.replace('_', ' ')}: {_rounded(fact) if isinstance(fact, float) else fact}")
        for name, ratio in part.get("ratios", {}).items():
            median, lowest, highest = (_rounded(ratio[key]) for key in ("median", "lowest", "highest"))
            print(f"  cost ratio, {name.replace('_', ' ')}: {median} ({lowest} to {highest})", flush=True)


def _rounded(value: float | None) -> str:
    return "" if value is None else f"{float(f'{value:.3g}'):,g}"
