import subprocess
import sys

import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.validation.cases import run, scale_mechanisms
from spmet_jax.peer import PeerCell, replay

CELL = scale_mechanisms(sj.load_cell("lgm50"), plating=0.0)  # the one whose models the other tests build


def test_stepping_equals_one_replay():
    state, current = sj.equilibrium(CELL, soc=0.3), [5.0, 5.0, 0.0, -2.0]
    whole, stepper = replay(CELL, state, current), PeerCell(CELL, state)
    steps = [stepper.step(amperes) for amperes in current]
    np.testing.assert_allclose([step.voltage for step in steps], whole.voltage, atol=2e-5)
    np.testing.assert_allclose([step.onset.voltage for step in steps], whole.onset.voltage, atol=2e-5)
    assert steps[-1].time == 20


def test_the_face_potential_is_under_the_film():
    thick = sj.age(CELL, sj.Ageing(film_growth=100e-9))  # 20 mΩ m², so 30 mV at 1C
    state, current = sj.equilibrium(thick, soc=0.3), np.full(4, 5.0)
    fresh, filmed = replay(CELL, state, current), replay(thick, state, current)
    np.testing.assert_allclose(filmed.voltage - fresh.voltage, 0.03, atol=0.003)
    # The film evens the reaction out, so the face gains a little where over the film it would lose 30 mV.
    assert (filmed.face_potential > fresh.face_potential).all()
    assert (filmed.face_potential < filmed.anode_potential - 0.005).all()


def test_steps_of_no_length_and_a_changing_ambient():
    state = sj.equilibrium(CELL, soc=0.3)
    trace = replay(CELL, state, [0, 1, 9, 0], [0, 5, 0, 86_400], ambient=[298.15] * 3 + [310], model="spme")
    np.testing.assert_allclose(trace.time, [0, 5, 5, 86_405])
    assert trace.soc[-1] == pytest.approx(0.3 + 5 / float(sj.capacity(CELL)), abs=1e-6)
    assert trace.can_temperature[-1] == pytest.approx(310, abs=0.01)
    assert not trace.fault.any()


def test_a_run_that_pybamm_cannot_finish_is_flagged_and_finite():
    trace = replay(CELL, sj.equilibrium(CELL, soc=0.05), np.r_[np.full(100, -10.0), 1.0], 10.0, model="spme")
    assert trace.fault[0] == sj.Fault.NONE
    assert trace.fault[-1] != sj.Fault.NONE
    assert 50 < trace.time[-1] < 500
    assert np.isfinite(trace.voltage).all()


def test_bad_input_is_refused():
    state = sj.equilibrium(CELL, soc=0.3)
    with pytest.raises(sj.InputError, match="equilibrium"):
        replay(CELL, run(CELL, state, [1.0]).final_state, [1.0])
    with pytest.raises(sj.InputError, match="spme, dfn"):
        replay(CELL, state, [1.0], model="p2d")
    with pytest.raises(sj.InputError, match="finite"):
        replay(CELL, state, [np.nan], model="spme")


def test_importing_changes_no_jax_setting_not_even_through_pybamm():
    program = """
import importlib, os, pkgutil, sys
import jax
def settings():
    return dict(jax.config.values), os.environ.get("XLA_FLAGS")
before = settings()
import spmet_jax
for module in pkgutil.walk_packages(spmet_jax.__path__, "spmet_jax."):
    importlib.import_module(module.name)
assert "pybamm" not in sys.modules
with jax.enable_x64(True):
    spmet_jax.peer.import_pybamm()
after = settings()
changed = [name for name, value in before[0].items() if after[0][name] != value]
assert not changed and after[1] == before[1], changed
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
