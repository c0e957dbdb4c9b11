"""A counter of charge settles what flowed between the rows."""

import numpy as np
import pytest

from spmet_jax import InputError, ModelWarning
from tests.formats.logs.made_up import amp_hours, rising, table

pytestmark = pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")

PAUSED = [*range(0, 301, 60), *range(14700, 15001, 60)]
COUNTED = np.r_[0:6, 5:11] / 50
ENDS = [0, 600, 900, 1200, 1210, 1810, 1870, 1930, 2530]
AMPERES = [0, 0, 3, 3, 0, 0, -3, -3, 0]
VOLTS = [3.6, 3.6, 3.74, 3.785, 3.7, 3.69, 3.59, 3.575, 3.67]
IN, OUT = np.array([0, 0, 0.25, *[0.5] * 6]), np.array([*[0] * 6, 0.05, 0.1, 0.1])


@pytest.mark.parametrize(
    ("heading", "counter"),
    [
        ("Charge Capacity (Ah)", COUNTED),
        ("(Q-Qo)/mA.h", 1e3 * COUNTED),
        ("Amp-hr", COUNTED + 7),
        ("Capacity", COUNTED),
    ],
)
def test_a_current_is_not_held_across_a_pause(read, heading, counter):
    text = table(
        f"Test Time (s),Current (A),Voltage (V),{heading}", PAUSED, [1.2] * 12, rising(12), counter.round(3)
    )
    with pytest.warns(ModelWarning, match="lines 7 and 8.*--column counter=none"):
        log = read(text)
    assert (log.duration, amp_hours(log)) == (15000, pytest.approx((0.2, 0)))
    assert (log.current[np.isfinite(log.voltage)] == 1.2).all()


def test_a_gap_with_no_counter_is_the_users_to_decide(read):
    text = table("t/s,I/A,U/V", PAUSED, [1.2] * 12, rising(12))
    with pytest.warns(ModelWarning, match="14,400 s between lines 7 and 8.*--assume gaps=rest"):
        assert amp_hours(read(text))[0] == pytest.approx(5.0)
    assert amp_hours(read(text, gaps="hold"))[0] == pytest.approx(5.0)
    assert amp_hours(read(text, gaps="rest"))[0] == pytest.approx(0.22)


def test_a_gap_that_the_counter_confirms_is_no_pause(read):
    log = read(table("t/s,I/A,U/V,Q/Ah", PAUSED, [1.2] * 12, rising(12), np.divide(PAUSED, 3000)))
    assert amp_hours(log)[0] == pytest.approx(5.0)


@pytest.mark.parametrize(
    ("headings", "checks"),
    [
        ("Charge Capacity (Ah),Discharge Capacity (Ah)", [IN, OUT]),
        ("Net Capacity / Ah", [(IN - OUT).round(3)]),
        ("Discharge capacity [A.h]", [(OUT - IN).round(3)]),
        ("Throughput [mAh]", [1e3 * (IN + OUT).round(3)]),
        ("Cap. [Ah]", [[0, 0, 0.25, 0.5, 0, 0, 0.05, 0.1, 0]]),
        ("Step Time (s)", [[0, 600, 300, 600, 10, 610, 60, 120, 600]]),
    ],
)
def test_rows_stamped_at_their_end_give_the_counted_charge(read, headings, checks):
    log = read(table(f"Test Time (s),Current (A),Voltage (V),{headings}", ENDS, AMPERES, VOLTS, *checks))
    assert amp_hours(log) == pytest.approx((0.5, 0.1))
    measured = np.isfinite(log.voltage)
    assert [log.time[measured].tolist(), log.current[measured].tolist()] == [ENDS, AMPERES]


def test_with_no_counter_the_user_says_where_the_stamps_are(read):
    assert amp_hours(read(table("t/s,I/A,U/V", ENDS, AMPERES, VOLTS), stamps="end")) == pytest.approx(
        (0.5, 0.1)
    )


@pytest.mark.parametrize(("factor", "unit"), [(1000, "ms"), (1 / 60, "min"), (1 / 3600, "h")])
def test_a_counter_shows_a_wrong_unit_of_time(read, factor, unit):
    seconds = 60 * np.arange(7)
    text = table(
        "Test Time (s),I/A,U/V,Charge Capacity (Ah)", factor * seconds, [1.5] * 7, rising(7), seconds / 2400
    )
    with pytest.raises(InputError, match=f"--unit time={unit}"):
        read(text)
    log = read(text, units={"time": unit})
    assert (log.duration, amp_hours(log)[0]) == pytest.approx((360, 0.15))


def test_a_counter_that_disagrees_is_warned_of_and_not_followed(read):
    seconds = 60 * np.arange(7)
    text = table("t/s,I/A,U/V,Capacity/Ah", seconds, [1.5] * 7, rising(7), (1.3 * seconds / 2400).round(4))
    with pytest.warns(ModelWarning, match="0.769 times"):
        assert amp_hours(read(text))[0] == pytest.approx(0.15)
    read(text, columns={"counter": "none"})


@pytest.mark.parametrize("counted", [np.round(np.arange(600) / 1800, 2), np.arange(600) // 10 / 180])
def test_a_coarse_or_tardy_counter_changes_nothing(read, counted):
    log = read(table("t/s,I/A,U/V,Capacity/Ah", range(600), [2] * 600, rising(600), counted))
    assert log.current.tolist() == [2] * 600


def test_counters_give_a_magnitude_its_sign(read):
    log = read(table("t/s,|I|/A,Q charge/Ah,Q discharge/Ah", ENDS, np.abs(AMPERES), IN, OUT))
    assert amp_hours(log) == pytest.approx((0.5, 0.1))


def test_pybamms_counter_shows_pybamms_sign(read):
    text = table("Time [s],Current [A],Discharge capacity [A.h]", [0, 900, 1800], [2, 2, 2], [0, 0.5, 1.0])
    with pytest.warns(ModelWarning, match="sign was reversed"):
        assert amp_hours(read(text)) == (0, 1)


@pytest.mark.parametrize("stamped_at_end", [False, True])
@pytest.mark.parametrize("one_for_each_direction", [False, True])
def test_a_counter_that_each_step_clears_leaves_sparse_rows_right(
    read, stamped_at_end, one_for_each_direction
):
    steps = [(1, 0), (3, 3), (1, -6), (2, 3), (1, 6), (4, -3), (2, 6), (1, -3), (2, 0)]  # rows, and amperes
    current = np.array([amperes for rows, amperes in steps for _ in range(rows)])
    counted = np.abs(current) * np.concatenate([np.arange(rows) + stamped_at_end for rows, _ in steps]) / 10
    counters = {"Capacity (Ah)": counted}
    if one_for_each_direction:
        counters = {"Chg. Cap.(Ah)": counted * (current > 0), "DChg. Cap.(Ah)": counted * (current < 0)}
    text = table(",".join(["t/s,I/A", *counters]), 360 * np.arange(len(current)), current, *counters.values())
    assert amp_hours(read(text, positive="charge")) == pytest.approx((3.3, 2.1))


def test_a_counter_that_falls_through_zero_is_not_reset(read):
    counted = [0, 0.2, 0.4, 0.4, 0.1, -0.2]
    text = table("t/s,I/A,Q/Ah", range(0, 1801, 360), [0, 2, 2, 0, -3, -3], counted)
    assert amp_hours(read(text, positive="charge")) == pytest.approx((0.4, 0.6))


@pytest.mark.parametrize("heading", ["Throughput capacity [A.h]", "Kapazität [Ah]"])
def test_other_names_of_a_counter(read, heading):
    with pytest.warns(ModelWarning, match="so it follows"):
        log = read(table(f"t/s,I/A,U/V,{heading}", PAUSED, [1.2] * 12, rising(12), COUNTED))
    assert amp_hours(log)[0] == pytest.approx(0.2)


def test_the_counter_with_a_direction_gives_the_sign(read):
    headings = "Time [s],Current [A],Throughput capacity [A.h],Discharge capacity [A.h]"
    with pytest.warns(ModelWarning, match="sign was reversed"):
        log = read(table(headings, [0, 900, 1800], [2] * 3, [0, 0.5, 1], [0, 0.5, 1]))
    assert amp_hours(log) == pytest.approx((0, 1))


def test_a_dead_current_beside_a_live_counter_is_warned_of(read):
    with pytest.warns(ModelWarning, match="counts 0.1 Ah while the current reads 0"):
        read(table("t/s,I/A,U/V,Q/Ah", range(0, 301, 60), [0] * 6, rising(6), COUNTED[:6]))


def test_a_sparse_taper_follows_its_counter_without_a_warning(read):
    time = np.arange(0, 3001, 250)
    counted = 1 - np.exp(-time / 1200)
    log = read(table("t/s,I/A,U/V,Q/Ah", time, 3 * (1 - counted), rising(13), counted))
    assert amp_hours(log)[0] == pytest.approx(counted[-1], rel=1e-3)


def test_the_interval_that_the_first_row_ends_is_not_lost_in_silence(read):
    with pytest.warns(ModelWarning, match="0.2 Ah of the 360 s that end at line 2"):
        read(table("t/s,I/A", [360, 720, 1080], [2, 2, 0]), stamps="end", positive="charge")


@pytest.mark.parametrize(
    "time",
    [[0, 60, 120, 7320, 7380, 7440, 14640, 14700, 14760], [0, 60, 120, 180, 240, 600, 660, 720, 780]],
    ids=["close together", "short"],
)
def test_gaps_in_a_fixed_interval_are_noticed(read, time):
    text = table("t/s,I/A,U/V", time, [3] * 9, rising(9))
    with pytest.warns(ModelWarning, match="--assume gaps=rest"):
        read(text)
    assert amp_hours(read(text, gaps="rest"))[0] == pytest.approx(0.4)


def test_a_step_clock_that_stands_still_shows_a_pause(read):
    text = table("t/s,I/A,U/V,Step Time (s)", PAUSED, [1.2] * 12, rising(12), range(0, 661, 60))
    with pytest.warns(ModelWarning, match="stands still between lines 7 and 8"):
        assert amp_hours(read(text))[0] == pytest.approx(0.22)
