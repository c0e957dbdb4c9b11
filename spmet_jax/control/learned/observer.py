"""A recurrent network that infers from the readings what a simulator would know of the cell.

Its memory advances once for every few percent of charge and, at rest, ever more seldom. So a charge is a
short sequence whatever its deadline, and the observer never needs to see the goal. Between those updates it
is asked what it would believe if it were updated now.
"""

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.control.learned.belief import SPREAD, TYPICAL, UNKNOWNS, Belief, log_limit, usable_health
from spmet_jax.control.learned.counter import Counter
from spmet_jax.control.learned.network import MLP, activation, vector
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar
from spmet_jax.units import AMP_HOUR

MEMORY = 24
BINS = 14
UPDATE_CHARGE = 0.03  # of the fresh capacity

_LOW_LIMIT = 0.25  # C-rate; under a lower limit the cell is nearly full, and updates come closer together
_STEEP_BIN, _OVERPOTENTIAL = 0.05, 0.05  # V
_SHARP_FALL = 0.35
_SUREST = 0.003  # of the variance that an unknown has before any reading
_WIDTH = 64
_OF_THE_STEP, _OF_THE_CELL = 11, 7  # inputs that are known before the voltage is read, and those that are not


def update_rate(current: Scalar, limit: Scalar, updated_at: Scalar) -> jax.Array:
    """The share of the way to the next update that a second at this C-rate takes, under that limit."""
    charge = UPDATE_CHARGE * jnp.clip(limit / _LOW_LIMIT, 0.25, 1.0)
    return jnp.abs(current) / (AMP_HOUR * charge) + 1 / (3 * updated_at + 120.0)


def is_update_due(now: Counter, last: Counter, limit: Scalar, last_limit: Scalar) -> jax.Array:
    """Also when the limit has fallen sharply: whatever showed that must not be forgotten."""
    seconds = jnp.maximum(now.time - last.time, 1e-3)
    passed = seconds * update_rate((now.charge - last.charge) * AMP_HOUR / seconds, last_limit, last.time)
    has_fallen = log_limit(limit) < log_limit(last_limit) - _SHARP_FALL
    return ((last.time == 0) & (now.time > 0)) | (passed >= 1) | has_fallen


class Observer(eqx.Module):
    """Infers the SOC, the capacity and the greatest safe current, each with its doubt.

    Its methods take any leading axes.

    Attributes:
        edges: The voltages between which the reading is cut into bins, in V.
        encoder, gates: The recurrent part.
        limit_head, state_head: They give the `Belief`.
        voltage_head: It foresees the next voltage, so that unfamiliar readings show.
    """

    edges: jax.Array
    encoder: MLP
    gates: MLP
    limit_head: MLP
    state_head: MLP
    voltage_head: MLP

    @staticmethod
    def new(key: jax.Array, edges: jax.Array) -> "Observer":
        keys, known = jax.random.split(key, 5), _WIDTH + MEMORY
        return Observer(
            edges,
            MLP.new(keys[0], (_OF_THE_STEP + _OF_THE_CELL + BINS + MEMORY, _WIDTH)),
            MLP.new(keys[1], (_WIDTH, 2 * MEMORY)),
            MLP.new(keys[2], (known, 32, 16, 2), 0.1),
            MLP.new(keys[3], (known, 40, 22, 2 + 3 * len(UNKNOWNS)), 0.1),
            MLP.new(keys[4], (_OF_THE_STEP + MEMORY, 20, 2), 0.1),
        )

    def inputs(self, now: Counter, last: Counter) -> jax.Array:
        """What has been read by `now`, beside what had been at the last update; all of order one."""
        edges = jax.lax.stop_gradient(self.edges)
        middle, span = edges[BINS // 2], (edges[-1] - edges[1]) / 3
        rise, warming = now.voltage - last.voltage, now.temperature - last.temperature
        plain = vector(
            3 * now.charge - 1,
            (now.charge - last.charge) / UPDATE_CHARGE,
            jnp.log((now.time - last.time) / 120 + 0.05) / 1.5,
            2 * now.current - 1,
            jnp.log(jnp.maximum(now.current, 0.0) + 0.1) + 0.7,
            4 * (now.current - last.current),
            4 * (now.current - now.fast_current),
            4 * (now.fast_current - last.fast_current),
            3 * (now.fast_current - now.slow_current),
            (now.temperature - ROOM_TEMPERATURE) / 10,
            jnp.log(now.time / 600 + 0.02) / 2,
            (now.voltage - middle) / span,
            (now.first_voltage - middle) / span,
            5 * rise,
            jnp.tanh(25 * rise),
            jnp.tanh(150 * rise),
            jnp.tanh(warming),
            (now.temperature - now.first_temperature) / 5,
        )
        # With the voltage as one number, the network takes far longer to learn the cell's curve.
        bins = jnp.clip((now.voltage[..., None] - edges[:-1]) / jnp.diff(edges), 0.0, 1.0)
        return jnp.concatenate([plain, 2 * bins - 1], -1)

    def flatness(self, voltage: Scalar) -> jax.Array:
        """1 where the open-circuit voltage is as steep as an NMC cell's, and more where it is flatter."""
        near = (self.edges[:-1] < voltage + _OVERPOTENTIAL) & (self.edges[1:] > voltage - 5 * _OVERPOTENTIAL)
        return jnp.maximum(jnp.max(near * _STEEP_BIN / jnp.diff(self.edges)), 1.0)

    def remember(self, memory: jax.Array, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The memory after an update, and all that the heads read."""
        encoded = activation(self.encoder(inputs, memory))
        gate, fresh = jnp.split(self.gates(encoded), 2, -1)
        memory = memory + jax.nn.sigmoid(gate - 1) * (jnp.tanh(fresh) - memory)
        return memory, jnp.concatenate([encoded, memory], -1)

    def limit(self, known: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The `log_limit` and the `doubt` of a `Belief`, from what `remember` gave."""
        said = self.limit_head(known)
        return said[..., 0] - 0.5, jnp.exp(said[..., 1] - 1.5)

    def believe(self, known: jax.Array, charge: jax.Array) -> Belief:
        """From what `remember` gave, and the charge counted so far."""
        (median, doubt), state = self.limit(known), self.state_head(known)
        means, sureness, sway = jnp.split(state[..., 2:], 3, -1)
        unknowns = TYPICAL + SPREAD * means
        return Belief(
            soc=0.3 + 0.15 * state[..., 0] + charge / usable_health(unknowns),
            unexplained=jnp.exp(2 * state[..., 1] - 8),
            sway=0.5 * sway,
            unknowns=unknowns,
            variances=SPREAD**2 * (_SUREST + (0.99 - _SUREST) * jax.nn.sigmoid(-sureness - 1)),
            log_limit=median,
            doubt=doubt,
        )

    def surprise(self, memory: jax.Array, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The error of the foreseen voltage over the error that was expected, and the logarithm of that."""
        foreseen = self.voltage_head(inputs[..., :_OF_THE_STEP], memory)
        log_error = foreseen[..., 1] - 3
        return jnp.abs(inputs[..., _OF_THE_STEP + 2] - foreseen[..., 0] / 2) * jnp.exp(-log_error), log_error
