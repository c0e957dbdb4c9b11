import dataclasses
from pathlib import Path

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation import composites, sets
from spmet_jax import peer
from spmet_jax.formats.bpx import from_bpx, to_bpx
from spmet_jax.physics.curves import sampled

pybamm = peer.import_pybamm()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("model", ["spme", "dfn"])
def test_graphite_and_silicon_with_hysteresis_agree_with_pybamm(model):
    values = composites.with_decay_rate(pybamm.ParameterValues("Chen2020_composite"), 20.0)
    cell = sj.load_cell(values, model)
    for run in sets.RUNS:
        assert max(composites.errors_at_1c(cell, values, model, run, "one-state hysteresis")) < 1.5


@pytest.mark.parametrize("name", ["blended_electrode", "user-defined_hysteresis"])
def test_the_published_examples_agree_with_pybamm(shared_data, name):
    path = shared_data / "bpx" / f"faraday_nmc_pouch_cell_BPX_{name}.json"
    cell = sj.load_cell(path)
    assert (
        max(composites.errors_at_1c(cell, sets.bpx_values(path), "spme", "charge", "current sigmoid")) < 1.5
    )
    assert to_bpx(from_bpx(to_bpx(cell))) == to_bpx(cell)


def test_pybamm_is_given_the_same_blend_and_the_same_heat():
    cell = sj.load_cell(Path(__file__).parents[2] / "cells" / "lgm50t-as-released.json")
    start, currents = sj.equilibrium(cell, soc=0.1, history=-1.0), np.repeat([3.0, -3.0], 300)
    ours, theirs = (
        sj.simulate(cell, start, currents, np.full(600, 5.0)),
        peer.replay(cell, start, currents, model="spme"),
    )
    np.testing.assert_allclose(ours.voltage, theirs.voltage, atol=0.004)
    np.testing.assert_allclose(ours.core_temperature, theirs.core_temperature, atol=0.1)


def silicon_of(document):
    return document["Parameterisation"]["Negative electrode"]["Particle"]["silicon"]


def test_an_edited_branch_wins_over_the_saved_gap():
    document = to_bpx(sj.load_cell("lgm50-blend"))
    silicon_of(document).update(
        {"OCP (lithiation) [V]": "0.5 - 0.4 * x", "OCP (delithiation) [V]": "0.7 - 0.4 * x"}
    )
    with pytest.warns(sj.ModelWarning, match="the mean of its two branches is used"):
        silicon = from_bpx(document).anode.blend
    at = np.array([0.5])
    np.testing.assert_allclose(
        [sampled(silicon.ocp, at), sampled(silicon.hysteresis.half_gap, at)], [[0.4], [0.1]]
    )


def test_swapped_branches_and_a_missing_decay_rate_are_named():
    document = to_bpx(sj.load_cell("lgm50-blend"))
    silicon, lower, upper = silicon_of(document), "OCP (lithiation) [V]", "OCP (delithiation) [V]"
    silicon.update({lower: silicon[upper], upper: silicon[lower], "OCP hysteresis decay constant": None})
    with pytest.warns(sj.ModelWarning) as caught:
        from_bpx(document)
    said = " ".join(str(each.message) for each in caught)
    assert "(silicon) lithiates above" in said
    assert "changes branch almost at once" in said


def test_draws_of_a_mechanism_that_was_removed_are_not_saved():
    cell = sj.load_cell("lgm50t")
    fewer = dataclasses.replace(cell, mechanisms={"sei": cell.mechanisms["sei"]})
    assert {path.split(".")[1] for path, _ in from_bpx(to_bpx(fewer)).provenance.ageing_draws} == {"sei"}
