import numpy as np

from spmet_jax.formats import bdf


def test_standard_columns_lead_and_numbers_are_tidy(tmp_path):
    columns = {
        bdf.SOC: [0.1, np.nan],
        bdf.AMBIENT_TEMPERATURE: 25,
        bdf.CURRENT: np.float32([3.3, -0.0]),
        bdf.TIME: [0, 31557600.125],
    }
    bdf.write_bdf(tmp_path / "plan.csv", columns)
    assert (tmp_path / "plan.csv").read_text().splitlines() == [
        "Test Time / s,Current / A,Ambient Temperature / degC,State of Charge / 1",
        "0,3.3,25,0.1",
        "31557600.125,0,25,",
    ]
