"""`spmet export` of a policy."""

import os
from pathlib import Path

from spmet_agents.exported import ControllerReport, FirmwareReport
from spmet_agents.shipped import shipped_policy
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_bytes, write_together
from spmet_scripts import own_files, runtime
from spmet_scripts.files import Files, Output, policy_files


def is_policy(source: Path) -> bool:
    """A run folder, a policy file, or a shipped policy's name."""
    is_archive = source.suffix.lower() == ".npz"
    return bool(shipped_policy(source)) or os.path.isdir(source) or is_archive  # noqa: PTH112


def export(source: Path, out: Path | None) -> ControllerReport | FirmwareReport:
    if out is None:
        raise InputError(
            "A policy is exported to a file. Name one: --out charger.c, charger.fmu or controller.jax"
        )
    if out.suffix.lower() in {".txt", ".mps", ".xml", ".json", ".csv", ".npz", ".h"}:
        raise InputError(
            f"A policy cannot be written as {out.suffix}. Name a file such as charger.c, charger.fmu or "
            "controller.jax, or export a plan that `spmet charge --policy` has written."
        )
    if out.suffix.lower() in (".c", ".fmu"):
        return _for_firmware(source, out)
    files = Files(policy_files(source), Output("--out", out, own_files.is_controller))
    runtime.configure()
    from spmet_agents.export import INPUTS, STATUS, export_controller
    from spmet_agents.policy import Controller
    from spmet_agents.policy_file import find_policy, read_policy

    policy = read_policy(find_policy(str(source)))
    exported = export_controller(policy)
    artefact = bytes(exported.serialize())
    with files.writing():
        write_bytes(out, artefact)
    return ControllerReport(
        out=out,
        bytes=len(artefact),
        cell=policy.cell.provenance.name,
        platforms=exported.platforms,
        inputs=INPUTS,
        period_s=Controller.period,
        memory_size=exported.in_avals[0].size,
        memory_begins_with=STATUS,
        needs_true_soc=policy.charger.task.is_handed_soc,
    )


def _for_firmware(source: Path, out: Path) -> FirmwareReport:
    is_c = out.suffix.lower() == ".c"
    paths = [out, out.with_suffix(".h"), out.with_name(f"{out.stem}_test.c")] if is_c else [out]
    names = ("--out", "its header", "its self-test")
    files = Files(policy_files(source), *map(Output, names, paths, [own_files.is_firmware] * 3))
    runtime.configure()
    from spmet_agents.firmware.fmu import fmu
    from spmet_agents.firmware.source import c_self_test, c_source
    from spmet_agents.policy_file import find_policy, read_policy

    policy = read_policy(find_policy(str(source)))
    texts = c_source(policy, out.stem) | c_self_test(policy, out.stem) if is_c else {}
    contents = [text.encode("ascii") for text in texts.values()] or [fmu(policy)]
    with files.writing():
        write_together(dict(zip(paths, contents, strict=True)))
    return FirmwareReport(out=out, bytes=len(contents[0]), cell=policy.cell.provenance.name, files=paths)
