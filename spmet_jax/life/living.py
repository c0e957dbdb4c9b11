"""One cell's life under a strategy, and its gradient by the adjoint equation.

With wear w, a day's rate f(w, θ) and health h(w, θ), life ends at the T where h is 0.8. The costate obeys
dλ/dt = −λ ∂f/∂w, back from λ(T) = ∂h/∂w. Then dT/dθ = −(∂h/∂θ + ∫ λ ∂f/∂θ dt) / (λ f), in which λ f is the
same on every day. Reversing the solver's own steps gives the same, but compiles the day five times over.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix

from spmet_jax.cells.wear import Wear, unworn
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.day import live
from spmet_jax.life.fleet import Member
from spmet_jax.life.integration import Age, Path, Stretch, follow
from spmet_jax.life.routine import END_OF_LIFE
from spmet_jax.life.strategy import Strategy
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar

FOR_EVER = 1e8  # days

_TOLERANCE = 1e-3
_LONGEST_STEP = 0.125  # of the way back
_MOST_STEPS = 1024


class Living(NamedTuple):
    """All that sets one cell's life."""

    cell: Cell
    calendar: Calendar
    strategy: Strategy
    member: Member

    def rate(self, age: Age) -> tuple[Wear, jax.Array]:
        """What a mean day adds to the wear, and the share of days on which the cell faults."""
        cell, calendar, strategy, member = self

        def of(kind: jax.Array) -> tuple[Wear, jax.Array]:
            day = live(cell, calendar, kind, member, age, strategy.schedule(calendar, kind, age.health))
            return day.wear, day.fault != 0

        return mean_over_kinds(calendar.frequency, jax.lax.map(of, jnp.arange(len(calendar.frequency))))

    def follow(
        self, wear: Wear, first_day: Scalar = 0.0, least_health: Scalar = END_OF_LIFE, **options: Any
    ) -> Stretch:
        return follow(self.cell, self.rate, wear, first_day, FOR_EVER, least_health, **options)


def mean_over_kinds(frequency: Any, by_kind: Any) -> Any:
    return jax.tree.map(lambda each: (frequency * each.T).T.sum(axis=0), by_kind)


@eqx.filter_custom_vjp
def whole_life(living: Living) -> Stretch:
    """From new to 80% health. Only its `day` has a gradient."""
    return living.follow(unworn(living.cell))


@whole_life.def_fwd
def _forwards(perturbed: Living, living: Living) -> tuple[Stretch, tuple[Path, Wear, Any]]:
    life = living.follow(unworn(living.cell), with_path=True)
    return life._replace(path=None), (life.path, life.wear, life.day)


@whole_life.def_bwd
def _backwards(kept: tuple[Path, Wear, Any], wanted: Stretch, perturbed: Living, living: Living) -> Living:
    (path, final, days), (varied, fixed) = kept, eqx.partition(living, perturbed)

    def health(wear: Wear, varied: Living) -> jax.Array:
        return Age.of(eqx.combine(varied, fixed).cell, wear).health

    def hamiltonian(wear: Wear, varied: Living, costate: Wear) -> jax.Array:
        whole = eqx.combine(varied, fixed)
        rate = whole.rate(Age.of(whole.cell, wear))[0]
        return jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, costate, rate))

    @jax.jit  # which Diffrax then traces once
    def slope(back: Any, y: tuple[Wear, Living, Any], _: None) -> Any:
        wear, pace = path.at(1 - back)
        costate = jax.tree.map(jnp.divide, y[0], units)
        value, (by_wear, by_varied) = jax.value_and_grad(hamiltonian, (0, 1))(wear, varied, costate)
        slopes = jax.tree.map(jnp.multiply, by_wear, units), by_varied, value
        return jax.tree.map(lambda each: pace * each, slopes)

    # In these units the costate of lost lithium is about 1.
    units = jax.tree.map(lambda each: 1e5 * each, path.units)
    by_wear, by_varied = jax.grad(health, (0, 1))(final, varied)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Bosh3(),
        t0=0.0,
        t1=1.0,
        dt0=_LONGEST_STEP / 4,
        y0=(jax.tree.map(jnp.multiply, by_wear, units), by_varied, jnp.zeros(())),
        stepsize_controller=diffrax.PIDController(
            _TOLERANCE, _TOLERANCE, dtmax=_LONGEST_STEP, norm=lambda y: optimistix.rms_norm(y[0])
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MOST_STEPS,
        throw=False,
    )
    _, by_varied, summed = jax.tree.map(lambda each: each[0], solution.ys)
    scale = jnp.where(solution.result == diffrax.RESULTS.successful, -days / summed, jnp.nan)
    return jax.tree.map(lambda each: (0.0 if wanted.day is None else wanted.day) * scale * each, by_varied)
