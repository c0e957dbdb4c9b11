"""Plain checks on the readings: the voltage limit, both temperature limits, the supply, and dead sensors."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from spmet_jax.charging.request import STEP
from spmet_jax.control.learned.counter import Counter, averaged
from spmet_jax.control.status import SensorFault
from spmet_jax.control.tuning import FilterTuning, WatchdogTuning
from spmet_jax.physics.cell import Limits
from spmet_jax.physics.constants import Scalar
from spmet_jax.units import AMP_HOUR

NO_CURRENT = 0.005
"""A C-rate below this is a sensor's offset and noise."""

_RESISTANCE = 0.25  # at 1C, as a share of the voltage range; more than a cell has, so no step overshoots
_NEAR = 0.15  # V
_HOT_TAPER = 1.0  # K
_FALLING, _TEMPERATURE_NOISE, _CHILL = 0.12, 0.3, 0.7  # K
_SUPPLY_SPAN = 0.03  # of the capacity, over which the supply is averaged
_JOLT = 0.01  # V by which a switched current must move the voltage, to show that it flows
_CURRENT_STEP = 0.2  # C-rate that cannot come on without moving the voltage
_STILL_CHARGE = 0.04  # of the capacity, over which a voltage cannot stay the same
_FALLEN = 0.88
_HEATING_TIME = 600.0  # s
_STILL_HEATING = 0.2  # a change in the mean square C-rate under which a temperature cannot stay the same
_DEEP_FROST, _SCORCHING = 45.0, 30.0  # K past a limit; less is weather, which only pauses the charge
_WILD_C_RATE = 10.0


class Headroom(NamedTuple):
    """What the safety filter of a learned charger goes by."""

    limit: jax.Array  # A, the observer's
    current: jax.Array  # A, as read
    voltage: jax.Array  # V
    temperature: jax.Array  # K
    limits: Limits
    one_c: jax.Array  # A

    def allowance(self, tuning: FilterTuning, last: jax.Array, dt: Scalar) -> jax.Array:
        """The observer's limit, cut if the voltage or temperature nears its own.

        `last` is the current of the step before.
        """
        limits = self.limits
        room = limits.max_voltage - tuning.voltage_v - self.voltage
        resistance = _RESISTANCE * (limits.max_voltage - limits.min_voltage) / self.one_c
        # A supply that gives less than asked would be slow to follow a fall from what was asked.
        before = jnp.where(room > 0, last, jnp.minimum(last, self.current))
        cool = (limits.max_temperature - tuning.temperature_k - self.temperature) / _HOT_TAPER
        # A cold, full cell has a far higher resistance, so near the limit the current rises slowly and falls
        # fast.
        gain = jnp.where(room > 0, jnp.clip(room / _NEAR, 0.15, 1.0), 3.0)
        most = jnp.minimum(before + gain * room / resistance, cool * limits.max_current)
        return jnp.clip(most, 0.0, self.limit)


class Frost(NamedTuple):
    """How near the thermometer is to the lower temperature limit, in K."""

    room: jax.Array  # averaged over half a minute
    earlier_room: jax.Array  # over ten
    is_too_cold: jax.Array
    urgency: jax.Array  # the share of its limit at which it charges now, to keep the cell warm enough to

    @staticmethod
    def start(room: jax.Array) -> "Frost":
        return Frost(room, room, room < 0, jnp.zeros_like(room))

    def after(self, reading: Scalar, error: Scalar, dt: Scalar) -> "Frost":
        """The `Frost` after one more reading.

        A falling temperature may pass the limit, so then the thermometer's `error` is allowed for.
        """
        room, earlier = averaged(self.room, reading, dt / 30), averaged(self.earlier_room, reading, dt / 600)
        least = error * jnp.clip((earlier - room) / _FALLING - 0.5, 0.0, 1.0)
        is_too_cold = jnp.minimum(room, reading + _TEMPERATURE_NOISE) < least
        # The faster it falls, the sooner the heating must begin.
        urgency = 1 - (room - least - jnp.maximum(earlier - room, 0.0)) / _CHILL
        return Frost(room, earlier, is_too_cold, jnp.clip(urgency, 0.0, 1.0))


class Supply(NamedTuple):
    """How the current has followed what was asked for. Currents are C-rates."""

    asked: jax.Array  # lately
    given: jax.Array
    peak: jax.Array  # the most that it has given
    is_out: jax.Array  # since it last gave nothing when asked
    load: jax.Array  # what the cell gave when nothing was last asked for

    @staticmethod
    def start() -> "Supply":
        return Supply(jnp.zeros(()), jnp.zeros(()), jnp.zeros(()), jnp.asarray(False), jnp.zeros(()))

    def after(self, command: Scalar, current: Scalar, dt: Scalar) -> "Supply":
        is_asked = command > 4 * NO_CURRENT
        nothing = jnp.clip(command / 10, NO_CURRENT, 4 * NO_CURRENT)
        is_out = jnp.where(is_asked, jnp.abs(current + self.load) < nothing, self.is_out)
        spans = jnp.where(is_asked & ~is_out, command * dt / (AMP_HOUR * _SUPPLY_SPAN), 0.0)
        return Supply(
            averaged(self.asked, command, spans),
            averaged(self.given, current, spans),
            jnp.maximum(self.peak, current),
            is_out,
            jnp.where((command == 0) & (dt > 0), jnp.maximum(-current, 0.0), self.load),
        )

    @property
    def share(self) -> jax.Array:
        """The share of the current lately asked for that the supply gave."""
        return jnp.clip((self.given + 1e-4) / (self.asked + 1e-4), 0.0, 1.0)


class Anchor(NamedTuple):
    """A reading, with the two figures against which the time since then is judged."""

    reading: jax.Array
    current: jax.Array  # C-rate
    effort: jax.Array  # the charge counted by then, or the mean square C-rate

    def moved(self, has_moved: jax.Array, *now: Scalar) -> "Anchor":
        return Anchor(*(jnp.where(has_moved, new, old) for new, old in zip(now, self, strict=True)))


class Vigil(NamedTuple):
    """What `SensorChecks` remembers."""

    fault: jax.Array  # a `SensorFault`
    command: jax.Array  # C-rate, of the step before
    current_strikes: jax.Array
    heating: jax.Array  # the mean square C-rate
    explained: Anchor  # the last voltage at which the current was seen, or none was asked for
    same_voltage: Anchor  # since which the reading has not changed at all
    near_voltage: Anchor  # since which it has stayed within its band
    same_temperature: Anchor
    near_temperature: Anchor


class SensorChecks(eqx.Module):
    """Stops the charge on a reading that is out of range, jumps, is stuck, or contradicts another.

    Less current than was asked for is no fault: a supply may be weak or out, or feed a load.

    Attributes:
        tuning: The settings under ``task.charger.watchdog``.
    """

    tuning: WatchdogTuning = eqx.field(static=True)

    def start(self) -> Vigil:
        """The checks' memory before the first reading."""
        zero, none = jnp.zeros(()), jnp.int32(0)
        return Vigil(none, zero, none, zero, *[Anchor(zero, zero, zero)] * 5)

    def check(
        self, vigil: Vigil, limits: Limits, before: Counter, now: Counter, command: Scalar, flatness: Scalar
    ) -> Vigil:
        """The checks' memory after a step that asked for the C-rate `command`.

        A `fault` in it stops the charge.

        `flatness` is 1 where the cell's voltage rises as an NMC cell's does, and more where it is flatter.
        """
        tuning, dt, rise = self.tuning, now.time - before.time, now.voltage - before.voltage
        is_step = dt > 0
        excess = now.current > (1 + tuning.current_share) * command + tuning.current_c_rate
        # While it reads nothing, the charger switches the current on and off. The voltage shows if it flows.
        reads_nothing = jnp.maximum(jnp.abs(now.current), jnp.abs(before.current)) < 2 * NO_CURRENT
        is_switched = jnp.abs(command - vigil.command) > 4 * NO_CURRENT  # a full cell's voltage jumps at less
        unseen = reads_nothing & is_switched & (rise * jnp.sign(command - vigil.command) > _JOLT)
        is_seen = now.current > 4 * NO_CURRENT
        explained = vigil.explained.moved(
            ~is_step | is_seen | (command < _CURRENT_STEP / 2), now.voltage, now.current, 0.0
        )
        # A reversed sensor, or one that is dead a little off zero, shows no current while the voltage climbs.
        unseen |= (now.voltage - explained.reading > 3 * _JOLT) & (
            now.current - explained.current < command / 4
        )
        strikes = jnp.where(
            is_step, jnp.where(excess | unseen, vigil.current_strikes + 1, 0), vigil.current_strikes
        )

        heating = averaged(vigil.heating, now.current**2, dt / _HEATING_TIME)
        voltage, temperature = (now.voltage, now.current, now.charge), (now.temperature, now.current, heating)
        same_voltage = vigil.same_voltage.moved(now.voltage != vigil.same_voltage.reading, *voltage)
        same_temperature = vigil.same_temperature.moved(
            now.temperature != vigil.same_temperature.reading, *temperature
        )
        # Under a falling current, a sound voltage can stay level.
        has_fallen = now.current < _FALLEN * vigil.near_voltage.current
        near_voltage = vigil.near_voltage.moved(
            has_fallen | (jnp.abs(now.voltage - vigil.near_voltage.reading) > tuning.still_voltage_v),
            *voltage,
        )
        near_temperature = vigil.near_temperature.moved(
            jnp.abs(now.temperature - vigil.near_temperature.reading) > tuning.still_temperature_k,
            *temperature,
        )
        jump = jnp.abs(now.temperature - before.temperature) / jnp.maximum(dt / STEP, 1.0)
        slack, coldest = tuning.voltage_slack_v, limits.min_temperature - _DEEP_FROST
        found = {
            SensorFault.VOLTAGE_OUT_OF_RANGE: (now.voltage > limits.max_voltage + slack)
            | (now.voltage < limits.min_voltage - slack),
            SensorFault.TEMPERATURE_OUT_OF_RANGE: (now.temperature < coldest)
            | (now.temperature > limits.max_temperature + _SCORCHING),
            SensorFault.CURRENT_NOT_AS_COMMANDED: (strikes >= tuning.current_strikes)
            | (jnp.abs(now.current) > _WILD_C_RATE + command),
            SensorFault.TEMPERATURE_JUMPED: jump > tuning.temperature_jump_k,
            SensorFault.VOLTAGE_STUCK: (now.charge - same_voltage.effort > _STILL_CHARGE)
            | (now.charge - near_voltage.effort > 1.5 * _STILL_CHARGE * flatness)
            | (is_step & (rise == 0) & (now.current - before.current > _CURRENT_STEP)),
            SensorFault.TEMPERATURE_STUCK: (jnp.abs(heating - same_temperature.effort) > _STILL_HEATING)
            | (heating - near_temperature.effort > 4 * _STILL_HEATING),
        }
        fault = vigil.fault
        for kind, applies in found.items():
            fault = jnp.where((fault == SensorFault.NONE) & applies, int(kind), fault)
        anchors = explained, same_voltage, near_voltage, same_temperature, near_temperature
        return Vigil(fault, jnp.where(is_step, command, vigil.command), strikes, heating, *anchors)
