"""The result of a protocol, and why it ended."""

import enum

import equinox as eqx
import jax
import numpy as np

from spmet_jax.display.summary import Summary, counted
from spmet_jax.solver.trace import Trace


class Ending(enum.IntEnum):
    """Why a protocol ended. Each cell of a batch ends by itself.

    Attributes:
        FINISHED: Zero. The last stage met its stop.
        OUT_OF_TIME: The `times` of `solve`, or the `steps` of `run`, ended first.
        FAULT: The cell left the model's valid range. Its `Fault` says how.
        STOP_NOT_MET: A stage with no time limit had not met its stop after 90 days.
        TOO_MANY_STEPS: A stage needed more than `max_steps`, as an overcharge that plates for an hour does.
        NOTHING_TO_DO: A cycle took no time, since every stage's stop was met from its start.
    """

    FINISHED = 0
    OUT_OF_TIME = 1
    FAULT = 2
    STOP_NOT_MET = 3
    TOO_MANY_STEPS = 4
    NOTHING_TO_DO = 5

    @property
    def description(self) -> str:
        return {
            Ending.FINISHED: "it finished",
            Ending.OUT_OF_TIME: "the time given ran out",
            Ending.FAULT: "the cell left the model's valid range",
            Ending.STOP_NOT_MET: "a stage had not met its stop after 90 days",
            Ending.TOO_MANY_STEPS: "a stage needed too many steps",
            Ending.NOTHING_TO_DO: "every stop was met from the start",
        }[self]


def early_endings(ending: jax.Array | np.ndarray) -> list[str]:
    """A sentence for each cause by which any cell did not finish."""
    codes, counts = np.unique(np.asarray(ending), return_counts=True)
    return [
        f"{counted(int(count), 'cell') if np.ndim(ending) else 'It'} ended early: {Ending(code).description}."
        for code, count in zip(codes, counts, strict=True)
        if code
    ]


class ProtocolTrace(Trace):
    """A `Trace` whose steps after the end of the protocol have no length, and repeat its last reading.

    Attributes:
        stage: The index of each step's stage; their number, once the protocol is over.
        finished: Whether the last stage met its stop.
        ending: The number of the `Ending`, which says why not.
        stage_ends: The `time` at which each stage ended; for one that was not finished, that of the end.
    """

    stage: jax.Array
    finished: jax.Array
    ending: jax.Array | None = eqx.field(default=None, kw_only=True)
    stage_ends: jax.Array | None = eqx.field(default=None, kw_only=True)

    def _summary(self) -> Summary | None:
        summary = super()._summary()
        if summary is None or not summary.table or self.ending is None:
            return summary
        return summary._replace(notes=[*summary.notes, *early_endings(self.ending)])
