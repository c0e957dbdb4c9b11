"""No column is chosen or dropped in silence."""

import numpy as np
import pytest

from spmet_jax import InputError, ModelWarning
from tests.formats.logs.made_up import amp_hours, table

pytestmark = pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")

HEADINGS = "Time (s),Current (A),Voltage (V)"
PLAIN = range(0, 301, 60), [0, -5, -5, -5, 0, 0], [3.7, 3.585, 3.56, 3.545, 3.64, 3.652]
WARMING = np.array([35, 35, 35.6, 36.1, 36.5, 36.3])


@pytest.mark.parametrize(
    ("cell", "offset", "ambient"),
    [
        ("X-averaged cell temperature [K]", 273.15, "Ambient temperature [C]"),
        ("Volume-averaged cell temperature [C]", 0, "Climate chamber temp. (°C)"),
        ("Cell surface temperature (°C)", 0, "Station Temperature (°C)"),
        ("Zelltemperatur [°C]", 0, "Umgebungstemperatur [°C]"),
        ("aux_ntc_temp_c", 0, "Temperature setpoint (C)"),
    ],
)
def test_temperatures_are_found_under_other_names(read, cell, offset, ambient):
    log = read(table(f"{HEADINGS},{ambient},{cell}", *PLAIN, [34] * 6, WARMING + offset))
    np.testing.assert_allclose([log.temperature, log.ambient], [WARMING + 273.15, [307.15] * 6])


def test_a_row_above_tells_two_temperatures_apart(read):
    headings = f"Test,Cell,Cell,Ambient,Surface\n{HEADINGS},Temperature (C),Temperature (C)"
    log = read(table(headings, *PLAIN, [25] * 6, WARMING))
    assert (log.temperature.max(), log.ambient.max()) == pytest.approx((309.65, 298.15))


@pytest.mark.parametrize(
    ("heading", "message", "is_used"),
    [
        ("Temp Fixture B (°C)", "is taken as the cell's", True),
        ("Circuit Temperature (°C)", "is not taken", False),
    ],
)
def test_a_doubtful_thermometer_is_named(read, heading, message, is_used):
    with pytest.warns(ModelWarning, match=f"{message}.*--column temperature="):
        assert (read(table(f"{HEADINGS},{heading}", *PLAIN, WARMING)).temperature is not None) == is_used


def test_a_half_cells_potential_is_not_the_voltage(read):
    with pytest.warns(ModelWarning, match="--column voltage="):
        assert read(table("t/s,I/A,Cathode potential (V)", *PLAIN), positive="charge").voltage is None


@pytest.mark.parametrize(("heading", "reading"), [("T1 (C)", "0.00"), ("T1 (°F)", 0), ("T1 (C)", -40)])
def test_a_dead_thermometer_is_left_out(read, heading, reading):
    with pytest.warns(ModelWarning, match="dead sensor"):
        assert read(table(f"{HEADINGS},{heading}", *PLAIN, [reading] * 6)).temperature is None
    with pytest.warns(ModelWarning, match="dead sensor"):
        log = read(table(f"{HEADINGS},{heading},T2 (C)", *PLAIN, [reading] * 6, WARMING))
    assert log.sources["temperature"].column == "T2 (C)"


def test_a_dead_voltage_is_left_out_unless_it_is_asked_for(read):
    text = table(HEADINGS, *PLAIN[:2], ["0.000"] * 6)
    with pytest.warns(ModelWarning, match="dead sensor"):
        assert read(text, positive="charge").voltage is None
    assert not read(text, positive="charge", columns={"voltage": "3"}).voltage.any()


def test_a_sensor_that_drops_out_is_left_out_there(read):
    text = table(f"{HEADINGS},T/°C", *PLAIN[:2], [*PLAIN[2][:5], 0], [35, 35, 0, 0, 36, 36])
    with pytest.warns(ModelWarning, match="dead sensor"):
        log = read(text)
    assert [np.flatnonzero(np.isnan(each)).tolist() for each in (log.voltage, log.temperature)] == [
        [5],
        [2, 3],
    ]


def test_a_cell_at_zero_degrees_is_not_dead(read):
    log = read(table(f"{HEADINGS},T/°C,Chamber/°C", *PLAIN, [0, 0, 0.8, 1.5, 1.1, 0], [0] * 6))
    assert np.isfinite([log.temperature, log.ambient]).all()
    with pytest.warns(ModelWarning, match="dead sensor"):
        assert read(table(f"{HEADINGS},T/°C,Chamber/°C", *PLAIN, WARMING, [0] * 6)).ambient is None


@pytest.mark.parametrize("heading", ["|I|/A", "abs(I)/A", "Current magnitude (A)", "Abs. Current [A]"])
def test_a_magnitude_is_not_a_current(read, heading):
    with pytest.raises(InputError, match="current without a sign"):
        read(table(f"time/s,{heading},control/mA", [0, 60, 960, 1860], [0, 2, 2, 0], [0, 2000, -2000, 0]))


def test_a_sign_that_nothing_shows_is_assumed_aloud(read):
    text = table("Time [s],Current [A]", [0, 30, 90, 150, 210, 240, 300], [0, 2, 6, 4, -1, 3, 0])
    with pytest.warns(ModelWarning, match="assumed.*--positive"):
        assert amp_hours(read(text))[0] == 0.25
    assert amp_hours(read(text, positive="discharge"))[1] == 0.25
    read(text.replace("Current [A]", "Current / A"))  # the Battery Data Format fixes the sign


@pytest.mark.parametrize(
    ("text", "seconds", "charged"),
    [
        ("Zeit [s];Strom [mA];Spannung [mV]\n0;1.500;3.610\n450;1.500;3.680\n900;0;3.700", 900, 0.375),
        ("Zeit [s];Strom [mA]\n0;1.500\n900;1.500\n1.800;0\n2.400;0", 2400, 0.75),
        ("t/s\tI/mA\tU/mV\n0\t1.512\t3.611\n36\t1.488\t3.682\n72\t1.501\t3.701", 72, 0.03),
    ],
)
def test_points_that_may_group_thousands_are_not_guessed(read, text, seconds, charged):
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    log = read(text, decimal="comma", positive="charge")
    assert (log.duration, amp_hours(log)[0]) == pytest.approx((seconds, charged))


@pytest.mark.parametrize(
    ("text", "charged"),
    [
        ("t/s\tI/mA\n0\t3,000\n3600\t3,000", 3),
        ("t/s\tI\n0\t3,000 mA\n3600\t3,000 mA", 3),
        ("t/s\tI/uA\n0\t3,000\n3600\t3,000", 0.003),
        ("t/s\tI/A\n1,000\t3\n4,600\t3", 3),
    ],
)
def test_commas_that_may_group_thousands_draw_a_warning(read, text, charged):
    with pytest.warns(ModelWarning, match="--decimal point"):
        assert amp_hours(read(text, positive="charge"))[0] == pytest.approx(charged / 1000)
    assert amp_hours(read(text, decimal="point", positive="charge"))[0] == pytest.approx(charged)


def test_commas_in_volts_or_amperes_mark_decimals(read):
    with_volts = read("t/s\tI/mA\tU/V\n0\t3,000\t3,600\n3600\t3,000\t4,100", positive="charge")
    assert amp_hours(with_volts)[0] == pytest.approx(0.003)
    assert amp_hours(read("t/s\tI/A\n0\t3,000\n3600\t3,000", positive="charge"))[0] == pytest.approx(3)


@pytest.mark.parametrize("style", ["Temperature ({})", "Temperature/{}", "Temp [{}, °C]"])
def test_a_thermometers_place_can_stand_where_its_unit_would(read, style):
    headings = ";".join(["t/s;I/A", style.format("chamber"), style.format("cell")])
    log = read(table(headings, [0, 60], [1, 1], [20, 20], [25, 26], separator=";"), positive="charge")
    assert (log.ambient[1], log.temperature[1]) == pytest.approx((293.15, 299.15))


def test_an_unknown_unit_is_not_taken_for_kelvin_in_silence(read):
    with pytest.warns(ModelWarning, match="is in K, judged by its size"):
        read(table("t/s,I/A,Temperature (0.1 °C)", [0, 60], [1, 1], [250, 260]), positive="charge")


@pytest.mark.parametrize("reading", [-40, 85])
def test_a_thermometer_that_leaps_to_the_end_of_its_scale_has_dropped_out(read, reading):
    text = table("t/s,I/A,T/°C", range(4), [1] * 4, [25, 26, reading, reading])
    with pytest.warns(ModelWarning, match="dead sensor"):
        assert np.isnan(read(text, positive="charge").temperature).tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("headings", "other"), [("Potential vs Li (V),Full cell voltage (V)", 3.7), ("Ewe/V,Ecounter/V", 0.1)]
)
def test_other_names_beside_a_half_cell_potential(read, headings, other):
    log = read(table(f"t/s,I/A,{headings}", [0, 60], [1, 1], [3.8] * 2, [other] * 2), positive="charge")
    assert log.voltage == pytest.approx(3.7)


@pytest.mark.parametrize(
    ("heading", "modes"), [("Direction", ["charging", "discharging"]), ("Zustand", ["Laden", "Entladen"])]
)
def test_other_names_of_the_mode(read, heading, modes):
    assert read(table(f"t/s,I/A,{heading}", [0, 60], [1, 1], modes)).current.tolist() == [1, -1]


def test_a_second_row_of_headings_can_name_the_quantity(read):
    log = read("Test Time,Cell,Cell\n(min),Current (mA),Voltage (V)\n0,500,3.6\n1,500,3.7\n")
    assert (log.duration, log.current[0], log.voltage[0]) == (60, 0.5, 3.6)


def test_a_second_row_of_headings_can_name_an_electrode_above_the_units(read):
    with pytest.warns(ModelWarning, match="Anode Voltage.* is not taken as the cell's"):
        log = read("Time,Current,Voltage\n,,Anode\nmin,mA,V\n0,500,0.2\n1,500,0.1\n", positive="charge")
    assert (log.duration, log.current[0], log.voltage) == (60, 0.5, None)
