import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax import load_routine
from spmet_jax.quantities import parse_clock

NIGHT_SHIFT = """plug_in = "8am"
deadline = 19:30:00
target = "90%"
temperature = "30 °C"
charger = "2A"

[[use]]
at = "05:00"
duration = "30min"
charge = "10%"

[[use]]
at = "21:00"
duration = "2h"
charge = "0,25"
"""


def test_the_day_is_whole_and_uses_what_was_asked(tmp_path):
    (tmp_path / "day.toml").write_text(NIGHT_SHIFT, encoding="utf-8")
    routine = load_routine(tmp_path / "day.toml")
    rates, durations = routine.away()
    assert routine.window == 11.5 * 3600
    np.testing.assert_array_equal(durations / 3600, [1.5, 2, 6, 0.5, 2.5])
    np.testing.assert_allclose(rates * durations, [0, -0.25, 0, -0.1, 0])
    assert sj.Routine.parse(routine.model_dump(mode="json")) == routine


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_line_ends_and_letter_case_change_nothing(tmp_path, encoding):
    (tmp_path / "clean.toml").write_text(NIGHT_SHIFT, encoding="utf-8")
    (tmp_path / "saved.toml").write_text(NIGHT_SHIFT.upper(), encoding=encoding, newline="\r\n")
    assert load_routine(tmp_path / "saved.toml") == load_routine(tmp_path / "clean.toml")


def trip(at, charge="10%"):
    return {"at": at, "duration": "1h", "charge": charge}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"plugin": "20:00"}, "Did you mean 'plug_in'"),
        ({"use": [trip("09:00") | {"lenght": 1}]}, "Unknown key 'use.lenght'"),
        ({"deadline": 7}, "time of day"),
        ({"temperature": 25}, "no unit"),
        ({"deadline": "20:00"}, "same time of day"),
        ({"charger": "-1C"}, "above zero"),
        ({"use": [trip("09:00"), trip("09:30")]}, "overlap"),
        ({"use": [trip("19:30")]}, "between the deadline and plug_in"),
        ({"use": [trip("03:00")]}, "between the deadline"),
        ({"use": [trip("09:00", "60%")]}, "gives 72%"),
        ({"deadline": "08:00"}, "the default use at 07:30"),
        ({"use": trip("09:00")}, "double brackets"),
        ({"use": [trip("09:00") | {"duration": "1s"}]}, "above 10C"),
        ({"use": []}, "at least 1"),
    ],
)
def test_a_routine_that_cannot_be_lived_is_refused(values, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Routine(**values)


@pytest.mark.parametrize(
    ("text", "hours"),
    [("07:30", 7.5), ("12am", 0), ("12:30 PM", 12.5), ("8 p.m.", 20), ("24:00", 0), ("6.15", 6.25)],
)
def test_times_of_day(text, hours):
    assert parse_clock(text) == 3600 * hours


@pytest.mark.parametrize("text", ["25:00", "13pm", "7:60", "noon"])
def test_what_is_not_on_the_clock_is_refused(text):
    with pytest.raises(sj.InputError, match="time of day"):
        parse_clock(text)


def test_a_slip_in_a_file_is_named_with_the_file(tmp_path):
    (tmp_path / "day.toml").write_text('plugin = "20:00"')
    with pytest.raises(sj.InputError, match=r"day\.toml: Unknown key 'plugin'\. Did you mean 'plug_in'\?$"):
        load_routine(tmp_path / "day.toml")
