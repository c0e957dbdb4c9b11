"""A log in a workbook or an archive."""

import gzip
import subprocess
import sys
import zipfile

import pytest

from spmet_jax import InputError, ModelWarning, read_log
from spmet_jax.formats.logs import LogOptions
from tests.formats.logs.made_up import amp_hours

HEADINGS = "Time (s),Current (A),Voltage (V)\n"
FIRST, SECOND = "0,0,3.7\n60,-5,3.585\n120,-5,3.56\n", "180,-5,3.545\n240,0,3.64\n300,0,3.652\n"


def archive(tmp_path, **members):
    with zipfile.ZipFile(tmp_path / "test.zip", "w") as file:
        for name, text in members.items():
            file.writestr(f"{name}.csv", text)
    return tmp_path / "test.zip"


def test_the_table_is_found_among_the_members(tmp_path):
    log = read_log(archive(tmp_path, about="Channel,Mass\n1,2\n3,4", data=HEADINGS + FIRST + SECOND))
    assert (log.duration, amp_hours(log)) == (300, (0, 0.25))


def test_tables_alike_are_chosen_or_joined_by_the_user(tmp_path):
    path = archive(tmp_path, a=HEADINGS + FIRST, b=HEADINGS + SECOND)
    with pytest.raises(InputError, match=r"--assume sheet=NAME.*'a.csv', 'b.csv'"):
        read_log(path)
    assert [read_log(path, LogOptions(sheet=name)).duration for name in ("B.csv", "1", "all")] == [
        120,
        120,
        300,
    ]


def test_a_table_that_is_passed_over_is_named(tmp_path):
    with pytest.warns(ModelWarning, match="only the longest, 'data.csv'"):
        read_log(archive(tmp_path, steps="Step time/s,I/A\n60,0\n180,-5", data=HEADINGS + FIRST + SECOND))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize(("pack", "kilobytes"), [(bytes, 900_000), (gzip.compress, 2_000_000)])
def test_a_small_file_reads_under_a_cap_on_address_space(tmp_path, pack, kilobytes):
    (tmp_path / "log").write_bytes(pack((HEADINGS + FIRST + SECOND).encode()))
    capped = ["sh", "-c", f'ulimit -v {kilobytes}; OPENBLAS_NUM_THREADS=1 exec "$@"', "sh", sys.executable]
    done = subprocess.run(
        [*capped, "-m", "spmet_scripts.inspect_file", tmp_path / "log"], capture_output=True
    )
    assert b"0.25 Ah discharged" in done.stdout, done.stderr
