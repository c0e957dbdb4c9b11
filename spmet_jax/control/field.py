"""The field: what a charger meets outside the laboratory, beside cells that differ and sensors that err."""

import dataclasses
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import pydantic

from spmet_jax.cells.variation import Variation
from spmet_jax.charging.limits import margins
from spmet_jax.charging.request import STEP
from spmet_jax.compiler import shared_body
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar
from spmet_jax.physics.equilibrium import equilibrium
from spmet_jax.physics.reading import Fault, fault, observe
from spmet_jax.physics.state import State
from spmet_jax.settings import Settings
from spmet_jax.solver.arrays import select
from spmet_jax.solver.stepping import step
from spmet_jax.units import AMP_HOUR

Share = Annotated[float, pydantic.Field(ge=0, le=1)]

_USE = 600.0  # s of driving or charging before an unrested start
_USE_STEPS, _REST_STEPS = 6, 4
_FULLEST_BEFORE_USE = 0.98
_EMPTIEST_AFTER_USE = 0.03


class Field(Settings):
    """The conditions outside the laboratory in which a learned charger is trained and scored.

    A share is that of the charges in which it happens, each independently of the others. In place of this
    table, `field = "real"` takes its defaults, and `"calm"` sets everything to zero.
    """

    driven_share: Share = 0.3
    """Plugged in 30 s to 30 min after ten minutes of discharge at 0.2C to 1C."""
    charged_share: Share = 0.1
    """Plugged in as soon after ten minutes of charge at 0.1C to 0.3C."""
    hysteresis: Share = 1.0
    """How far towards either branch of its hysteresis a cell may start."""
    changing_air_share: Share = 0.5
    """The air warms or cools, with a time constant of 10 min to 6 h, and stays within the task's range."""
    air_change_k: Annotated[float, pydantic.Field(ge=0, le=50)] = 10.0
    """The most by which it does, in K."""
    ocp_error_v: Annotated[float, pydantic.Field(ge=0, le=0.02)] = 0.002
    """The bound on each of four smooth errors of the cathode's open-circuit potential, in V. The anode's has
    three of half that size.
    """
    stage_blur: Annotated[float, pydantic.Field(ge=0, le=0.2)] = 0.06
    """The most stoichiometry by which the steps of the anode's potential are smeared either way. A DFN's are,
    since its particles do not fill together.
    """
    overpotential_error_v: Annotated[float, pydantic.Field(ge=0, le=0.1)] = 0.006
    """The most by which the voltage differs from the model's at 1C, beyond that, in V."""
    weak_supply_share: Share = 0.1
    """The supply gives 90% to 100% of what is asked, and no more than a cap of 0.5C to 1.5C."""
    dropout_share: Share = 0.15
    """The supply drops out for 5 s to 1 min, once every 15 min to 2 h."""
    load_share: Share = 0.05
    """A device draws up to 0.2C from the supply or the cell for 1 to 10 min, once every 1 to 4 h."""
    irregular_share: Share = 0.3
    """The controller is called at random, 5 s to 30 s apart."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value not in ("real", "calm"):
            raise ValueError('write "real", "calm", or a table of conditions')
        return {} if value == "real" else dict.fromkeys(cls.model_fields, 0.0)

    @pydantic.model_validator(mode="after")
    def _starts_add_up(self) -> "Field":
        if self.driven_share + self.charged_share > 1:
            raise ValueError("driven_share and charged_share add up to more than 1")
        return self


class Recurring(NamedTuple):
    """Something that lasts for `duration` in every `period`, first at `start`; all in s."""

    duration: Scalar = 0.0
    period: Scalar = 1e6
    start: Scalar = 0.0

    def share_of(self, time: Scalar, dt: Scalar) -> jax.Array:
        """The share of the step that begins at `time` for which the event is on."""

        def total(until: Scalar) -> jax.Array:
            since = jnp.maximum(until - self.start, 0.0)
            whole = jnp.floor(since / self.period)
            return whole * self.duration + jnp.minimum(since - whole * self.period, self.duration)

        return jnp.clip((total(time + dt) - total(time)) / jnp.maximum(dt, 1e-3), 0.0, 1.0)


class Disturbances(NamedTuple):
    """The disturbances to one charge. The defaults disturb nothing."""

    air_change: Scalar = 0.0  # K, in the end
    air_time: Scalar = 3600.0  # s, its time constant
    supply_share: Scalar = 1.0  # of the current that is asked for
    supply_cap: Scalar = 1e9  # A
    dropouts: Recurring = Recurring()
    load: Scalar = 0.0  # A
    load_times: Recurring = Recurring()
    call_chance: Scalar = 1.0  # of a call after each 5 s; one on an update always comes
    resistance_error: Scalar = 0.0  # Ω, in the voltage that is read

    def in_air(self, state: State, dt: Scalar) -> State:
        """The state with its ambient temperature moved on by a step."""
        moved = jnp.exp(-state.time / self.air_time) - jnp.exp(-(state.time + dt) / self.air_time)
        return dataclasses.replace(
            state, ambient_temperature=state.ambient_temperature + self.air_change * moved
        )

    def delivered(self, command: Scalar, time: Scalar, dt: Scalar) -> jax.Array:
        """The mean current into the cell over a step, in A."""
        supplied = jnp.minimum(self.supply_share * command, self.supply_cap)
        drawn = self.load * self.load_times.share_of(time, dt)
        return supplied * (1 - self.dropouts.share_of(time, dt)) - drawn

    @property
    def is_calm(self) -> jax.Array:
        """Whether the air is steady and the supply whole, as the planner and the baselines assume."""
        steady = (self.air_change == 0) & (self.supply_share == 1) & (self.load == 0)
        return jnp.asarray(steady & (self.dropouts.duration == 0))


def draw_disturbances(
    cell: Cell, field: Field, key: jax.Array, ambient: Scalar, ambient_range: tuple[float, float]
) -> Disturbances:
    draws, one_c = iter(jax.random.uniform(key, (17,))), cell.nominal_capacity / AMP_HOUR

    def uniform(low: float, high: float) -> jax.Array:
        return low + (high - low) * next(draws)

    def log_uniform(low: float, high: float) -> jax.Array:
        return low * (high / low) ** next(draws)

    def recurring(duration: jax.Array, period: jax.Array) -> Recurring:
        return Recurring(duration, period, period * next(draws))

    changes, is_weak, drops_out, has_load, is_irregular = jax.random.uniform(
        jax.random.fold_in(key, 1), (5,)
    ) < jnp.array(
        [
            field.changing_air_share,
            field.weak_supply_share,
            field.dropout_share,
            field.load_share,
            field.irregular_share,
        ]
    )
    # Reflected at the ends of the range, so that no temperature is more common than another.
    coldest, warmest = ambient_range
    air = ambient + uniform(-field.air_change_k, field.air_change_k)
    air = jnp.clip(2 * jnp.clip(air, coldest, warmest) - air, coldest, warmest)
    return Disturbances(
        air_change=jnp.where(changes, air - ambient, 0.0),
        air_time=log_uniform(600.0, 6 * 3600.0),
        supply_share=jnp.where(is_weak, uniform(0.9, 1.0), 1.0),
        supply_cap=jnp.where(is_weak, one_c * uniform(0.5, 1.5), Disturbances().supply_cap),
        dropouts=recurring(drops_out * log_uniform(STEP, 60.0), log_uniform(900.0, 7200.0)),
        load=has_load * one_c * uniform(0.0, 0.2),
        load_times=recurring(log_uniform(60.0, 600.0), log_uniform(3600.0, 4 * 3600.0)),
        call_chance=jnp.where(is_irregular, uniform(0.0, 1.0), 1.0),
        resistance_error=uniform(-1.0, 1.0) * field.overpotential_error_v / one_c,
    )


def with_curves_off(variation: Variation, field: Field, key: jax.Array) -> Variation:
    """The same cell, with open-circuit potentials that are not quite the rated ones."""
    draws = jax.random.uniform(key, (8,), minval=-1.0, maxval=1.0)
    return dataclasses.replace(
        variation,
        cathode_offsets=tuple(field.ocp_error_v * draws[:4]),
        anode_offsets=tuple(field.ocp_error_v / 2 * draws[4:7]),
        anode_blur=field.stage_blur * jnp.abs(draws[7]),
    )


def with_true_curves(variation: Variation | None) -> Variation:
    """The variation in the shape that `with_curves_off` gives, but with no error in its curves."""
    return dataclasses.replace(
        variation or Variation(), cathode_offsets=(0.0,) * 4, anode_offsets=(0.0,) * 3, anode_blur=0.0
    )


def draw_start(cell: Cell, field: Field, key: jax.Array, soc: Scalar, ambient: Scalar) -> State:
    """The cell at that SOC as it is plugged in: rested, just driven or just charged."""
    kind, hardness, lateness, branch = jax.random.uniform(key, (4,))
    one_c = cell.nominal_capacity / AMP_HOUR
    driven = (kind < field.driven_share) & (soc > _EMPTIEST_AFTER_USE)
    discharge = jnp.minimum(0.2 + 0.8 * hardness, 0.8 * (_FULLEST_BEFORE_USE - soc) * 3600 / _USE)
    discharge = jnp.minimum(discharge, 6 * soc)  # or the cell would have been cut off first
    charge = jnp.minimum(0.1 + 0.2 * hardness, 0.8 * soc * 3600 / _USE)
    rate = jnp.where(
        driven, -jnp.maximum(discharge, 0.0), jnp.where(1 - kind < field.charged_share, charge, 0)
    )
    # On its lower branch, an empty cell would be below its lowest voltage.
    history = field.hysteresis * jnp.maximum(2 * branch - 1, -soc / _EMPTIEST_AFTER_USE)
    return after_use(cell, soc, ambient, rate * one_c, 30.0 * 60**lateness, history)


def after_use(
    cell: Cell, soc: Scalar, ambient: Scalar, current: Scalar, rest: Scalar, history: Scalar = 0.0
) -> State:
    """The cell at about that SOC, `rest` seconds after ten minutes at `current`, with its accounts at zero.

    A use that would have passed the cell's limits does not happen, and the cell is then rested.
    """
    before = soc - current * _USE / cell.nominal_capacity
    start = equilibrium(cell, soc=before, temperature=ambient, history=history)
    in_use = jnp.arange(_USE_STEPS + _REST_STEPS) < _USE_STEPS
    lengths = jnp.where(in_use, _USE / _USE_STEPS, rest / _REST_STEPS)

    def advance(carry: tuple[State, State], row: tuple[jax.Array, jax.Array]) -> tuple[Any, None]:
        after = step(cell, carry[0], row[0] * current, (current != 0) * row[1])
        return (after, select(row[0], after, carry[1])), None

    carry, rows = (start, start), (in_use, lengths)
    end, hardest = jax.lax.scan(shared_body(advance, carry, rows), carry, rows)[0]
    room = margins(cell.limits, observe(cell, hardest))
    is_allowed = (jnp.minimum(room.min_voltage, room.max_temperature) > 0) & (fault(cell, end) == Fault.NONE)
    used = dataclasses.replace(end, time=start.time, damage=start.damage)
    return select(is_allowed, used, equilibrium(cell, soc=soc, temperature=ambient, history=history))
