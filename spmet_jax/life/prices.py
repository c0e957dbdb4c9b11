"""What each kind of damage costs in life, at each age."""

import dataclasses
from typing import Any

import jax
import numpy as np

from spmet_jax.cells.ageing import PRICED_HEALTHS, run_in_path
from spmet_jax.cells.wear import Wear, unworn
from spmet_jax.errors import InputError
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.fleet import TYPICAL, anonymous
from spmet_jax.life.integration import Stretch
from spmet_jax.life.living import Living
from spmet_jax.life.routine import END_OF_LIFE, Routine
from spmet_jax.life.strategy import Strategy
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import capacity
from spmet_jax.physics.mechanisms import Fatigue
from spmet_jax.physics.state import SIDES
from spmet_jax.physics.worth import HELD, state_key
from spmet_jax.solver.arrays import on_device, on_host

_USUAL_WAIT = 0.6  # of the night


def with_prices(cell: Cell, routine: Routine | None = None, strategy: Strategy | None = None) -> Cell:
    """The cell with a price for each kind of damage, so that plans and training minimise the life lost.

    Not all damage shortens life as much as it lowers today's capacity: a particle that cracks now would
    have cracked later, and a thicker film slows its own growth. A price is the derivative of the life that
    is left by that damage, over its derivative by lost lithium. It is found at seven ages, and enters each
    mechanism's `penalty`. `lgm50t` has prices, and `spmet fit` adds them after a fit to cycling tests.

    The cell also keeps how far each `Fatigue` has run in at those ages, for `typical_ageing`. Both
    are saved with the cell, in its `provenance`. Call this again after changing its ageing.

    Args:
        cell: The new `Cell`.
        routine: The `Routine` in which it will live; by default `Routine()`.
        strategy: The `Strategy`; by default a constant current in the last 40% of the night.

    Returns:
        The `Cell`, with the same parameters.

    Raises:
        InputError: If the cell does not live to 80% health in that routine.

    Example:
        >>> priced = sj.with_prices(sj.load_cell("lgm50-storage"))  # doctest: +SKIP
    """
    calendar, strategy = Calendar.of(routine or Routine()), strategy or Strategy.constant(_USUAL_WAIT)
    strategy.check(calendar)
    plain = on_device(anonymous(cell))
    problem, wear, day = (plain, *on_device((calendar, strategy))), unworn(plain), 0.0
    nominal, columns, run_in = float(cell.nominal_capacity), [], []
    fatigues = {name: law for name, law in cell.mechanisms.items() if isinstance(law, Fatigue)}
    for health in PRICED_HEALTHS:
        if health < 1:
            stretch = _days_left(*problem, *on_device((wear, day, health)))[1]
            wear, day = stretch.wear, stretch.day
        slopes, rest = on_host(_days_left(*problem, *on_device((wear, day, END_OF_LIFE))))
        lithium = min((float(each) for each in _first_of(slopes, "lithium", "cathode_lithium")), default=0.0)
        if rest.failed or rest.faulted or not rest.reached or not lithium < 0:
            raise InputError(
                "Damage has no price, since the cell does not age steadily to 80% health in this routine. "
                "Check its mechanisms, or give another routine."
            )
        prices = {key: slope / lithium / nominal for key, slope in _by_kind(plain, slopes).items()}
        columns.append({HELD: health * float(capacity(plain)) / nominal} | prices)
        run_in.append({run_in_path(name): wear[name].state / law.shakedown for name, law in fatigues.items()})
    return _having(cell, damage_prices=_rows(columns), run_in_by_age=_rows(run_in))


def without_prices(cell: Cell) -> Cell:
    """The cell, for plans and training that minimise the capacity that it loses today.

    Args:
        cell: The `Cell`.

    Returns:
        The `Cell`, with the same parameters.

    Example:
        >>> sj.without_prices(sj.load_cell("lgm50t")).provenance.damage_prices
        ()
    """
    return _having(cell, damage_prices=())


def _having(cell: Cell, **tables: Any) -> Cell:
    return dataclasses.replace(cell, provenance=dataclasses.replace(cell.provenance, **tables))


def _rows(columns: list[dict[str, Any]]) -> tuple[tuple[str, tuple[float, ...]], ...]:
    return tuple((key, tuple(float(f"{each[key]:.6g}") for each in columns)) for key in columns[0])


@jax.jit
def _days_left(
    cell: Cell, calendar: Calendar, strategy: Strategy, wear: Wear, day: Any, health: Any
) -> tuple[Wear, Stretch]:
    """Their derivative by the wear."""

    def days(wear: Wear) -> tuple[jax.Array, Stretch]:
        stretch = Living(cell, calendar, strategy, TYPICAL).follow(wear, day, health)
        return stretch.day, stretch

    return jax.jacfwd(days, has_aux=True)(wear)


def _first_of(slopes: Wear, *effects: str) -> list[Any]:
    """An effect is worth the same whichever mechanism has it."""
    return [part for done in slopes.values() for name in effects if (part := getattr(done, name)) is not None]


def _by_kind(cell: Cell, slopes: Wear) -> dict[str, float]:
    kinds = {effect: _first_of(slopes, effect)[:1] for effect in ("film", "pores")}
    for name, side in SIDES.items():
        parts, electrode = _first_of(slopes, side.material), getattr(cell, name)
        by_name = {key: value for part in parts if isinstance(part, dict) for key, value in part.items()}
        kinds[name] = [by_name.get(each.name, 0.0) for each in electrode.materials] if by_name else parts[:1]
    for name, done in slopes.items():
        # A state that is an array has no one price, and one that is lithium on loan does no lasting harm.
        if not cell.mechanisms[name].is_reversible and not any(map(np.ndim, jax.tree.leaves(done.state))):
            kinds[state_key(name)] = jax.tree.leaves(done.state)
    return {f"{kind}.{index}": float(each) for kind, row in kinds.items() for index, each in enumerate(row)}
