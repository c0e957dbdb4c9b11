import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.wear import health

DAY = 86400.0


def test_storage_equals_the_simulator_at_rest():
    cell = sj.load_cell("lgm50-storage")
    rest = sj.simulate(cell, sj.equilibrium(cell, soc=0.5, temperature=313.15), np.zeros(720), dt=1200.0)
    lost = 1 - sj.simulate_storage(cell, 0.5, 313.15, [0.0, 10 * DAY])
    assert lost[0] == pytest.approx(0, abs=1e-6)
    assert lost[1] == pytest.approx(1 - float(health(cell, rest.final_state.damage)), rel=0.01)


def test_the_shipped_cell_fades_when_empty_where_the_papers_law_does_not():
    # Measured after two years at 25 °C: about 4% when empty, and 7% when nearly full.
    calibrated, paper = (
        [
            1 - float(sj.simulate_storage(sj.load_cell(name), soc, 298.15, [0.0, 740 * DAY])[1])
            for soc in (0.0, 0.9)
        ]
        for name in ("lgm50-storage", "lgm50")
    )
    assert calibrated == pytest.approx([0.04, 0.07], abs=0.015)
    assert paper[0] < 0.005


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((90, 298.0, [1.0]), "fraction"), ((0.9, 25, [1.0]), "kelvin"), ((0.9, 298.0, [2, 1]), "rise")],
)
def test_storage_refuses_other_units(arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.simulate_storage(sj.load_cell("lgm50"), *arguments)


def test_only_ageing_can_be_fitted_to_storage(tmp_path):
    (tmp_path / "t.csv").write_text("T [C],SOC [%],Days,Capacity\n25,50,0,5\n25,50,90,4.9\n")
    with pytest.raises(sj.InputError, match=r"cannot determine anode\.diffusivity"):
        sj.fit_storage(
            sj.load_cell("lgm50"), sj.read_storage(tmp_path / "t.csv"), parameters=["anode.diffusivity"]
        )
