import gzip
import lzma
import os
import random
import subprocess
import sys

import pytest

from spmet_jax.errors import InputError
from spmet_jax.formats.containers import process, read_sheets
from tests.formats.containers import writers
from tests.formats.containers.writers import CSV, ROWS, TABS, sheets, xlsx, zipped

LIMITS = (1_000_000_000, 5_000_000, 1000)
FILES = {
    "gz": gzip.compress(CSV.encode(), mtime=0),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped({"log.csv": CSV}),
    "tar": writers.tarred({"log.csv": CSV})[:2048],
    "xlsx": xlsx({"log": ROWS}),
    "xls": writers.xls(ROWS),
    "ods": writers.ods(ROWS),
    "parquet": writers.parquet(),
    "nda": writers.nda(),
    "ndax": writers.ndax(),
}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/fd and a cap on address space")


def test_the_kind_is_told_by_content(tmp_path):
    (tmp_path / "log.csv").write_bytes(zipped({"é.csv": "°C\n", "b": FILES["xlsx"]}))
    assert read_sheets(tmp_path / "log.csv", *LIMITS) == [("é.csv", "°C\n", False), ("b/log", TABS, True)]
    (tmp_path / "log.xlsx").write_text(f"NEWARE export\n{CSV}")
    assert read_sheets(tmp_path / "log.xlsx", *LIMITS) == [("", f"NEWARE export\n{CSV}", False)]


@on_linux
@pytest.mark.parametrize("data", [CSV.encode(), FILES["gz"]], ids=["text", "gz"])
def test_a_pipe_is_read(data):
    out, into = os.pipe()
    os.write(into, data)
    os.close(into)
    assert read_sheets(f"/dev/fd/{out}", *LIMITS) == [("", CSV, False)]
    os.close(out)


@pytest.mark.parametrize(
    ("start", "advice"),
    [
        (b"BIO-LOGIC MODULAR FILE\x1a", "BioLogic .mpr.*Experiment > Export as Text"),
        (b"\0\1\0\0Standard Jet DB\0", "Arbin .res.*MITS Pro"),
    ],
)
def test_a_closed_format_is_refused_with_the_way_to_export_it(tmp_path, start, advice):
    (tmp_path / "log").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=advice):
        read_sheets(tmp_path / "log", *LIMITS)


@pytest.mark.parametrize(
    ("kind", "library", "extra"), [("parquet", "pyarrow", "parquet"), ("ndax", "fastnda", "neware")]
)
def test_a_missing_library_is_named_with_its_extra(monkeypatch, kind, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        sheets(FILES[kind])


@on_linux
def test_every_kind_is_read_under_a_cap_on_address_space(tmp_path):
    (tmp_path / "all").write_bytes(zipped(FILES))
    (tmp_path / "text").write_text(CSV)
    program = f"""
from resource import RLIMIT_AS, setrlimit
from spmet_jax.formats.containers import read_sheets
for name, cap in [("all", 2_000_000_000), ("text", 900_000_000)]:
    setrlimit(RLIMIT_AS, (cap, cap))
    print(len(read_sheets(name, *{LIMITS})))
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stderr, done.stdout.split()) == ("", [str(len(FILES)), "1"])


def test_a_reader_that_takes_too_much_memory_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_MEMORY_FOR_LIBRARIES", 0)
    (tmp_path / "log").write_bytes(FILES["parquet"])
    with pytest.raises(InputError, match=r"limit of 0\.1 MB"):
        read_sheets(tmp_path / "log", 100_000, 100, 100)


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ("import os; os._exit(134)", "damaged.*code 134"),
        ("raise MemoryError", "more memory.*limit of 1000 MB"),
    ],
)
def test_a_reader_that_dies_is_a_refusal(tmp_path, monkeypatch, capfd, failure, cause):
    (tmp_path / "python_calamine.py").write_text(failure)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "log").write_bytes(FILES["xlsx"])
    with pytest.raises(InputError, match=cause):
        read_sheets(tmp_path / "log", *LIMITS)
    assert capfd.readouterr() == ("", "")


def test_nothing_is_imported_from_the_folder_of_the_data(tmp_path, monkeypatch):
    (tmp_path / "python_calamine.py").write_text("raise SystemExit(1)")
    (tmp_path / "log").write_bytes(FILES["xlsx"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    assert read_sheets("log", *LIMITS) == [("log", TABS, True)]


@pytest.mark.filterwarnings("ignore::spmet_jax.errors.ModelWarning")
@pytest.mark.parametrize("kind", FILES)
def test_a_cut_or_corrupted_file_is_read_or_refused(tmp_path, kind):
    generator, data, refused = random.Random(0), FILES[kind], 0
    # On .xls, calamine itself can abort, which only the separate process survives.
    apart = kind == "xls"
    for trial in range(6 if apart else 60):
        changed = bytearray(data[: generator.randrange(20, len(data))] if trial % 2 else data)
        for _ in range(0 if trial % 2 else 3):
            changed[generator.randrange(len(changed))] = generator.randrange(256)
        (tmp_path / "log").write_bytes(changed)
        try:
            found = read_sheets(tmp_path / "log", *LIMITS) if apart else sheets(bytes(changed))
        except InputError:
            refused += 1
        else:
            if kind in ("gz", "xz", "zip", "xlsx", "ods"):  # these carry checksums
                assert [sheet.text for sheet in found] in ([CSV], [TABS])
    assert refused
