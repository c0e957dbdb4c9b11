"""The C charger as an FMU for co-simulation (FMI 2.0), with its sources and this machine's binary."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path
from typing import NamedTuple

from spmet_agents.firmware.rendering import plain, render
from spmet_agents.firmware.source import c_source
from spmet_agents.policy import Policy
from spmet_jax.errors import InputError

_PLATFORMS = {
    "darwin": ("darwin64/charger.dylib", "xcode-select --install"),
    "win32": ("win64/charger.dll", "winget install MSYS2.MSYS2, and its MinGW-w64 gcc"),
    "linux": ("linux64/charger.so", "apt install gcc"),
}


class Variable(NamedTuple):
    name: str
    causality: str
    unit: str  # none for an integer
    start: float
    description: str


# The wrapper counts on this order: parameters, then inputs from "current", then outputs from "command".
VARIABLES = (
    Variable("deadline", "parameter", "s", 5400, "From the first step"),
    Variable("target_soc", "parameter", "1", 0.8, "From 0 to 1"),
    Variable("health", "parameter", "1", 0, "The share of its capacity that the cell has left; 0 if unknown"),
    Variable("max_current", "parameter", "A", 0, "The most that the supply gives; 0 for the cell's limit"),
    Variable("reserve_soc", "parameter", "1", 0, "At least this SOC by reserve_by; 0 for no reserve"),
    Variable("reserve_by", "parameter", "s", 0, "From the first step"),
    Variable("current", "input", "A", 0, "As measured, positive on charge"),
    Variable("voltage", "input", "V", 0, "As measured"),
    Variable("temperature", "input", "K", 0, "Of the can"),
    Variable("gauge", "input", "1", -1, "A gauge's SOC; -1 if there is none"),
    Variable("command", "output", "A", 0, "The current to apply"),
    Variable("soc", "output", "1", 0, "The observer's estimate"),
    Variable("capacity", "output", "C", 0, "The observer's estimate"),
    Variable("fault", "output", "", 0, "Why it has stopped, as in sources/charger.h; 0 for no fault"),
    Variable("notice", "output", "", 0, "Why it holds back, as in sources/charger.h; 0 if it does not"),
)

_LIST = ("const unsigned *", "size_t", "const void *")
_IDLE: dict[str, tuple[tuple[str, ...], str]] = {
    "SetDebugLogging": (("int", "size_t", "const void *"), "OK"),
    "SetupExperiment": (("int", "double", "double", "int", "double"), "OK"),
    **dict.fromkeys(("EnterInitializationMode", "Terminate"), ((), "OK")),
    **dict.fromkeys(
        ("GetBoolean", "GetString", "SetInteger", "SetBoolean", "SetString"), (_LIST, "a2 ? ERROR : OK")
    ),
    **dict.fromkeys(("GetFMUstate", "SetFMUstate", "FreeFMUstate"), (("void *",), "ERROR")),
    "SerializedFMUstateSize": (("void *", "size_t *"), "ERROR"),
    "SerializeFMUstate": (("void *", "char *", "size_t"), "ERROR"),
    "DeSerializeFMUstate": (("const char *", "size_t", "void *"), "ERROR"),
    "GetDirectionalDerivative": ((*_LIST[:2], *_LIST, "double *"), "ERROR"),
    **dict.fromkeys(
        ("SetRealInputDerivatives", "GetRealOutputDerivatives"), ((*_LIST, "const void *"), "ERROR")
    ),
    "CancelStep": ((), "ERROR"),
    **{
        f"Get{kind}Status": (("int", "void *"), "DISCARD")
        for kind in ("", "Real", "Integer", "Boolean", "String")
    },
}
"""The other functions that the standard asks for: their parameters after the instance, and their result."""


def fmu(policy: Policy) -> bytes:
    """The policy's FMU, as the bytes of a zip archive."""
    binary, remedy = _PLATFORMS.get(sys.platform, _PLATFORMS["linux"])
    sources = c_source(policy)
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    if (compiler := next(filter(None, map(shutil.which, names)), None)) is None:
        raise InputError(
            f"An FMU needs a C compiler, and {' or '.join(names)} was not found. Install one ({remedy}), "
            "or name it in the variable CC. Exporting as .c needs none."
        )
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, sources['charger.c'])}}}"
    values = {"guid": guid, "variables": VARIABLES, "cell": plain(policy.cell.provenance.name)}
    sources["fmu.c"] = render("fmu.c", idle=_IDLE, **values)
    members: dict[str, str | bytes] = {"modelDescription.xml": render("modelDescription.xml", **values)}
    members |= {f"sources/{name}": text for name, text in sources.items()}
    members[f"binaries/{binary}"] = _compiled(compiler, sources, Path(binary).name)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # without a date, so that one policy gives one file
            member.external_attr = 0o644 << 16
            file.writestr(member, content, zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def _compiled(compiler: str, sources: dict[str, str], library: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="ascii")
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden"]
        command = [os.path.abspath(compiler), *flags, "charger.c", "fmu.c", "-lm", "-o", library]  # noqa: PTH100
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode or not Path(folder, library).is_file():
            raise InputError(f"{compiler} could not build the FMU. It said: {done.stderr.strip()[-500:]}")
        return Path(folder, library).read_bytes()
