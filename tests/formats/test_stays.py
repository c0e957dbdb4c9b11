import pytest

import spmet_jax as sj


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "stays.csv").write_text(text, encoding=encoding)
    return sj.read_stays(tmp_path / "stays.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("site,stay_h,stated_stay_h\na,1.5,6\nb,9,4.5\n", "utf-8"),
        ("STATED STAY [MIN];ACTUAL STAY [H]\n360;1,5\n270;9\n", "utf-16"),
        ("Session\tStay / h\tPlanned stay / h\n1\t1.5\t6\n1\t1.5\t6\n2\t9\t4.5\n", "cp1252"),
    ],
)
def test_a_stay_is_a_share_of_the_stated_one_however_it_is_written(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).tolist() == [0.25, 2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,-1,8,5", "line 3: '-1' cannot be"),
        ("2,,8,5", "line 3: '' cannot be"),
        ("2,3,0,5", "line 3: the stated stay is 0"),
        ("2,0,8,5", "line 3: charge was delivered"),
        ("1,7,8,5", "line 3: the session has other stays"),
    ],
)
def test_a_row_that_contradicts_itself_is_named(tmp_path, row, message):
    with pytest.raises(sj.InputError, match=message):
        read(tmp_path, f"session,stay_h,stated_stay_h,delivered_kWh\n1,6,8,5\n{row}\n")


@pytest.mark.parametrize(
    ("headings", "message"),
    [("stay_h,site", "no column for the stated stay"), ("stay,stated stay", "no unit")],
)
def test_a_missing_column_or_unit_is_named(tmp_path, headings, message):
    with pytest.raises(sj.InputError, match=message):
        read(tmp_path, f"{headings}\n6,8\n7,8\n")


def test_two_in_five_left_a_workplace_early(shared_data):
    stays = sj.read_stays(shared_data / "sessions" / "workplace.csv")
    assert len(stays) == 25_347
    assert (stays < 1).mean() == pytest.approx(0.40, abs=0.005)
