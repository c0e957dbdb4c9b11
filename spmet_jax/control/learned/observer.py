"""A recurrent network that infers from the readings what a simulator would know of the cell.

Its memory advances once for every few percent of charge and, at rest, ever more seldom. So a charge is a
short sequence whatever its deadline, and the observer never needs to see the goal. Between those updates it
is asked what it would believe if it were updated now.

Hints reach only the estimate of the SOC and the health. The current limit rests on the readings alone.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.learned.counter import Counter
from spmet_jax.control.learned.network import MLP, activation, vector
from spmet_jax.physics.constants import ROOM_TEMPERATURE, Scalar
from spmet_jax.units import AMP_HOUR

MEMORY = 24
BINS = 14
UNKNOWNS = ("health", "anode_loss", "cathode_loss", "lithium_loss")
USUAL_HEALTH = (0.6, 1.2)  # a cell that seems to lie outside is of another size
UPDATE_CHARGE = 0.03  # of the fresh capacity
LIMIT_OFFSET = 0.05  # C-rate; a limit is learned as the logarithm of itself plus this

_LOW_LIMIT = 0.25  # C-rate; under a lower limit the cell is nearly full, and updates come closer together
_CUT_OFF = 0.02  # C-rate; the network cannot tell a lower limit from none
_USUAL_DOUBT = 0.25
_LEAST_HEALTH = 0.3  # on wild readings, the network may say anything
_STEEP_BIN, _OVERPOTENTIAL = 0.05, 0.05  # V
_SHARP_FALL = 0.35
_WIDTH = 64
_OF_THE_STEP, _OF_THE_CELL = 11, 7  # inputs that are known before the voltage is read, and those that are not
TYPICAL, SPREAD = (0.9, 0.1, 0.04, 0.09), (0.06, 0.08, 0.035, 0.055)  # of the unknowns


class Belief(NamedTuple):
    """What the observer makes of the readings so far. Each `_std` is a standard deviation."""

    soc: jax.Array
    soc_std: jax.Array
    unknowns: jax.Array  # as named in `UNKNOWNS`
    unknowns_std: jax.Array
    log_limit: jax.Array  # the median of the greatest safe C-rate, as `log_limit` gives it
    doubt: jax.Array  # how far below that the truth may lie

    @property
    def health(self) -> jax.Array:
        return jnp.maximum(self.unknowns[..., 0], _LEAST_HEALTH)

    def limit(self, caution: Scalar) -> jax.Array:
        """The C-rate limit that lies `caution` times the `doubt` below the median.

        Doubts after the first only scale it, and no more than a usual doubt would. So they slow a charge, but
        do not end it sooner.
        """
        c_rate = jnp.exp(self.log_limit - jnp.minimum(caution, 1.0) * self.doubt) - LIMIT_OFFSET
        further = jnp.maximum(caution - 1, 0.0) * jnp.minimum(self.doubt, _USUAL_DOUBT)
        return jnp.clip(3 * (c_rate - _CUT_OFF), 0.0, jnp.maximum(c_rate, 0.0)) * jnp.exp(-further)


def log_limit(c_rate: Scalar) -> jax.Array:
    return jnp.log(c_rate + LIMIT_OFFSET)


def update_rate(current: Scalar, limit: Scalar, updated_at: Scalar) -> jax.Array:
    """The share of the way to the next update that a second at this C-rate takes, under that limit."""
    charge = UPDATE_CHARGE * jnp.clip(limit / _LOW_LIMIT, 0.25, 1.0)
    return jnp.abs(current) / (AMP_HOUR * charge) + 1 / (3 * updated_at + 120.0)


def is_update_due(now: Counter, last: Counter, limit: Scalar, last_limit: Scalar) -> jax.Array:
    """Whether the observer is due to update.

    It also is when the limit has fallen sharply: whatever showed that must not be forgotten.
    """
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
            MLP.new(keys[3], (known + 2 * len(UNKNOWNS), 40, 20, 2 + 2 * len(UNKNOWNS)), 0.1),
            MLP.new(keys[4], (_OF_THE_STEP + MEMORY, 20, 2), 0.1),
        )

    def inputs(self, now: Counter, last: Counter) -> jax.Array:
        """The network's inputs: the readings by `now`, beside those at the last update; all of order one."""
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
        """How flat the open-circuit voltage is: 1 where as steep as an NMC cell's, and more where flatter."""
        near = (self.edges[:-1] < voltage + _OVERPOTENTIAL) & (self.edges[1:] > voltage - 5 * _OVERPOTENTIAL)
        return jnp.maximum(jnp.max(near * _STEEP_BIN / jnp.diff(self.edges)), 1.0)

    def remember(self, memory: jax.Array, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The memory after an update, and all that the heads read."""
        encoded = activation(self.encoder(inputs, memory))
        gate, fresh = jnp.split(self.gates(encoded), 2, -1)
        memory = memory + jax.nn.sigmoid(gate - 1) * (jnp.tanh(fresh) - memory)
        return memory, jnp.concatenate([encoded, memory], -1)

    def believe(self, known: jax.Array, charge: jax.Array, hint: jax.Array) -> Belief:
        """The `Belief` from what `remember` gave, the charge counted so far, and an estimate's `hint`."""
        limit, state = self.limit_head(known), self.state_head(known, hint)
        means, log_deviations = jnp.split(state[..., 2:], 2, -1)
        unknowns = jnp.array(TYPICAL) + jnp.array(SPREAD) * means
        return Belief(
            soc=0.3 + 0.15 * state[..., 0] + charge / jnp.maximum(unknowns[..., 0], _LEAST_HEALTH),
            soc_std=jnp.exp(state[..., 1] - 3.5),
            unknowns=unknowns,
            unknowns_std=jnp.exp(log_deviations - 3.5),
            log_limit=limit[..., 0] - 0.5,
            doubt=jnp.exp(limit[..., 1] - 1.5),
        )

    def surprise(self, memory: jax.Array, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The error of the foreseen voltage over the error that was expected, and the logarithm of that."""
        foreseen = self.voltage_head(inputs[..., :_OF_THE_STEP], memory)
        log_error = foreseen[..., 1] - 3
        return jnp.abs(inputs[..., _OF_THE_STEP + 2] - foreseen[..., 0] / 2) * jnp.exp(-log_error), log_error


def hint(earlier: Gaussian | None) -> jax.Array:
    """An estimate of the unknowns as the network takes it. One with no variance is not known."""
    if earlier is None:
        return jnp.zeros(2 * len(UNKNOWNS))
    variance, spread = jnp.diagonal(earlier.covariance, axis1=-2, axis2=-1), jnp.array(SPREAD)
    weight = jnp.where(variance > 0, 1 / (1 + 4 * jnp.sqrt(jnp.maximum(variance, 0.0)) / spread), 0.0)
    departure = jnp.clip((earlier.mean - jnp.array(TYPICAL)) / spread, -4.0, 4.0)
    return 2 * jnp.concatenate([weight * departure, weight], -1)
