"""The learning curve on disk: `metrics.jsonl`, and the same rows for TensorBoard."""

import contextlib
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import RecordWriter
from tensorboardX.summary import scalar

from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.text import MAX_JSON_BYTES, read_text

METRICS_FILE = "metrics.jsonl"
Row: TypeAlias = dict[str, float]

_EVENTS = "events.out.tfevents"


def read_history(folder: Path) -> list[Row]:
    """The rows of a folder's learning curve."""
    path = folder / METRICS_FILE
    try:
        rows = [json.loads(line) for line in read_text(path, MAX_JSON_BYTES).splitlines() if line.strip()]
        if not rows or not all(isinstance(row, dict) and "return_mean" in row for row in rows):
            raise json.JSONDecodeError("it has no learning curve", "", 0)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged: {error.msg}. Copy the run again.") from None
    return rows


class History:
    """The learning curve's log.

    It starts from the rows of a checkpoint, and so drops whatever a killed job wrote after that.
    """

    def __init__(self, folder: Path, rows: list[Row], *, writes: bool) -> None:
        self.rows = list(rows)
        self._folder, self._writes, self._events = folder, writes, None
        if writes:
            self._write_lines()
            with self._plain_errors():
                for stale in folder.glob(f"{_EVENTS}.*.spmet"):
                    stale.unlink()
                self._events = RecordWriter(str(folder.absolute() / f"{_EVENTS}.{int(time.time())}.spmet"))
                self._events.write(
                    Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString()
                )
            for row in rows:
                self._write_events(row)

    def add(self, row: Row) -> None:
        self.rows.append(row)
        if self._writes:
            self._write_lines()
            self._write_events(row)

    def close(self) -> None:
        if self._events is not None:
            with contextlib.suppress(OSError):  # every row was flushed, or its failure reported
                self._events.close()

    def _write_lines(self) -> None:
        plain = ({key: x if math.isfinite(x) else None for key, x in row.items()} for row in self.rows)
        write_text(self._folder / METRICS_FILE, "".join(json.dumps(row) + "\n" for row in plain))

    def _write_events(self, row: Row) -> None:
        assert self._events is not None
        with self._plain_errors():
            for name, value in row.items():
                event = Event(wall_time=time.time(), step=int(row["episodes"]), summary=scalar(name, value))
                self._events.write(event.SerializeToString())
            self._events.flush()

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"The metrics cannot be written in {self._folder}: {error.strerror}. Make room, or move the "
                "run folder, and run the command again."
            ) from None
