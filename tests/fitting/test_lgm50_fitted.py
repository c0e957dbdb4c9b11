import spmet_jax as sj
from spmet_jax.fitting.replay import replay, rms
from spmet_jax.measured.beginning import find_beginning


def test_the_shipped_cell_follows_all_ten_logs(shared_data):
    cell, errors = sj.load_cell("lgm50-fitted"), []
    for log in map(sj.read_log, shared_data.glob("lgm50/LGM50_*.csv")):
        run = replay(cell, log, find_beginning(cell, log))
        assert run.rows == len(log.time)
        errors.append(rms(run.voltage_error))
    assert len(errors) == 10
    assert max(errors) < 0.03
    assert "Widanage" in cell.provenance.description
