import json
import os
import subprocess
import sys

import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.compiler import switch

pytestmark = pytest.mark.unoptimised

PROGRAM = """
import dataclasses, json, sys
import jax, jax.numpy as jnp, numpy as np
import spmet_jax as sj
from spmet_jax.physics.cell import Mesh

cell = dataclasses.replace(sj.load_cell("lgm50"), mesh=Mesh(2, 1, 2, modes=2))
dfn = sj.with_model(cell, sj.DFN(3, 3))
state, inside = (sj.equilibrium(each, soc=0.2) for each in (cell, dfn))
charges = sj.batched(lambda amperes: sj.simulate(dfn, inside, jnp.full(12, amperes)).voltage)
voltages = (
    charges(np.array([2.0, 5.0])).ravel(),
    sj.protocols.solve(cell, state, ["Charge at 3 A for 10 minutes"], [100.0, 400.0, 500.0]).voltage,
)
print(json.dumps({"voltages": np.concatenate(voltages).tolist(), "modules": list(sys.modules)}))
"""


def test_it_is_off_on_a_jax_that_was_not_tested_unless_the_user_says_otherwise():
    with pytest.warns(RuntimeWarning, match="SPMET_COMPILER_TRICKS=on"):
        assert not switch.are_on("", (0, 99, 0))
    assert switch.are_on("", (*switch.NEWEST_TESTED_JAX, 7))
    assert switch.are_on(" On", (0, 99, 0))
    assert not switch.are_on("off", (0, 10, 0))
    with pytest.raises(sj.InputError, match="on or off"):
        switch.are_on("of", (0, 10, 0))


@pytest.mark.slow
def test_off_imports_no_trick_and_gives_the_results_of_on(capsys):
    exec(PROGRAM, {})
    on = json.loads(capsys.readouterr().out)
    environment = os.environ | {switch.VARIABLE: "off", "XLA_FLAGS": "--xla_backend_optimization_level=0"}
    off = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment))
    tricks = {name.rpartition(".")[2] for name in off["modules"] if name.startswith("spmet_jax.compiler.")}
    assert tricks == {"plain", "switch"}
    np.testing.assert_allclose(off["voltages"], on["voltages"], atol=2e-5)
