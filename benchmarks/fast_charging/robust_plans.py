"""How many cells plate under the fastest charge, planned with and without `plan_robust`.

The cells are drawn from the same uncertainty, with a seed that the planner has not seen, and run in our DFN.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import spmet_jax as sj
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output, runtime

_CELLS, _SEED = 200, 2027
_START, _TARGET, _CELSIUS = 0.1, 0.8, (0, 10, 25, 40)
_STEPS = 4096


def _least_potential(
    key: jax.Array, cell: sj.Cell, temperature: jax.Array, currents: jax.Array, steps: jax.Array
) -> jax.Array:
    own = sj.sample_cell(cell, jax.random.wrap_key_data(key))

    def advance(step: jax.Array, carry: tuple[sj.State, jax.Array]) -> tuple[sj.State, jax.Array]:
        state = sj.step(own, carry[0], currents[step])
        now = sj.observe(own, state)
        return state, jnp.minimum(carry[1], jnp.where(now.fault == sj.Fault.NONE, now.face_potential, -1.0))

    start = sj.equilibrium(own, soc=_START, temperature=temperature)
    return jax.lax.fori_loop(0, steps, advance, (start, jnp.ones_like(start.time)))[1]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fast_charging.robust_plans", description=__doc__)
    parser.add_argument("--cell", default="lgm50t")
    source = parser.parse_args().cell
    runtime.configure()
    cell, rows = sj.load_cell(source), []
    keys = jax.random.key_data(jax.random.split(jax.random.key(_SEED), _CELLS))
    in_dfn = sj.batched(_least_potential, (0, None, None, None, None))
    for celsius in _CELSIUS:
        state = sj.equilibrium(cell, soc=_START, temperature=ZERO_CELSIUS + celsius)
        soonest = sj.plan_robust(cell, state, sj.Request(5.0, _TARGET))
        plans = {
            "Usual": sj.plan(cell, state, sj.Request(soonest.usual.shortest_deadline, _TARGET)),
            "Robust": sj.plan_robust(cell, state, sj.Request(soonest.plan.shortest_deadline, _TARGET)).plan,
        }
        for name, plan in plans.items():
            currents = np.pad(plan.currents, (0, _STEPS - len(plan.dt)))
            least = in_dfn(
                keys, sj.with_model(cell, "dfn"), state.ambient_temperature, currents, len(plan.dt)
            )
            minutes = f"{plan.dt.sum() / 60:.1f}"
            rows.append(
                [celsius, name, plan.feasible, minutes, int((least < 0).sum()), f"{1e3 * least.min():.1f}"]
            )
            output.note(str(rows[-1]))
    header = ["°C", "Plan", "Feasible", "Minutes", f"Of {_CELLS}, below 0 V", "Least, mV"]
    output.report({}, output.table(header, rows), as_json=False)


if __name__ == "__main__":
    main()
