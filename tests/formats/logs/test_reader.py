import numpy as np
import pytest

from spmet_jax import InputError, ModelWarning, read_log
from spmet_jax.formats import bdf
from spmet_jax.formats.tables import table

pytestmark = pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")

TIME = [0, 1800, 3600, 5400]
CURRENT = [0, 1.5, 1.5, -2]
VOLTAGE = [3.5, 3.625, 3.9, 3.71]
HEADINGS = "Time [s],Current [A],Voltage [V]"


def rows(time=TIME, current=CURRENT, voltage=VOLTAGE, form="{},{},{}"):
    return "\n".join(form.format(*row) for row in zip(time, current, voltage, strict=True))


def clock(*times, heading="Time"):
    return f"{heading},I/A,U/V\n" + rows(time=times)


def assert_clean(log):
    np.testing.assert_allclose([log.time, log.current, log.voltage], [TIME, CURRENT, VOLTAGE], atol=1e-9)


SPELLINGS = {
    "plain": f"{HEADINGS}\n{rows()}",
    "snake case": f"test_time_second,current_ampere,voltage_volt\n{rows()}",
    "capitals and spaces": f" TEST TIME (S) , CURRENT(A) , ECELL/V \n{rows(form='{}, {}, {}')}",
    "comment": f"# Time [s], Current [A], Voltage [V]\n{rows()}",
    "preamble": f"Cell 7\nTime,12:00,Current,limited\n\n{HEADINGS}\n\n{rows()}\n,,\n\n",
    "units row": f"Prog Time,Current,Voltage\n[ss.xxx],[A],[V]\n{rows()}",
    "decimal commas": "sep=;\nZeit/s;Strom/A;Spannung/V\n" + rows(form="{};{};{}").replace(".", ","),
    "thousands": "t [s]\tI [A]\tU [V]\n"
    + rows(
        time=["0", "1.800", "3.600", "5.400"],
        current=["0", "1,5", "1,5", "−2"],
        voltage=["3,5", "3,625", "3,9", "3,71"],
        form="{}\t{}\t{}",
    ),
    "quoted thousands": f"{HEADINGS}\n" + rows(time=["0", '"1,800"', '"3,600.0"', '"5,400"']),
    "spaces": "Time [s] Current [A] Voltage [V]\n" + rows(form="{}   {} {}"),
    "other units": "Time (h),<I>/mA,Voltage(mV)\n"
    + rows([0, 0.5, 1, 1.5], [0, 1500, 1500, -2000], [3500, 3625, 3900, 3710]),
    "volts that are mV": "Test (Min),Amps,Volts\n" + rows([0, 30, 60, 90], voltage=[3500, 3625, 3900, 3710]),
    "units in cells": "Time,Current,Voltage\n"
    + rows(current=["0 A", "1500 mA", "1.5 A", "-2 A"], form="{} s,{},{}V"),
    "late start": clock(1e6, 1e6 + 1800, 1e6 + 3600, 1e6 + 5400, heading="Time/s"),
    "days": clock("0d 23:00:00.00", "0d 23:30:00.00", "1d 00:00:00.00", "1d 00:30:00.00"),
    "long hours": clock("99:00:00", "99:30:00", "100:00:00", "100:30:00"),
    "iso": clock(
        "2024-03-31T00:00:00Z", "2024-03-31T01:30:00+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31 01:30"
    ),
    "month first": clock(
        "1/2/2024 11:00:00 PM", "1/2/2024 11:30:00 PM", "1/3/2024 12:00:00 AM", "1/3/2024 12:30:00 AM"
    ),
    "day first": clock("02.01.2024 23:00", "02.01.2024 23:30", "03.01.2024 00:00", "3 Jan 2024 00:30"),
    "unix": clock(*(1.7e12 + 1000 * t for t in TIME), heading="Timestamp"),
    "date and time": clock(
        "2024-01-02,23:00:00",
        "2024-01-02,23:30:00",
        "2024-01-03,00:00:00",
        "2024-01-03,00:30:00",
        heading="Date,Time",
    ),
    "unit from dates": clock(*(f"{t / 60},{1.5e9 + t}" for t in TIME), heading="TestTime,DateTime"),
    "step clock beside it": clock("0,0", "1800,1800", "0,3600", "9,5400", heading="Time (s),Total Time (s)"),
    "newest first": f"{HEADINGS}\n" + rows(TIME[::-1], CURRENT[::-1], VOLTAGE[::-1]),
    "sign from mode": f"{HEADINGS},Md\n"
    + rows(current=[0, 1.5, 1.5, 2], voltage=map("{},{}".format, VOLTAGE, "RCCD")),
    "totals": f"{HEADINGS}\n{rows()}\nTotal,1,14.7",
    "two exports joined": f"{HEADINGS}\n" + rows().replace("\n3600", f"\n{HEADINGS}\n3600"),
    "cut short": f"{HEADINGS}\n{rows()}\n7200,-",
    "row names": '"t/s"\t"I/A"\t"U/V"\n' + rows(form='"r{0}"\t{0}\t{1}\t{2}'),
    "row names and spaces": '"t/s" "I/A" "U/V"\n' + rows(form='"{0}" {0} {1} {2}'),
    "line breaks": '"Time\n(s)","Current\n(A)","Cell\nvoltage\n(V)"\n' + rows(),
    "words and units below": "Time,Current,Voltage\nelapsed (min),applied (mA),cell (V)\n"
    + rows([0, 30, 60, 90], [0, 1500, 1500, -2000]),
    "names above": "Test;Cell;Anode;Cell\nTime (s);Current (A);Voltage (V);Voltage (V)\n"
    + rows(form="{};{};0.1;{}"),
    "quoted lines": f'"{HEADINGS}"\n' + rows(form='"{},{},{}"'),
    "three electrodes": "time/s,I/A,Ewe/V,Ewe-Ece/V\n" + rows(form="{},{},3.9,{}"),
    "two half cells": "time/s,I/A,Ewe/V,Ece/V\n" + rows(voltage=np.add(VOLTAGE, 0.1), form="{},{},{},0.1"),
    "magnitude beside the current": "time/s,|I|/A,<I>/A,U/V\n" + rows(form="{},9,{},{}"),
    "power beside the voltage": "t/s,Power (W),U/V\n" + rows(current=np.multiply(CURRENT, VOLTAGE)),
    "nested": "Cycle,Chg. Cap.\n,Step,Type\n,,Total Time(s),Current(A),Voltage(V)\n1,2.5\n,1,7,3,4\n"
    + rows(form=",,{},{},{}"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_log(read, name):
    assert_clean(read(SPELLINGS[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850", "mac-roman", "gbk"])
def test_a_degree_sign_survives_any_encoding(read, encoding):
    log = read(f"{HEADINGS},T1[°F],Chamber temperature (°C)\n" + rows(form="{},{},{},77,20"), encoding)
    np.testing.assert_allclose([log.temperature, log.ambient], [[298.15] * 4, [293.15] * 4])


AMBIGUOUS = [
    (
        "a,b,c\n" + rows(),
        "'a', 'b', 'c'.*--column time=",
        {"columns": {"time": "A", "current": "2", "voltage": "c"}, "units": {"time": "s", "current": "A"}},
    ),
    (
        rows(),
        "--column time=",
        {"columns": {"time": "1", "current": "2", "voltage": "3"}, "units": {"time": "s", "current": "A"}},
    ),
    (
        "Time [s],Current,Voltage\n" + rows(current=[0, 1500, 1500, -2000]),
        "'Current'.*--unit current=",
        {"units": {"current": "mA"}},
    ),
    (
        "Time [s],Current [\ufffdA],Voltage\n" + rows(current=[0, 1.5e6, 1.5e6, -2e6]),
        "--unit current=",
        {"units": {"current": "uA"}},
    ),
    (clock("0:00", "0:30", "1:00", "1:30"), "'Time'.*--unit time=h", {"units": {"time": "h"}}),
    (
        f"{HEADINGS},Current [A]\n" + rows(form="{},{},{},9"),
        "--column current=2",
        {"columns": {"current": "2"}},
    ),
]


@pytest.mark.parametrize(("text", "message", "options"), AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, message, options):
    with pytest.raises(InputError, match=message):
        read(text)
    assert_clean(read(text, **options))


def test_ambiguous_dates_marks_and_hours_are_not_guessed(read):
    for text, message, options, seconds in [
        ("Date,I/A\n01/02/2024 10:00,1\n02/03/2024 10:00,1", "dmy", {"units": {"time": "mdy"}}, 32 * 86400),
        ("t/s;I/A\n0;1\n1,200;1", "--decimal", {"decimal": "point"}, 1200),
        ("time,I/A,U/V\n0,1,3.2\n1.5,1,4.1", "--unit time=", {"units": {"time": "h"}}, 5400),
    ]:
        with pytest.raises(InputError, match=message):
            read(text)
        assert read(text, **options, positive="charge").duration == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Current [A],Voltage [V]\n" + rows(), "read as seconds"),
        (f"{HEADINGS}\n" + rows(current=[0, -1.5, -1.5, 2]), "sign was reversed"),
        (clock("23:00:00", "23:30:00", "00:00:00", "00:30:00"), "midnight"),
        (clock(0, 1800, 3600, 1800, heading="Step time/s"), "restarts"),
    ],
)
def test_what_is_assumed_is_warned_of(read, text, message):
    with pytest.warns(ModelWarning, match=message):
        assert_clean(read(text))


def test_a_current_without_a_sign_is_refused(read):
    voltage = np.r_[np.linspace(3.3, 4.2, 50), np.linspace(4.1, 3.2, 50)]
    text = f"{HEADINGS}\n" + rows(60 * np.arange(100), np.ones(100), voltage)
    with pytest.raises(InputError, match="--positive"):
        read(text)
    assert (read(text, positive="discharge").current == -1).all()


def test_repeated_and_stray_stamps_keep_their_rows(read):
    log = read("Time/s,I/A\n5,0\n5,1\n15,1\n0,2\n15,2\n25,0", positive="charge")
    assert (log.time.tolist(), log.charge_steps.sum()) == ([0, 0, 10, 10, 10, 20], 30)


def test_a_rare_damaged_row_is_left_out_with_a_warning(read):
    text = "Time/s,I/A\n" + "\n".join(f"{t},{'#REF!' if t == 7 else 1}" for t in range(200))
    with pytest.warns(ModelWarning, match="line 9 has '#REF!'"):
        assert len(read(text, positive="charge").time) == 199


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADINGS, "no table"),
        (f"{HEADINGS}\n0,1,3.5", "two rows"),
        ("Time [s],Voltage [V]\n0,3.5\n1,3.6", "--column current="),
        (f"{HEADINGS}\n" + rows(current=[0, "1.5x", 1, 1]), "line 3 has '1.5x'"),
        (f"{HEADINGS}\n" + rows(current=[0, "inf", 1, 1]), "line 3"),
        (f"{HEADINGS}\n" + rows(current=[0, 1e30, 1, 1]), "no cell carries"),
        (f"{HEADINGS}\n" + rows(time=[0, 10, 30, 20]), "backwards: line 5"),
        (f"{HEADINGS}\n" + rows(time=[5] * 4), "never advances"),
        (f"{HEADINGS}\n" + rows(time=[0, 1, 2, 1e300]), "30 years"),
        (f"{HEADINGS}\n" + rows().replace(".", ","), "fields under 3 headings"),
        (f"{HEADINGS}\n" + rows(voltage=[3.5, 3.6, '"3.7', 3.8]), "quotation"),
        (f"{HEADINGS}\n" + rows().replace("\n3600", "\nTime [s],Current [mA],Voltage [V]\n3600"), "line 4"),
        (f"{HEADINGS}\n" + rows().replace("\n3600", "\nTime [s],Voltage [V],Current [A]\n3600"), "line 4"),
        ("t/s,I/A" + ",x" * 1000 + "\n0,1" + ",1" * 1000, "limit of 1,000 columns"),
    ],
)
def test_a_broken_log_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_profile_in_watts_is_no_log(read):
    with pytest.raises(InputError, match=r"profile in W.*spmet simulate"):
        read("Time [s],Power [W]\n0,10\n600,0", positive="charge")


def test_a_plan_reads_back_with_its_own_columns(tmp_path):
    columns = {bdf.TIME: TIME, bdf.CURRENT: CURRENT, bdf.VOLTAGE: VOLTAGE, bdf.SOC: [0.1, 0.1, 0.2, 0.3]}
    bdf.write_bdf(tmp_path / "plan.csv", columns | {bdf.CORE_TEMPERATURE: 30, bdf.AMBIENT_TEMPERATURE: 0})
    log = read_log(tmp_path / "plan.csv")
    assert_clean(log)
    assert (log.temperature, log.ambient[0]) == (None, 273.15)
    assert {label: values[-1] for label, values in log.extra.items()} == {
        bdf.SOC: 0.3,
        bdf.CORE_TEMPERATURE: 30,
    }


def test_a_million_rows_work_and_too_many_are_refused(read):
    log = read(f"{HEADINGS}\n" + "".join(f"{t},1.5,3.7\n" for t in range(1_000_000)), positive="charge")
    assert (len(log.time), log.charge_steps.sum()) == (1_000_000, 1.5 * 999_999)
    with pytest.raises(InputError, match="limit of 5,000,000 rows"):
        read("t/s,I/A\n" + "1,1\n" * (table.MAX_ROWS + 2000))
