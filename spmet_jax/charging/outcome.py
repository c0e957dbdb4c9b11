"""How a charge went, in the same terms for every method."""

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.charging.limits import Margins, plating_potential, step_margins, violations
from spmet_jax.charging.request import Request
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.reading import Fault
from spmet_jax.solver.rollout import Trace

SOC_TOLERANCE = 1e-3
"""A charge that ends less than this short of its target is on target."""


class Outcome(eqx.Module):
    """The totals and extremes of one charge, over the whole time to its deadline."""

    lithium_loss: dict[str, jax.Array]  # C, by mechanism
    sei_loss: jax.Array  # C
    final_soc: jax.Array
    on_target: jax.Array
    violations: jax.Array  # steps in which a limit was broken
    margins: Margins  # the least of each
    min_anode_potential: jax.Array  # V, the one by which plating is judged
    peak_current: jax.Array  # A
    fault: jax.Array  # a `Fault`

    @property
    def feasible(self) -> jax.Array:
        """On target, within every limit."""
        return self.on_target & (self.violations == 0) & (self.fault == Fault.NONE)


def assess(cell: Cell, request: Request, trace: Trace) -> Outcome:
    """Sum up a trace that runs to the deadline. Steps of no length may pad it, if they carry no current."""
    limits = cell.limits
    potentials = (plating_potential(limits, reading).min() for reading in (trace.onset, trace))
    return Outcome(
        lithium_loss={name: loss[-1] for name, loss in trace.lithium_loss.items()},
        sei_loss=trace.sei_loss[-1],
        final_soc=trace.soc[-1],
        on_target=trace.soc[-1] >= request.target_soc - SOC_TOLERANCE,
        violations=(violations(limits, trace) & (trace.time > trace.onset.time)).sum(),
        margins=jax.tree.map(jnp.min, step_margins(limits, trace)),
        min_anode_potential=jnp.minimum(*potentials),
        peak_current=trace.current.max(),
        fault=trace.fault[-1],
    )
