"""One known test, as any cycler might write it, gives its charge back or is refused for a named cause."""

import gzip
import warnings
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spmet_jax import InputError, ModelWarning, read_log
from tests.formats.logs.made_up import amp_hours

# seconds, amperes
STEPS = [(600, 0.0), (1800, 2.5), (900, 1.0), (600, 0.0), (1200, -4.0), (600, 3.0), (900, -1.5), (300, 0.0)]
CHARGED, DISCHARGED = 2.0, 1.70833
PAUSE = 2400  # s into the test, at a row of every spacing
CLOCKS = {
    "Time [s]": lambda t: f"{t:.1f}",
    "Test Time (h)": lambda t: f"{t / 3600:.7f}",
    "elapsed_ms": lambda t: f"{1000 * t:.0f}",
    "Total Time": lambda t: f"{t // 3600:.0f}:{t % 3600 // 60:02.0f}:{t % 60:02.0f}",
    "Timestamp": lambda t: f"{1.7e9 + t:.0f}",
    "Time (s)": lambda t: f"{1000 * t:.0f}",  # mislabelled, so written only beside a check
}
STARTS = [
    ("2024-06-14 22:30", "UTC"),
    ("2024-03-31 00:10", "Europe/Rome"),
    ("2024-11-03 05:20", "US/Eastern"),
]
COUNTERS = [
    "Charge Capacity ({0}),Discharge Capacity ({0})",
    "(Q-Qo)/{0}",
    "Step Capacity [{0}]",
    "Throughput [{0}]",
]


@st.composite
def dialects(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    counter, dated = one_of(None, *COUNTERS), draw(st.booleans())
    clocks = [name for name in CLOCKS if name != "Time (s)" or counter or dated]
    separator = one_of(",", ";", "\t")
    return {
        "counter": counter,
        "clock": one_of(*clocks, *[None] * dated),
        "dates": dated and (*one_of(*STARTS), one_of("%Y-%m-%d %H:%M:%S", "%d %b %Y %I:%M:%S %p")),
        # With no counter, nothing in a log shows these.
        "stamps": one_of("start", "both", *["end"] * bool(counter)),
        "pause": one_of(0, *[5000, 40000] * bool(counter)),
        "spacing": one_of(10, 60, 300),
        "sign": one_of(1, -1, "mode"),
        "milli": draw(st.booleans()),
        "separator": separator,
        "comma": separator != "," and draw(st.booleans()),
        "newest_first": not dated and draw(st.booleans()),
        "case": one_of(str, str.upper, str.lower),
        "preamble": one_of("", "Cell 7\nChannel: 3\n\n"),
        "line_end": one_of("\n", "\r\n"),
        "encoding": one_of("utf-8", "utf-8-sig", "utf-16", "cp1252"),
        "packed": one_of(*[False] * 19, True),
    }


def samples(spacing, stamps, pause):
    """Rows of time, current, charge in, charge out, and the charge of the step so far."""
    rows, start, totals = [], 0, np.zeros(2)
    for length, amperes in STEPS:
        first = spacing if stamps == "end" and start else 0
        last = length - spacing * (stamps == "start" and start + length < sum(each for each, _ in STEPS))
        rate = np.array([max(amperes, 0), max(-amperes, 0)]) / 3600
        for age in range(first, last + 1, spacing):
            row = (amperes, *(totals + rate * age), rate.sum() * age)
            rows.append((start + age + pause * (start + age > PAUSE - 600), *row))
            if pause and start + age == PAUSE - 600:
                rows.append((start + age + pause, *row))
        start, totals = start + length, totals + rate * length
    return np.array(rows).T


def written(dialect):
    time, current, into, out, in_step = samples(dialect["spacing"], dialect["stamps"], dialect["pause"])
    scale, prefix = (1e3, "m") if dialect["milli"] else (1, "")
    columns = {}
    if dialect["clock"]:
        columns[dialect["clock"]] = map(CLOCKS[dialect["clock"]], time)
    if dialect["dates"]:
        start, zone, form = dialect["dates"]
        origin = datetime.fromisoformat(start).replace(tzinfo=UTC)
        columns["Date"] = [
            (origin + timedelta(seconds=t)).astimezone(ZoneInfo(zone)).strftime(form) for t in time
        ]
    shown = np.abs(current) if dialect["sign"] == "mode" else dialect["sign"] * current
    numbers = {
        f"Current ({prefix}A)": scale * shown,
        "Voltage (V)": 3.5 + 0.15 * (into - out) + 0.03 * current,
    }
    if dialect["counter"]:
        counted = [(into, out), (into - out,), (in_step,), (into + out,)][COUNTERS.index(dialect["counter"])]
        headings = dialect["counter"].format(f"{prefix}Ah").split(",")
        numbers |= {heading: scale * each for heading, each in zip(headings, counted, strict=True)}
    columns |= {heading: [f"{value:.5f}" for value in each] for heading, each in numbers.items()}
    if dialect["sign"] == "mode":
        columns["State"] = ["DRC"[int(np.sign(each)) + 1] for each in current]
    lines = [dialect["separator"].join(row) for row in zip(*columns.values(), strict=True)]
    body = "\n".join(lines[::-1] if dialect["newest_first"] else lines)
    text = (
        dialect["case"](dialect["separator"].join(columns))
        + "\n"
        + (body.replace(".", ",") if dialect["comma"] else body)
    )
    data = (dialect["preamble"] + text + "\n").replace("\n", dialect["line_end"]).encode(dialect["encoding"])
    return gzip.compress(data) if dialect["packed"] else data


@settings(max_examples=250)
@given(dialects())
def test_any_dialect_gives_the_same_charge(tmp_path_factory, dialect):
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(written(dialect))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("error")
        warnings.simplefilter("always", ModelWarning)
        if dialect["clock"] == "Time (s)" and not dialect["dates"]:
            with pytest.raises(InputError, match="--unit time=ms"):
                read_log(path)
            return
        log = read_log(path)
    assert amp_hours(log) == pytest.approx((CHARGED, DISCHARGED), rel=0.005)
    # Only the zone could tell whether the clocks changed during a pause.
    doubt = 3600 * any("some zones have a clock change" in str(each.message) for each in raised)
    assert abs(log.duration - 6900 - dialect["pause"]) in (pytest.approx(0, abs=0.01), doubt)
