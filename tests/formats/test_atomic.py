import errno
import os

import pytest

from spmet_jax.errors import InputError
from spmet_jax.formats import atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "new folder" / "plan.csv"
    atomic.write_text(path, "old")

    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space"):
        atomic.write_text(path, "new")
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "old")]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    atomic.write_text(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"


def test_impossible_outputs_are_refused_in_advance(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("measured")
    for path, cause in [(tmp_path, "is a folder"), (log / "x", "not a folder"), (log, "also an input")]:
        with pytest.raises(InputError, match=cause):
            atomic.check_writable(path, inputs=["lgm50", log])
