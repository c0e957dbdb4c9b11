import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.wear import health
from spmet_jax.fitting.parameters import choose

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


class Settling(sj.Mechanism):
    time_constant: float
    coefficient: float = 1.5

    def initial_state(self):
        return 0.0

    def rates(self, conditions, settled):
        return sj.Damage(lithium=1e-5 * settled, state=(1 - settled) / self.time_constant)


def settling(*fields):
    return dataclasses.replace(sj.load_cell("lgm50"), mechanisms={"own": Settling(*fields)})


def test_storage_follows_a_state_that_relaxes_quickly_or_says_that_it_cannot():
    times = np.array([100, 730]) * DAY
    slow, quick = (1 - sj.simulate_storage(settling(tau), 0.5, 298.15, times) for tau in (60 * DAY, DAY))
    exact = [times - tau * -np.expm1(-times / tau) for tau in (60 * DAY, DAY)]
    np.testing.assert_allclose(quick / slow, exact[1] / exact[0], rtol=0.01)
    with pytest.raises(sj.InputError, match="cannot be followed"):
        sj.simulate_storage(settling(1.0), 0.5, 298.15, times)


@pytest.mark.parametrize("value", [1.5, -2.0])
def test_a_users_parameter_starts_where_it_is_whatever_its_name(value):
    [chosen] = choose(settling(DAY, value), "mechanisms.own.coefficient")
    assert chosen.low < chosen.initial == value < chosen.high
