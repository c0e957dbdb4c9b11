import errno
from pathlib import Path

import pytest

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.atomic import write_text
from spmet_jax.formats.backup import backed_up


def refuse(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["a.csv", "電" * 85], ids=["short", "longest"])
def test_each_backup_gets_a_name_that_is_free(tmp_path, monkeypatch, name, has_links):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    write_text(tmp_path / name, "0")
    for text in "12":
        with pytest.warns(ModelWarning, match="kept as"), backed_up(tmp_path / name):
            write_text(tmp_path / name, text)
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["0", "1", "2"]


def test_a_backup_lies_beside_what_a_link_leads_to_and_avoids_reserved_names(tmp_path):
    write_text(tmp_path / "real", "old")
    (tmp_path / "link").symlink_to("real")
    with pytest.warns(ModelWarning), backed_up(tmp_path / "link", [tmp_path / "real.bak"]):
        write_text(tmp_path / "link", "new")
    assert [(tmp_path / name).read_text() for name in ("real", "real.2.bak")] == ["new", "old"]


def test_a_file_that_cannot_be_kept_is_not_replaced(tmp_path, monkeypatch):
    write_text(tmp_path / "a", "old")
    monkeypatch.setattr(Path, "hardlink_to", refuse)
    monkeypatch.setattr("shutil.copy2", refuse)
    with pytest.raises(InputError, match="No space"), backed_up(tmp_path / "a"):
        write_text(tmp_path / "a", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
