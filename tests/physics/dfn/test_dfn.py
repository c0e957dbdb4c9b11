"""The default DFN, as users run it. All of this shares one compilation."""

import dataclasses

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import dfn
from benchmarks.validation.cases import Case, one_c, run, scale_mechanisms
from spmet_jax.cells.paths import with_parameters

COLD = 283.15


@pytest.fixture(scope="module")
def cell():
    return dfn.comparable(sj.load_cell("lgm50", model=" DFN"))


@pytest.fixture(scope="module")
def hard_step(cell):
    current = np.repeat([1.3, 2.4, 0.0], [24, 24, 12]) * one_c(cell)
    return Case(sj.equilibrium(cell, soc=0.2, temperature=COLD), current, np.full(60, 5.0))


def test_it_follows_pybamm_through_a_step_that_stops_the_spme(cell, hard_step):
    reduced = sj.with_model(cell, "spme")
    stopped = run(reduced, sj.equilibrium(reduced, soc=0.2, temperature=COLD), hard_step.current)
    assert stopped.fault[-1] == sj.Fault.ELECTROLYTE_EMPTY

    theirs = dfn.converged(cell, hard_step, refine=2)
    assert not theirs.fault.any()
    found = dfn.errors(cell, hard_step, theirs)
    assert max(found.voltage_mv, found.face_mv) < 3
    assert found.sei_percent < 2
    assert found.plating_percent < 2


def test_lithium_plates_while_the_anodes_average_is_positive(cell):
    trace = run(cell, sj.equilibrium(cell, soc=0.2), np.full(90, 1.8 * one_c(cell)))
    assert trace.face_potential.min() < 0 < trace.anode_potential.min()
    assert trace.lithium_loss["plating"][-1] > 0


@pytest.mark.parametrize("dt", [300.0, 5000.0, 40_000.0])
def test_a_rest_in_long_steps_ends_at_equilibrium(cell, dt):
    cell = scale_mechanisms(cell, sei=0.0, plating=0.0)
    charged = run(cell, sj.equilibrium(cell, soc=0.1, temperature=273.15), np.full(24, 2 * one_c(cell)))
    rested = run(cell, charged.final_state, np.zeros(100), dt)
    relaxed = run(cell, sj.equilibrium(cell, soc=float(charged.soc[-1]), temperature=273.15), [0.0])
    assert not rested.fault.any()
    assert rested.voltage[-1] == pytest.approx(relaxed.voltage[0], abs=1e-4)


def test_very_fast_kinetics_do_not_oscillate(cell):
    fast = with_parameters(
        cell, {"anode.reaction_rate": 1e-4, "anode.particle_radius": 5e-7, "film.thickness": 0.0}
    )
    state = sj.equilibrium(fast, soc=0.05)
    short, long = (run(fast, state, np.full(int(600 / dt), one_c(cell)), dt) for dt in (1.0, 20.0))
    np.testing.assert_allclose(long.face_potential[2:], short.face_potential[59::20], atol=1e-3)


def test_an_emptied_cell_stops_with_finite_readings(cell):
    trace = run(cell, sj.equilibrium(cell, soc=0.05), np.full(200, -one_c(cell)))
    assert trace.fault[-1] == sj.Fault.ANODE_SURFACE_EMPTY
    assert trace.time[-1] < 500
    assert np.isfinite(trace.voltage).all()


def test_a_step_of_no_length_changes_nothing(cell, hard_step):
    plain = run(cell, hard_step.state, hard_step.current[:30])
    padded = run(cell, hard_step.state, np.repeat(hard_step.current[:30], 2), np.tile([5.0, 0.0], 30))
    np.testing.assert_allclose(padded.voltage[1::2], plain.voltage, atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"anode.conductivity": np.inf}, "anode.conductivity"),
        (
            {"cathode.conductivity": 0.0, "separator.porosity": np.nan},
            "cathode.conductivity, separator.porosity",
        ),
    ],
)
def test_a_cell_that_lacks_what_it_needs_is_refused_by_name(changes, named):
    with pytest.raises(sj.InputError, match=named):
        sj.with_model(with_parameters(sj.load_cell("lgm50"), changes), "dfn")


def test_unknown_models_and_settings_are_refused(cell):
    with pytest.raises(sj.InputError, match="spme, dfn"):
        sj.load_cell("lgm50", model="p2d")
    with pytest.raises(sj.InputError, match="anode_nodes=2"):
        sj.DFN(2)
    reduced = dataclasses.replace(cell, model=sj.SPMe())
    with pytest.raises(sj.InputError, match="no profiles"):
        sj.simulate(reduced, sj.equilibrium(reduced, soc=0.5), [1.0], profiles=True)
    with pytest.raises(sj.InputError, match=r"another model.*equilibrium"):
        sj.simulate(cell, sj.equilibrium(reduced, soc=0.5), [1.0])
