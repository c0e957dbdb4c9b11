import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.life.calendar import kind_on, kinds_of_day
from spmet_jax.life.day import NightSteps, meeting_reserve

SEASONS = [
    {"name": "winter", "months": 3, "temperature": "15C", "outdoors": "0C"},
    {"name": "the rest", "months": 9, "temperature": "25C"},
]
USES = [
    {"at": "19:00", "duration": "1h", "charge": "20%", "days": "Mon-Fri", "profile": [-3, -2, 1]},
    {"at": "10:00", "duration": "2h", "charge": "35%", "days": "saturday"},
]
ROUTINE = sj.Routine(season=SEASONS, use=USES, reserve={"soc": "60%", "by": "23:00"})


def test_each_season_has_each_distinct_weekday_as_often_as_a_year_does():
    calendar, kinds = sj.Calendar.of(ROUTINE), kinds_of_day(ROUTINE)
    assert [kind.name for kind in kinds[:3]] == ["winter, Mon Tue Wed Thu Fri", "winter, Sat", "winter, Sun"]
    np.testing.assert_allclose(calendar.use, [0.2, 0.35, 0] * 2)
    counted = np.bincount([kind_on(ROUTINE, day) for day in range(7 * 365)]) / (7 * 365)
    np.testing.assert_allclose(calendar.frequency, counted, atol=2e-3)
    assert calendar.reserve.by == 3 * 3600
    assert sj.Routine.parse(ROUTINE.model_dump(mode="json")) == ROUTINE


def test_a_ride_keeps_its_shape_is_outdoors_and_can_end_at_plug_in():
    calendar = sj.Calendar.of(ROUTINE)
    lived = calendar.durations[0] > 0
    riding, shares = calendar.in_use[0][lived] > 0, calendar.shares[0][lived]
    assert riding[-1]
    np.testing.assert_allclose(shares[riding].reshape(3, -1).sum(axis=1), [0.75, 0.5, -0.25])
    np.testing.assert_allclose(calendar.outdoors[0][lived], -15.0 * riding)
    for kind in range(6):
        assert calendar.away(kind).sum() + calendar.window == pytest.approx(86400, rel=1e-6)


def test_a_measured_profile_is_read_beside_the_routine(tmp_path):
    (tmp_path / "ride.csv").write_text("Time [s],Current [A]\n0,-30\n10,-10\n17.5,10\n20,0\n")
    (tmp_path / "day.toml").write_text('[[use]]\nat = "08:00"\ncharge = "1%"\nprofile = "ride.csv"')
    [use] = sj.load_routine(tmp_path / "day.toml").use
    assert (use.duration, use.profile) == (20, (-30, -30, -10, 0))


@pytest.mark.parametrize(
    ("days", "expected"),
    [("weekends", "Sat Sun"), ("FRI - mon", "Mon Fri Sat Sun"), (["Tuesday", "th"], "Tue Thu")],
)
def test_weekdays_as_people_write_them(days, expected):
    assert " ".join(sj.Routine(use=[USES[1] | {"days": days}]).use[0].days) == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"season": SEASONS[:1]}, "last 3 months"),
        ({"season": [SEASONS[0], SEASONS[1] | {"name": "winter"}]}, "same name"),
        ({"reserve": {"soc": "90%", "by": "23:00"}}, "above the target"),
        ({"reserve": {"soc": "50%", "by": "12:00"}}, "due at 12:00"),
        ({"reserve": {"soc": "50%", "when": "23:00"}}, "Unknown key 'reserve.when'"),
        ({"use": [USES[1] | {"days": "Mon-Fry"}]}, "'fry' is no day"),
        ({"use": [USES[1] | {"profile": [1, -1]}]}, "puts back"),
    ],
)
def test_days_that_contradict_themselves_are_refused(values, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Routine(**values)


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        ([0, 0, 0, 1], [0.25, 0.25, 0, 0.5]),
        ([0, 0.1, 0.3, 0.6], [0.2, 0.3, 1 / 6, 1 / 3]),
        ([0.7, 0, 0, 0.3], [0.7, 0, 0, 0.3]),
    ],
)
def test_only_the_charge_that_a_reserve_lacks_is_moved_ahead_of_it(shares, expected):
    night = NightSteps(np.array(shares, float), np.full(4, 100.0), 0.8)
    np.testing.assert_allclose(
        meeting_reserve(night, sj.Reserve(0.6, 200.0), 0.4)[0].shares, expected, atol=1e-6
    )


@pytest.mark.parametrize(("by", "hours"), [("20:10", 1 / 6), ("03:45", 7.75), ("07:00", 11)])
def test_a_strategy_meets_a_reserve_at_any_time_without_a_spike(by, hours):
    routine, late = sj.Routine(reserve={"soc": "60%", "by": by}), sj.Strategy.constant(0.7, 0.95)
    advice = sj.Advice(routine, late, late, 1.0, True, 3600.0, 3600.0)
    night = advice.night()
    assert 5 * night.on_grid()[: round(720 * hours)].sum() / 3600 >= 0.2 - 1e-4
    assert night.currents.max() <= 0.2 / hours + 0.4 / 2.75
    assert advice.sentence.endswith("to reach 80% at 06:27.")
