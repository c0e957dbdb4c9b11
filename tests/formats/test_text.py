import io

import pytest

from spmet_jax.errors import InputError
from spmet_jax.formats.text import read_at_most, read_json, read_text, read_toml


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encoding_and_line_ends_make_no_difference(tmp_path, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(f'ambient = "25°C"{line_end}seed = 1{line_end}'.encode(encoding))
    assert read_toml(path) == {"ambient": "25°C", "seed": 1}
    path.write_bytes(f'{{"ambient":{line_end}"25°C"}}'.encode(encoding))
    assert read_json(path) == {"ambient": "25°C"}


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_json, b" \n", "empty"),
        (read_json, b"PK\x03\x04abc", "Excel"),
        (read_json, bytes(range(256)), "binary"),
        (read_json, b'{"a": 1,\n}', "line"),
        (read_json, b'{"a": 1, "a": 2}', "'a' twice"),
        (read_json, b'{"a": NaN}', "NaN"),
        (read_json, b"[1]", "one JSON object"),
        pytest.param(read_json, b"[" * 100_000, "nested", id="deep-json"),
        pytest.param(read_toml, b"a = " + b"[" * 100_000, "nested", id="deep-toml"),
        (read_toml, b"deadline = 90min", "line 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, read, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "file")


def test_reading_takes_the_memory_of_the_file_and_not_of_the_limit(tmp_path):
    (tmp_path / "file").write_text("x" * 2_500_000)
    assert len(read_text(tmp_path / "file", max_bytes=10**18)) == 2_500_000


def test_a_stream_is_read_no_further_than_one_byte_past_the_limit():
    stream = io.BytesIO(bytes(100))
    assert (read_at_most(stream, 10), stream.tell()) == (None, 11)
    assert read_at_most(stream, 89) == bytes(89)


def test_missing_files_folders_and_large_files_are_refused(tmp_path):
    (tmp_path / "large").write_text("x" * 11)
    for name, cause in [("absent", "does not exist"), (".", "folder"), ("large", "limit")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, max_bytes=10)
