"""An exported policy, as `spmet export` reports it. This loads without JAX, so that the help is quick."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from spmet_jax.reports.report import Facts, Hidden, Report, View


class ExportedPolicy(Report):
    """Of a policy."""

    out: Annotated[Path, "The file that was named, and its size."]
    bytes: int
    cell: Annotated[str, "The cell that it was trained for."]


class ControllerReport(ExportedPolicy):
    """Of a policy, for JAX."""

    platforms: Annotated[Sequence[str], "Where it can run."]
    inputs: Annotated[Sequence[str], "The names of the step's inputs, and the time between steps."]
    period_s: float
    memory_size: Annotated[int, "The length of its memory, and the names of the first entries."]
    memory_begins_with: Sequence[str]
    needs_true_soc: Hidden[bool]

    def views(self) -> list[View]:
        inputs, status = ", ".join(f"{name}=..." for name in self.inputs), self.memory_begins_with
        gauge = "soc=float('nan') if there is none"
        if self.needs_true_soc:
            gauge = "soc must be the true SOC, as in this policy's training"
        facts = {
            "Wrote": f"{self.out} ({self.bytes / 1e3:,.0f} kB), for {', '.join(self.platforms)}",
            "Cell": self.cell,
            "Load": "step = jax.jit(jax.export.deserialize(bytearray(data)).call)",
            "Begin": f"memory = numpy.zeros({self.memory_size}, 'float32')",
            f"Every {self.period_s:g} s": f"memory, amperes, accepted = step(memory, {inputs})",
            "Gauge": gauge,
            "Status": f"{', '.join(status)} = memory[:{len(status)}]",
        }
        return [Facts(facts)]


class FirmwareReport(ExportedPolicy):
    """Of a policy, as C or an FMU."""

    files: Annotated[list[Path], "All the files written."]

    def views(self) -> list[View]:
        build = ["cc", "-std=c99", str(self.out), str(self.files[-1]), "-lm"]
        facts = {
            "Wrote": ", ".join(map(str, self.files)),
            "Cell": self.cell,
            "Test": f"{shlex.join(build)} && ./a.out" if len(self.files) > 1 else None,
            "Mind": "It has run only in simulation, and it replaces no protection circuit.",
        }
        return [Facts(facts)]
