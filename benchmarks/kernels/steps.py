"""The launches of one step of the simulator, with the cell's parameters as arguments.

On an accelerator the SPMe takes four steps in each turn of its loop. They share their copies and the writing
of the trace, so a step's counts need not be whole.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import spmet_jax as sj
from benchmarks.kernels.a100 import A100
from benchmarks.kernels.counts import Loop, labelled_searches, loops
from spmet_agents.job.memory import compiled_bytes

_CELLS, _STEPS = 65_536, 720


def steps(gpu: A100) -> list[dict[str, Any]]:
    """One-hour charges. A loop that the data end, such as the DFN's Newton iteration, counts for one turn."""
    cell, dfn = sj.load_cell("lgm50"), sj.load_cell("lgm50", "dfn")

    def voltage(cell: sj.Cell, state: sj.State, currents: jax.Array) -> Any:
        return sj.simulate(cell, state, currents).voltage

    def gradient(cell: sj.Cell, state: sj.State, currents: jax.Array) -> Any:
        return jax.grad(lambda each: sj.simulate(cell, state, each).sei_loss[-1])(currents)

    jobs = {
        "SPMe, the voltage": (voltage, cell),
        "SPMe, the whole trace": (sj.simulate, cell),
        "SPMe, a gradient by the currents": (gradient, cell),
        "DFN, the voltage": (voltage, dfn),
    }
    rows = []
    for name, (job, each) in jobs.items():
        arguments = each, sj.equilibrium(each, soc=0.1), jax.ShapeDtypeStruct((_CELLS, _STEPS), jnp.float32)
        with labelled_searches():
            program = gpu.compile(jax.vmap(job, (None, None, 0)), *arguments)
        kernels, copies = sum(map(_in_all, loops(program.as_text()).inner)) / _STEPS
        rows.append(
            {
                "job": name,
                "kernels_a_step": kernels,
                "copies_a_step": copies,
                "memory_gb": compiled_bytes(program) / 1e9,
            }
        )
    return rows


def _in_all(loop: Loop) -> np.ndarray:
    return (loop.turns or 1) * (np.array([loop.kernels, loop.copies]) + sum(map(_in_all, loop.inner)))
