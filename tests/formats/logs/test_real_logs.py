"""Real exports. Rows and durations were read off the files, and charges off the cyclers' own counters."""

import numpy as np
import pytest

from spmet_jax import read_log

# file: rows, seconds, Ah charged, Ah discharged, highest voltage
EXPECTED = {
    "arbin_battdat.csv": (2142, 6308.4823, 1.2644, 2.1453, 3.6004),
    "arbin_pyprobe.csv": (13, 301.214 - 30.0005, 0.000400839, 0, 3.5996),
    "basytec_pyprobe.txt": (74, 70.2358, 0.0012489, 0, 3.5329),
    "biologic_pyprobe_CA1.txt": (1397, 139.524, 0, 0.032371, 3.5181),
    "biologic_pyprobe_timestamped.txt": (8, 12.464, 0.00075016, 0, 4.1546),
    "lgm50_cell785_0p5C_25degC.csv": (1415, 61669.29 - 0.115, 4.8679, 9.6421, 4.2),
    "maccor_beep.010": (2165, 1837417.86 - 1804441.3, 6.7803, 6.0459, 4.4),
    "maccor_cellpy_three.txt": (4009, 3 * 86400 + 18 * 3600 + 47 * 60 + 23.42, 12.6235, 12.5192, 3.8019),
    "maccor_cellpy_two.txt": (213, 212 * 60, 0, 0, 0.1514),  # and a last line that is cut short
    "neware_cellpy_uio.csv": (4282, 67 * 3600 + 25 * 60 + 27, 0.0042493, 0.0083648, 2.957),
    "novonix_pyprobe.csv": (207, 3.4131889 * 3600, 1.70653, 0, 4.1286),
    "sintef_rate_time_bug.bdf.csv": (13086, 125628.17, 33.060, 36.176, 4.3501),  # no counter: by trapezoids
}


@pytest.mark.filterwarnings("ignore:.*read as amperes")
@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_agrees_with_its_own_counters(shared_data, name):
    rows, seconds, charged, discharged, voltage = EXPECTED[name]
    log = read_log(shared_data / "cycler" / name)
    amp_hours = log.charge_steps / 3600
    assert len(log.time) - log.added_rows == rows
    assert log.duration == pytest.approx(seconds, abs=1e-3)
    assert np.nanmax(log.voltage) == pytest.approx(voltage, abs=1e-4)
    # Holding each row's current overstates a taper. The 13-row file also moves 0.02 mAh between two rows.
    unseen = 3e-5 if rows == 13 else 0
    assert amp_hours[amp_hours > 0].sum() == pytest.approx(charged, rel=0.01, abs=unseen)
    assert -amp_hours[amp_hours < 0].sum() == pytest.approx(discharged, rel=0.01)
