"""Dates, second clocks and step tables."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spmet_jax import InputError, ModelWarning
from tests.formats.logs.made_up import amp_hours, rising, table

pytestmark = pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")

MORNING = datetime(2024, 5, 14, 9, tzinfo=UTC)


def dates(seconds, start=MORNING, zone="UTC", form="%Y-%m-%d %H:%M:%S"):
    return [
        (start + timedelta(seconds=int(each))).astimezone(ZoneInfo(zone)).strftime(form) for each in seconds
    ]


@pytest.mark.parametrize("every", [300, 1800])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2024-03-31 01:00"),
        ("Europe/London", "2024-10-27 01:00"),
        ("America/Denver", "2023-03-12 09:00"),
        ("America/Santiago", "2024-04-07 03:00"),
        ("Australia/Lord_Howe", "2024-10-05 15:30"),
    ],
)
def test_a_clock_change_is_undone(read, zone, change, every):
    start = datetime.fromisoformat(change).replace(tzinfo=UTC) - timedelta(seconds=4 * every)
    text = table("Date Time,I/A,U/V", dates(every * np.arange(9), start, zone), [2] * 9, rising(9))
    with pytest.warns(ModelWarning, match="lines 5 and 6.*clock change.*--assume zone="):
        assert read(text).duration == 8 * every
    assert read(text, zone=zone).time.tolist() == list(every * np.arange(9))


def test_an_hour_that_no_zone_skips_is_kept(read):
    text = table("Date Time,I/A,U/V", dates([0, 600, 1200, 5400, 6000]), [0] * 5, rising(5))
    with pytest.warns(ModelWarning, match="skips an hour"):
        assert read(text).duration == 6000
    assert read(text, zone="utc").duration == 6000
    with pytest.raises(InputError, match="names no time zone"):
        read(text, zone="Mars/Olympus")


def test_dates_correct_a_clocks_label(read):
    seconds = 60 * np.arange(7)
    text = table("Date Time,Test Time (s),I/A,U/V", dates(seconds), 1000 * seconds, [1.5] * 7, rising(7))
    with pytest.warns(ModelWarning, match="read in ms, not s"):
        log = read(text)
    assert (log.duration, amp_hours(log)[0]) == pytest.approx((360, 0.15))


def test_dates_show_a_pause_through_which_the_clock_stood(read):
    seconds = np.arange(5000)
    stamps = dates(seconds + 9000 * (seconds > 3210))
    text = table("Date Time,Test Time (s),I/A,U/V", stamps, seconds, [3.6] * 5000, rising(5000))
    with pytest.warns(ModelWarning, match="9,000 s between lines 3212 and 3213"):
        log = read(text)
    assert (log.duration, amp_hours(log)[0]) == pytest.approx((13999, 4.999))
    assert read(text, gaps="hold").duration == 4999


def test_a_test_clock_runs_through_a_clock_change(read):
    seconds = 600 * np.arange(9)
    stamps = dates(seconds, datetime(2024, 3, 31, 0, 20, tzinfo=UTC), "Europe/Paris")
    assert read(table("Date,Test Time (s),I/A,U/V", stamps, seconds, [1] * 9, rising(9))).duration == 4800


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:00"])
def test_pulses_survive_stamps_without_seconds(read, form):
    text = table("Date Time,Current (A)", dates(15 * np.arange(13), form=form), [*[0, 6, 0, 0] * 3, 0])
    with pytest.warns(ModelWarning, match="has no seconds"):
        log = read(text, positive="charge")
    assert (log.duration, amp_hours(log)[0]) == pytest.approx((180, 0.075))


def test_pulses_survive_a_clock_in_whole_seconds(read):
    log = read(table("t/s,I/A", np.arange(41) // 4, [*[0, 6, 0, 0] * 10, 0]), positive="charge")
    assert log.charge_steps.sum() == pytest.approx(15)


def test_a_profile_may_give_its_corners_twice(read):
    log = read(table("t/s,I/A", [0, 1, 1, 2, 2, 3], [5, 5, 0, 0, 1, 1]), positive="charge")
    assert log.time.tolist() == [0, 1, 1, 2, 2, 3]


def test_durations_that_could_be_a_clock_are_refused(read):
    text = table("Duration [s],Current [A]", [300, 600, 900, 1200], [4, 2, 1, 0])
    with pytest.raises(InputError, match=r"step table.*--assume stamps=duration"):
        read(text)
    log = read(text, stamps="duration", positive="charge")
    assert (log.duration, amp_hours(log)[0]) == pytest.approx((3000, 0.91667), rel=1e-4)
    assert read(text, stamps="start", positive="charge").duration == 900


@pytest.mark.parametrize(
    "text",
    [
        table("Duration (min),I/A", [10, 5, 15], [3, 0, -2]),
        table("Step duration (s),I/A", [600, 300, 900], [3, 0, -2]),
        table("Step,Step Time,I/A", [1, 2, 3], ["0:10:00", "0:05:00", "0:15:00"], [3, 0, -2]),
        table("Duration (min),I/A", [10, 10, 10], [3, 0, -3]),
    ],
)
def test_a_step_table_runs_each_row_for_its_duration(read, text):
    log = read(text, positive="charge")
    assert (log.duration, *amp_hours(log)) == pytest.approx((1800, 0.5, 0.5))


def test_a_duration_that_starts_at_zero_is_a_clock(read):
    assert read(table("Duration (sec),I/A,U/V", [0, 10, 20], [1, 1, 1], rising(3))).duration == 20


@pytest.mark.parametrize(
    ("headings", "cell"),
    [
        ("Unix Time / s", lambda minute: 1_700_000_000 + 60 * minute),
        ("Unix Time [ms]", lambda minute: 1_700_000_000_000 + 60_000 * minute),
        ("Date,Time", lambda minute: f"2024-05-14,09:0{minute}:07"),
        ("Time", lambda minute: f"09:0{minute}:07"),
    ],
)
def test_any_second_clock_shows_a_wrong_unit(read, headings, cell):
    text = table(f"Test Time (s),I/A,{headings}", range(0, 360_001, 60_000), [1] * 7, map(cell, range(7)))
    with pytest.warns(ModelWarning, match="is read in ms, not s"):
        assert read(text, positive="charge").duration == pytest.approx(360)


@pytest.mark.parametrize("midnight", ["", " 00:00:00", "T00:00:00"])
def test_a_day_is_joined_to_its_time_even_if_it_comes_with_a_midnight(read, midnight):
    days = [f"2024-05-{day}{midnight}" for day in (14, 14, 15, 15)]
    text = table("Date,Time,I/A", days, ["23:58:30", "23:59:30", "00:00:30", "00:01:30"], [1] * 4)
    assert read(text, positive="charge").time.tolist() == [0, 60, 120, 180]


def test_days_alone_never_replace_a_clock_that_is_set_back(read):
    days, hours = ["2024-10-26"] + ["2024-10-27"] * 9, [23, 0, 0, 1, 1, 2, 2, 2, 2, 3]
    times = [f"{hour:02}:{45 - 30 * (row % 2)}:01" for row, hour in enumerate(hours)]
    with pytest.warns(ModelWarning, match="clock change"):
        assert read(table("Date,Time,I/A", days, times, [1] * 10), positive="charge").duration == 9 * 1800


def test_dates_that_gain_an_hour_show_a_pause_unless_clocks_change_then(read):
    def on(day):
        times = [f"{day} {time}:01" for time in ("01:57", "01:58", "01:59", "03:00", "03:01", "03:02")]
        return read(table("Date,Test Time (s),I/A", times, range(0, 301, 60), [1] * 6), positive="charge")

    assert on("2024-03-31").duration == 300
    with pytest.warns(ModelWarning, match="taken as a pause"):
        assert on("2024-06-18").duration == 3900


@pytest.mark.parametrize(
    ("heading", "times", "step"),
    [
        ("Time", ["59:00.0", "59:30.0", "00:00.0", "00:30.0"], 30),
        ("Time (hh:mm)", ["23:40", "23:50", "00:00", "00:10"], 600),
    ],
)
def test_a_clock_face_that_comes_round_loses_no_interval(read, heading, times, step):
    with pytest.warns(ModelWarning, match="passes"):
        log = read(table(f"{heading},I/A", times, [1] * 4), positive="charge")
    assert np.diff(log.time) == pytest.approx(step)


@pytest.mark.parametrize("clock", [[0, 10, 30, 60], [10, 30, 60, 80]], ids=["starts", "ends"])
@pytest.mark.parametrize("heading", ["Duration (min)", "Step Time (min)"])
def test_a_step_table_with_a_running_total_keeps_every_step(read, heading, clock):
    text = table(f"Total time (min),{heading},I/A", clock, [10, 20, 30, 20], [3, 3, 3, -3])
    log = read(text, positive="charge")
    assert (log.duration, amp_hours(log)) == (4800, pytest.approx((3, 1)))


def test_a_profile_that_could_be_rising_durations_is_warned_of(read):
    text = table("Time (s),I/A", [300, 600, 900, 1200], [4, 2, 1, 0])
    with pytest.warns(ModelWarning, match="as in a step table"):
        read(text, positive="charge")
    assert read(text, positive="charge", stamps="start").duration == 900
