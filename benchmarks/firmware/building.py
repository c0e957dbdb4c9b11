"""Building and running the exported C. Each function takes the folder that holds `charger.c`."""

import ctypes
import subprocess
from pathlib import Path
from typing import Any

STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion")
ARM_TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")

_HERE = Path(__file__).resolve().parent
_CORTEX_M4 = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-O2")


def run(folder: Path, *command: Any) -> str:
    done = subprocess.run(
        list(map(str, command)), cwd=folder, capture_output=True, text=True, timeout=120, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def self_test(folder: Path) -> str:
    run(folder, "cc", *STRICT, "-O2", "charger.c", "charger_test.c", "-lm", "-o", "self_test")
    return run(folder, "./self_test")


def under_sanitisers(folder: Path, max_current: float) -> int:
    """How many of 40,000 absurd calls gave a current. It raises on any finding."""
    checks = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-O1"
    run(folder, "cc", *STRICT, *checks, "-I.", "charger.c", _HERE / "absurd.c", "-lm", "-o", "absurd")
    return int(run(folder, "./absurd", repr(max_current)))


def on_board(folder: Path) -> dict[str, int]:
    """The self-test in QEMU. Flash is that of the whole image, with the vectors and the maths library."""
    sources = "charger.c", "charger_test.c", _HERE / "board.c"
    linking = "-nostartfiles", "--specs=nano.specs", "-T", _HERE / "board.ld", "-Wl,--wrap=spmet_step", "-lm"
    run(
        folder,
        ARM_TOOLS[0],
        *STRICT,
        *_CORTEX_M4,
        "-DSPMET_NO_MAIN",
        "-I.",
        *sources,
        *linking,
        "-o",
        "board.elf",
    )
    code, data = map(int, run(folder, ARM_TOOLS[1], "board.elf").splitlines()[1].split()[:2])
    machine = (
        "-machine",
        "mps2-an386",
        "-display",
        "none",
        "-nic",
        "none",
        "-semihosting",
        "-icount",
        "shift=0",
    )
    lines = [
        line.split() for line in run(folder, ARM_TOOLS[2], *machine, "-kernel", "board.elf").splitlines()
    ]
    return {"flash_bytes": code + data} | {line[0]: int(line[1]) for line in lines if len(line) == 2}


def as_library(folder: Path) -> ctypes.CDLL:
    run(folder, "cc", *STRICT, "-O2", "-shared", "-fPIC", "charger.c", "-lm", "-o", "charger.so")
    library = ctypes.CDLL(str(folder / "charger.so"))
    library.spmet_step.restype = ctypes.c_float
    return library


class CCharger:
    """One `spmet_charger`. Its methods are the C functions without their prefix."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library, self._state = library, (ctypes.c_double * 4096)()

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            typed = (each if isinstance(each, ctypes.Array) else ctypes.c_float(each) for each in arguments)
            return getattr(self._library, f"spmet_{name}")(self._state, *typed)

        return call
