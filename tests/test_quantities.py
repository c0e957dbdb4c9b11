import pytest

from spmet_jax import quantities as q
from spmet_jax.errors import InputError

UNDERSTOOD = [
    (q.parse_duration, 5400, ["90min", "1.5h", "1,5 H", "1h30", "1h 30min", "5400s", "1:30:00", "5.4e3 s"]),
    (q.parse_duration, 90, ["1min30", "1m30s", " 1.5 minutes "]),
    (q.parse_duration, 2 * 365.25 * 86400, ["2y", "24 months"]),
    (q.parse_soc, 0.8, ["80%", "80 %", "0.8", ".8", "0,8", 0.8, "80％"]),
    (q.parse_temperature, 298.15, ["25C", "25°C", "25 ºc", "25℃", "25 degC", "298.15K", "77F"]),
    (q.parse_temperature, 263.15, ["-10C", "−10 °C"]),
    (q.parse_potential, 0.012, ["12mV", "0.012 V", "0,012V"]),
    (q.parse_potential, 0, ["0", "0mV"]),
    (q.parse_start, (3.3, None), ["3.3V", "3300 mV", "3,3v"]),
    (q.parse_start, (None, 0.1), ["10%", "0.1"]),
    (q.parse_current, (0.05, True), ["C/20", "0.05C", "2C/40"]),
    (q.parse_current, (0.5, False), ["0.5A", "500 mA"]),
]
REFUSED = [
    (q.parse_duration, ["90", 90, "1:30", "0s", "-5min", "nan h", "1,500s", "30min1h", "1h75", "5kg", ""]),
    (q.parse_duration, ["1e999h", "1" * 1000 + "s", "1" * 63 + "!"]),
    (q.parse_soc, ["80", "120%", "-1%", "3.3V", True]),
    (q.parse_temperature, ["5", "25K", "298C", "25°", "warm"]),
    (q.parse_potential, ["12", "12mA"]),
    (q.parse_start, ["3.3", "48V", "10A"]),
    (q.parse_current, ["2", "C/0", "5Ah"]),
]


@pytest.mark.parametrize(("parse", "value", "spellings"), UNDERSTOOD)
def test_every_spelling_gives_the_si_value(parse, value, spellings):
    assert [parse(text) for text in spellings] == [pytest.approx(value)] * len(spellings)


@pytest.mark.parametrize(("parse", "texts"), REFUSED)
def test_a_refusal_names_the_option_and_the_fix(parse, texts):
    for text in texts:
        with pytest.raises(InputError, match=r"--option: .* Give "):
            parse(text, "--option")


def test_a_c_rate_scales_with_the_cell():
    assert (q.parse_current("2C").amperes(5.0), q.parse_current("2A").amperes(5.0)) == (10, 2)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(45, "45 s"), (2160, "36 min"), (3600, "1 h"), (5400, "1 h 30 min"), (183600, "2 d 3 h")],
)
def test_a_printed_duration_reads_back(seconds, text):
    assert (q.format_duration(seconds), q.parse_duration(text)) == (text, seconds)
