"""The files are written as fastnda reads them. None comes from a cycler."""

import gzip
import os
import struct

import pytest

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.containers import read_sheets
from spmet_jax.formats.containers.sheet import SizeLimits
from spmet_jax.formats.containers.unpack import unpack
from tests.formats.containers.writers import nda, ndax, sheets, zipped

EXPECTED = {
    "Total Time [s]": [0, 900, 900, 1800],
    "Current [mA]": [2000, 2000, -1000, -1000],
    "Voltage [V]": [3.5, 3.75, 3.625, 3.5],
    "Step": [1, 1, 2, 2],
    "Step Time [s]": [0, 900, 0, 900],
    "Charge Capacity [mAh]": [0, 500, 0, 0],
    "Discharge Capacity [mAh]": [0, 0, 0, 250],
    "Temperature 1 [°C]": [25, 26, 26, 25.5],
}


def columns(found):
    (sheet,) = found
    rows = [line.split("\t") for line in sheet.text.splitlines()]
    return {heading: cells for heading, *cells in zip(*rows, strict=True)}


@pytest.mark.parametrize("write", [nda, ndax])
def test_headings_say_what_the_values_are(write):
    table = columns(sheets(write()))
    for heading, values in EXPECTED.items():
        assert list(map(float, table[heading])) == pytest.approx(values, rel=1e-6), heading
    assert table["Step Type"] == ["CC_Chg", "CC_Chg", "CC_DChg", "CC_DChg"]
    assert table["Date"] == [f"2024-03-01T12:{minute:02}:00.000" for minute in (0, 15, 15, 30)]
    assert sheets(gzip.compress(write())) == sheets(write())


def test_a_step_that_goes_both_ways_counts_both_ways():
    profile = [(0, 2, 0, 0), (900, 2, 0.5, 0), (1800, -1, 0.5, 0.25), (2700, -2, 0.5, 0.75)]
    table = columns(sheets(ndax([(1, 17, time, 3.7, *rest, 25) for time, *rest in profile])))
    assert list(map(float, table["Charge Capacity [mAh]"])) == [0, 500, 500, 500]
    assert list(map(float, table["Discharge Capacity [mAh]"])) == [0, 0, 250, 750]


def test_the_doubts_of_fastnda_reach_the_user(tmp_path):
    (tmp_path / "log").write_bytes(ndax(version=12, sensors=""))
    with pytest.warns(ModelWarning) as caught:
        read_sheets(tmp_path / "log", 1_000_000, 100, 100)
    first, second = (str(each.message) for each in caught)
    assert "has not been verified" in first
    assert "aux channels" in second


def test_a_footer_is_not_taken_for_a_record_cut_short():
    assert sheets(nda() + bytes(86) + b"Unit 1") == sheets(nda())


def _with_length(data, length):
    return data[:64] + struct.pack("<II", 1024, length) + data[72:]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (nda()[:-100], "cut short"),
        (_with_length(nda(version=23), 9 * 86), "cut short"),
        (nda(version=99), "version 99.*BTSDA"),
        (ndax(version=99), "version 99.*BTSDA"),
        (zipped({"data.ndc": ""}), "Neware file that is damaged"),
        (zipped({"data.ndc": bytes(4096 * 30), "data_runInfo.ndc": ""}), "limit of 3 rows"),
        (nda(), "limit of 3 rows"),
        (zipped({"data.ndc": bytes(200_001)}), "limit of 0.2 MB"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        sheets(data, max_bytes=200_000, max_rows=3)


def test_without_files_in_memory_the_name_must_fit(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    (tmp_path / "log.NDA").write_bytes(nda())
    assert len(columns(unpack(nda(), str(tmp_path / "log.NDA"), SizeLimits(10_000, 10, 100)))["Step"]) == 4
    with pytest.raises(InputError, match=r"ends in \.nda"):
        sheets(nda())
