"""A policy behind a plain Python interface, for a loop that the user runs."""

import math
import warnings
from collections.abc import Callable

import jax

from spmet_agents.estimate_file import CellEstimate
from spmet_agents.networks import Actor
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request, Reserve
from spmet_jax.control import loop
from spmet_jax.control.charger import Charger
from spmet_jax.control.estimate import Gaussian, StateEstimate
from spmet_jax.control.scenario import HINT_DEVIATION
from spmet_jax.control.sensors import NO_GAUGE, Measurement
from spmet_jax.control.status import Notice, SensorFault
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.physics.reading import VALID_TEMPERATURES

GAUGE_RANGE = (-0.25, 1.25)
HEALTH_RANGE = (0.3, 1.25)
_ADVICE = {
    SensorFault.CURRENT_NOT_AS_COMMANDED: "Check the sensor, and that current is positive on charge.",
    SensorFault.TEMPERATURE_STUCK: "Check the sensor. A simulated cell must not be isothermal.",
}
_WARNINGS = {
    Notice.TOO_COLD: "The cell is too cold to charge. No current is given until it warms.",
    Notice.UNFAMILIAR_READINGS: "The readings are unlike any that the policy was trained on, so it charges "
    "gently from here. Check that the cell is of its type, and check the sensors.",
}


class Controller:
    """Measurements in, current out, about once a period.

    Attributes:
        period: The time between calls of `step`, which is 5 s unless a call says otherwise.
    """

    period = STEP

    def __init__(
        self,
        charger: Charger,
        actor: Actor,
        request: Request,
        check_start: Callable[[float, float, float], None],
        earlier: CellEstimate | None = None,
        health: float | None = None,
    ) -> None:
        if not 0 < request.deadline <= MAX_DEADLINE:
            raise InputError(f"deadline={request.deadline} is not between 0 and 24 h. Give it in seconds.")
        if not 0 <= request.target_soc <= 1:
            raise InputError(f"target_soc={request.target_soc} is not between 0 and 1. Give 80% as 0.8.")
        _check_reserve(request)
        self._charger, self._actor = jax.device_put((charger, actor))
        self._request, self._check_start = request, check_start
        self._earlier = self._hint(earlier, health)
        self._memory: loop.Memory | None = None
        self._next_call = self._time = 0.0
        self._fault, self._notice, self._warned = SensorFault.NONE, Notice.NONE, set[object]()

    @property
    def time_left(self) -> float:
        """Seconds to the deadline from the next call of `step`, if that comes as the last one did."""
        return max(float(self._request.deadline) - self._next_call, 0.0)

    @property
    def notice(self) -> str | None:
        """Why the controller holds back although its sensors work, or None.

        It is "too cold", "too hot", "no supply" or "unfamiliar readings". Only the last is for good.
        """
        return self._notice.description if self._notice else None

    @property
    def fault(self) -> str | None:
        """Why the controller has stopped, such as "voltage stuck"; or None.

        It warns once, and gives no more current.
        """
        return self._fault.description if self._fault else None

    @property
    def filtered_steps(self) -> int:
        """The steps so far in which the safety filter has cut the current back."""
        return 0 if self._memory is None else int(self._memory.filtered_steps)

    @property
    def estimate(self) -> CellEstimate:
        """What the controller has learned of the cell, as a `CellEstimate`. It does not rest on a gauge."""
        self._check_estimates()
        if self._memory is None:
            raise InputError("There is no estimate before the first reading. Call step first.")
        if self._fault:
            raise InputError(f"There is no estimate, as a sensor has failed: {self.fault}.")
        return CellEstimate.of(self._charger, _estimate(self._charger, self._memory))

    def step(
        self,
        *,
        current: float,
        voltage: float,
        temperature: float,
        soc: float | None = None,
        elapsed: float | None = None,
    ) -> float:
        """Take the readings at the end of one period, and give the current for the next.

        The first call compiles, and so is slow. A dead sensor stops the charge: see `fault`.

        Args:
            current: In A, positive on charge.
            voltage: In V.
            temperature: Of the can, in K.
            soc: A gauge's, if there is one. The charge then ends where that reads the target, but no limit
                rests on it. A policy that was trained on the true SOC needs it.
            elapsed: Seconds since the last call; by default 5. The margins hold for up to 30, and a longer
                gap is warned of. The first call ignores it.

        Returns:
            The current to apply, in A.

        Raises:
            InputError: If a reading is not finite, a temperature is not in kelvin, or an SOC is in percent.
                The controller stays as it was. Apply no current then.

        Example:
            >>> from spmet_agents import load_policy
            >>> controller = load_policy().controller(deadline=5400.0)
            >>> amperes = controller.step(current=0.0, voltage=3.4, temperature=298.15)  # doctest: +SKIP
        """
        now = self._checked(soc, float(current), float(voltage), float(temperature))
        is_first, seconds = self._memory is None, STEP if elapsed is None else float(elapsed)
        if not 0 <= seconds <= MAX_DEADLINE:
            raise InputError(
                f"elapsed={elapsed} is not between 0 and 24 h. Give the seconds since the last call."
            )
        memory = _begin(self._charger, self._request, now, self._earlier) if is_first else self._memory
        passed = 0.0 if is_first else seconds
        memory, applied, fault, notice = _advance(self._charger, self._actor, memory, now, passed)
        if is_first and not fault:
            start = (now.soc, 0.0) if soc is not None else self._estimated_start(memory)
            self._check_start(float(start[0]), float(temperature), start[1])
        if passed > 1.2 * (longest := STEP * loop.period_steps(self._charger)):
            self._warn_once("gap", f"Calls over {longest:g} s apart can let the cell pass its limits.")
        self._memory, self._time, self._notice = memory, self._time + passed, Notice(int(notice))
        self._next_call = self._time + (passed if 0 < passed <= longest else STEP)
        if self._notice in _WARNINGS and not fault:
            self._warn_once(self._notice, _WARNINGS[self._notice])
        if fault and not self._fault:
            self._fault = SensorFault(int(fault))
            advice = _ADVICE.get(self._fault, "Check the sensors and the cell.")
            message = f"Sensor fault: {self.fault}. No more current is given. {advice}"
            warnings.warn(message, ModelWarning, stacklevel=2)
        return float(applied)

    def _checked(self, soc: float | None, current: float, voltage: float, temperature: float) -> Measurement:
        now = Measurement(NO_GAUGE if soc is None else float(soc), current, voltage, temperature)
        if soc is None and self._charger.task.is_handed_soc:
            raise InputError(
                "This policy was trained on the true SOC, and needs it. Give soc=, or train a new one."
            )
        if not all(map(math.isfinite, now if soc is not None else now[1:])):
            raise InputError(f"{now} is not finite. Check the sensors, and apply no current meanwhile.")
        if not VALID_TEMPERATURES[0] <= temperature <= VALID_TEMPERATURES[1]:
            raise InputError(
                f"temperature={temperature} is out of range. Give it in kelvin: 25 °C is 298.15. If the "
                "sensor has failed, apply no current."
            )
        if soc is not None and not GAUGE_RANGE[0] <= soc <= GAUGE_RANGE[1]:
            raise InputError(f"soc={soc} is out of range. Give it as a fraction: 80% is 0.8.")
        return now

    def _hint(self, earlier: CellEstimate | None, health: float | None) -> Gaussian | None:
        if health is not None and not HEALTH_RANGE[0] <= health <= HEALTH_RANGE[1]:
            raise InputError(f"health={health} is out of range. Give it as a fraction: 90% is 0.9.")
        if earlier is not None:
            self._check_estimates()
            hint = earlier.unknowns_for(self._charger)
        elif health is not None:
            hint = self._charger.from_health(float(health), HINT_DEVIATION)
        else:
            return None
        if hint is None:
            message = "This policy's charger cannot use that health or estimate, so it starts without."
            warnings.warn(message, ModelWarning, stacklevel=4)
        return hint

    def _warn_once(self, subject: object, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warnings.warn(message, ModelWarning, stacklevel=3)

    def _estimated_start(self, memory: loop.Memory) -> tuple[float, float]:
        """The SOC, and by how much it may be off."""
        estimate = _estimate(self._charger, memory)
        return float(estimate.soc), 3 * float(estimate.soc_std)

    def _check_estimates(self) -> None:
        if not self._charger.unknowns:
            raise InputError(
                "This policy was trained on the true SOC, and has no estimator. Train a new one."
            )


def _check_reserve(request: Request) -> None:
    if (reserve := request.reserve) is None:
        return
    if not isinstance(reserve, Reserve):
        raise InputError(f"reserve={reserve!r} is not a Reserve. Give one such as Reserve(soc=0.5, by=3600).")
    if not 0 <= reserve.soc <= request.target_soc:
        raise InputError(
            f"The reserve's soc={reserve.soc} is not between 0 and the target, {request.target_soc}. "
            "Give 50% as 0.5."
        )
    if not 0 < reserve.by <= request.deadline:
        raise InputError(
            f"The reserve's by={reserve.by} is not between 0 and the deadline, {request.deadline}. "
            "Give it in seconds from now."
        )


_begin = jax.jit(loop.begin)


@jax.jit
def _estimate(charger: Charger, memory: loop.Memory) -> StateEstimate:
    estimate = charger.estimate(memory.charger)
    assert estimate is not None
    return estimate


@jax.jit
def _advance(
    charger: Charger, actor: Actor, memory: loop.Memory, now: Measurement, elapsed: float
) -> tuple[loop.Memory, jax.Array, jax.Array, jax.Array]:
    memory, current = loop.advance(charger, loop.by_network(charger, actor), memory, now, elapsed)
    return memory, current, charger.fault(memory.charger), charger.notice(memory.charger)
