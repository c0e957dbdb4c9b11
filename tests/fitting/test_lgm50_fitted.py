from pathlib import Path

import pytest

import spmet_jax as sj
from spmet_jax.fitting.replay import replay, rms
from spmet_jax.fitting.start import find_beginning

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "lgm50"


@pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")
def test_the_shipped_cell_follows_all_ten_logs():
    cell, errors = sj.load_cell("lgm50-fitted"), []
    for log in map(sj.read_log, DATA.glob("LGM50_*.csv")):
        run = replay(cell, log, find_beginning(cell, log))
        assert run.rows == len(log.time)
        errors.append(rms(run.voltage_error))
    assert len(errors) == 10
    assert max(errors) < 0.03
    assert "Widanage" in cell.provenance.description
