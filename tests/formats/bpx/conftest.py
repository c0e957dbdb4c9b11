import functools
import json
import operator

import pytest

import spmet_jax as sj
from spmet_jax.formats.bpx import to_bpx


class CellFile:
    """The LG M50's file, to edit. A key is a path such as "Cell/Volume [m3]"."""

    def __init__(self, path, *, is_ours):
        self.path, self.document = path, to_bpx(sj.load_cell("lgm50"))
        if not is_ours:
            del self.document["Parameterisation"]["User-defined"]

    def __getitem__(self, key):
        section, name = self._find(key)
        return section[name]

    def __setitem__(self, key, value):
        section, name = self._find(key)
        section[name] = value

    def __fspath__(self):
        self.path.write_text(json.dumps(self.document))
        return str(self.path)

    __str__ = __fspath__

    def swap(self, first, second):
        self[first], self[second] = self[second], self[first]

    def _find(self, key):
        *sections, name = key.split("/")
        root = self.document if sections[0] == "State" else self.document["Parameterisation"]
        return functools.reduce(operator.getitem, sections, root), name


@pytest.fixture
def makers_file(tmp_path):
    return CellFile(tmp_path / "maker.json", is_ours=False)


@pytest.fixture
def our_file(tmp_path):
    return CellFile(tmp_path / "ours.json", is_ours=True)
