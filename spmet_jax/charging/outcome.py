"""How a charge went, in the same terms for every method."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from spmet_jax.charging.limits import Margins, plating_potential, step_margins, violations
from spmet_jax.charging.request import Request
from spmet_jax.physics.cell import Cell, Limits
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.reading import Fault
from spmet_jax.solver.arrays import library_of
from spmet_jax.solver.rollout import Trace

SOC_TOLERANCE = 1e-3
"""A charge that ends less than this short of its target is on target."""


class Outcome(eqx.Module):
    """The totals and extremes of one charge, over the whole time to its deadline.

    Attributes:
        lithium_loss: By mechanism, in C.
        sei_loss: That of the mechanism named "sei", in C.
        final_soc: At the deadline.
        on_target: Whether that is at most 0.001 short of the target.
        violations: The number of steps in which a limit was broken.
        margins: The least of each of the `Margins`.
        min_anode_potential: The least of the potential by which the limits rule out plating, in V.
        peak_current: In A.
        fault: The number of a `Fault`; 0 for none.
        penalty: By mechanism, in C, for those whose `Damage` has one.
    """

    lithium_loss: dict[str, jax.Array]
    sei_loss: jax.Array
    final_soc: jax.Array
    on_target: jax.Array
    violations: jax.Array
    margins: Margins
    min_anode_potential: jax.Array
    peak_current: jax.Array
    fault: jax.Array
    penalty: dict[str, jax.Array] = eqx.field(default_factory=dict)

    @property
    def feasible(self) -> jax.Array:
        """On target, within every limit."""
        return self.on_target & (self.violations == 0) & (self.fault == Fault.NONE)

    def weighted_loss(self, weights: Mapping[str, Any]) -> Any:
        """What plans and policies minimise, in C, for weights by mechanism such as `plan.weights`."""
        return sum(
            weight * (self.lithium_loss[name] + self.penalty.get(name, 0.0))
            for name, weight in weights.items()
        )


def assess(cell: Cell, request: Request, trace: Trace) -> Outcome:
    """Sum up a trace that runs to the deadline. Steps of no length may pad it, if they carry no current."""
    return held_against(cell.limits, request.target_soc, trace)


def held_against(limits: Limits, target_soc: Scalar, trace: Trace) -> Outcome:
    """`assess`, which needs no more of the cell and the request than this."""
    library = library_of(trace.voltage, *vars(limits).values())
    potentials = (plating_potential(limits, reading).min() for reading in (trace.onset, trace))
    damage = {} if trace.final_state is None else trace.final_state.damage  # PyBaMM's traces have none
    return Outcome(
        lithium_loss={name: loss[-1] for name, loss in trace.lithium_loss.items()},
        sei_loss=trace.sei_loss[-1],
        final_soc=trace.soc[-1],
        on_target=trace.soc[-1] >= target_soc - SOC_TOLERANCE,
        violations=(violations(limits, trace) & (trace.time > trace.onset.time)).sum(),
        margins=Margins(*(each.min() for each in step_margins(limits, trace))),
        min_anode_potential=library.minimum(*potentials),
        peak_current=trace.current.max(),
        fault=trace.fault[-1],
        penalty={
            name: library.asarray(done.penalty) for name, done in damage.items() if done.penalty is not None
        },
    )
