import pytest

from spmet_jax import read_log
from spmet_jax.formats.logs import LogOptions


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", LogOptions(**options))

    return read
