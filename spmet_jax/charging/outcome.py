"""How a charge went, in the same terms for every method."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from spmet_jax.charging.limits import Margins, plating_potential, step_margins, violations
from spmet_jax.charging.request import Request
from spmet_jax.physics.cell import Cell, Limits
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
        reserve_soc: The SOC at the time of the request's reserve; None without one.
        reserve_met: Whether that is at most 0.001 short of the reserve; None without one.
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
    reserve_soc: jax.Array | None = None
    reserve_met: jax.Array | None = None

    @property
    def feasible(self) -> jax.Array:
        """Whether the charge is on target, with any reserve met, within every limit."""
        in_time = self.on_target if self.reserve_met is None else self.on_target & self.reserve_met
        return in_time & (self.violations == 0) & (self.fault == Fault.NONE)

    def weighted_loss(self, weights: Mapping[str, Any]) -> Any:
        """The loss that plans and policies minimise, in C, for weights by mechanism, like `plan.weights`."""
        return sum(
            weight * (self.lithium_loss[name] + self.penalty.get(name, 0.0))
            for name, weight in weights.items()
        )


def assess(cell: Cell, request: Request, trace: Trace) -> Outcome:
    """Sum up a trace that runs to the deadline. Steps of no length may pad it, if they carry no current."""
    return held_against(cell.limits, request, trace)


def held_against(limits: Limits, request: Request, trace: Trace) -> Outcome:
    """`assess`, given only the cell's limits."""
    library = library_of(trace.voltage, *vars(limits).values())
    potentials = (plating_potential(limits, reading).min() for reading in (trace.onset, trace))
    damage = {} if trace.final_state is None else trace.final_state.damage  # PyBaMM's traces have none
    reserve_soc = reserve_met = None
    if (reserve := request.reserve) is not None:
        # What each step adds is linear in time, and a step of no length adds nothing.
        begins, lengths = trace.onset.time - trace.onset.time[0], trace.time - trace.onset.time
        shares = library.clip((reserve.by - begins) / library.maximum(lengths, 1e-6), 0, 1)
        reserve_soc = trace.onset.soc[0] + (shares * (trace.soc - trace.onset.soc)).sum()
        reserve_met = reserve_soc >= reserve.soc - SOC_TOLERANCE
    return Outcome(
        lithium_loss={name: loss[-1] for name, loss in trace.lithium_loss.items()},
        sei_loss=trace.sei_loss[-1],
        final_soc=trace.soc[-1],
        on_target=trace.soc[-1] >= request.target_soc - SOC_TOLERANCE,
        violations=(violations(limits, trace) & (trace.time > trace.onset.time)).sum(),
        margins=Margins(*(each.min() for each in step_margins(limits, trace))),
        min_anode_potential=library.minimum(*potentials),
        peak_current=trace.current.max(),
        fault=trace.fault[-1],
        penalty={
            name: library.asarray(done.penalty) for name, done in damage.items() if done.penalty is not None
        },
        reserve_soc=reserve_soc,
        reserve_met=reserve_met,
    )
