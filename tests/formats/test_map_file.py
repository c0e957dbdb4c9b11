import numpy as np
import pytest

import spmet_jax as sj

TABLE = sj.ChargeMap(
    np.array([0.0, 0.5, 1.0]),
    np.array([273.15, 283.15, 298.15]),
    np.array([0.8, 1.0]),
    np.arange(18.0).reshape(3, 3, 2) / 4,
)


@pytest.fixture
def lines(tmp_path):
    sj.save_map(TABLE, tmp_path / "saved.csv")
    return (tmp_path / "saved.csv").read_text().splitlines()


@pytest.fixture
def read(tmp_path):
    def from_lines(lines, encoding="utf-8"):
        (tmp_path / "map.csv").write_text("\r\n".join(lines), encoding=encoding)
        return sj.read_map(tmp_path / "map.csv")

    return from_lines


def assert_same(found):
    for name in ("levels", "temperatures", "healths", "amperes"):
        np.testing.assert_allclose(getattr(found, name), getattr(TABLE, name))


def test_a_saved_map_reads_back_in_any_order(lines, read):
    assert lines[:2] == ["SOC / 1,Temperature / degC,Health / 1,Current / A", "0,0,0.8,0"]
    assert_same(read([lines[0], *lines[:0:-1]]))
    assert read([lines[0].replace("SOC / 1", "Voltage / V"), *lines[1:]]).by_voltage


def test_other_units_separators_and_encodings_give_the_same_map(lines, read):
    rows = np.loadtxt(lines[1:], delimiter=",") * [100, 1.8, 100, 1000] + [0, 32, 0, 0]
    written = [";".join(f"{value:.1f}".replace(".", ",") for value in row[::-1]) for row in rows]
    assert_same(read(["CURRENT (mA);SOH [%];temperature [°F];soc [%]", *written], "utf-16"))


@pytest.mark.parametrize(
    ("row", "written", "message"),
    [
        (4, None, r"no row for SOC 0, 10 °C and health 1, which belongs beside line 4"),
        (18, None, r"no row for SOC 1, 25 °C and health 1"),
        (4, "0,0,1,3", r"line 5: SOC 0, 0 °C and health 1 is already on line 3"),
        (4, "0,10,1,-3", r"line 5: -3 under 'Current / A' is negative"),
        (4, "0,11,1,3", r"line 5: .* is off the grid"),
        (4, "50,10,1,3", r"line 5: 50 under 'SOC / 1'"),
        (4, "0,10,1,", r"line 5"),
        (1, "0,0,0.8,nan", r"line 2"),
        (0, "SOC / 1,Temperature / degC,Health / 1,Amps", r"no column for the current"),
    ],
)
def test_a_bad_row_is_named(lines, read, row, written, message):
    lines[row : row + 1] = [written] if written else []
    with pytest.raises(sj.InputError, match=message):
        read(lines)


def test_a_column_that_is_not_used_is_named(lines, read):
    with pytest.warns(sj.ModelWarning, match="'Owner'"):
        assert_same(read([lines[0] + ",Owner", *(line + ",me" for line in lines[1:])]))
