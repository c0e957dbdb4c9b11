"""A policy behind a plain Python interface, for a loop that the user runs."""

import math
import warnings
from collections.abc import Callable

import jax

from spmet_agents.estimate_file import CellEstimate
from spmet_agents.networks import Actor
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request
from spmet_jax.control import loop
from spmet_jax.control.charger import Charger
from spmet_jax.control.estimating.charger import EstimatingCharger
from spmet_jax.control.estimating.mixture import Gaussian
from spmet_jax.control.estimating.watchdog import SensorFault
from spmet_jax.control.sensors import NO_GAUGE, Measurement
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.physics.reading import VALID_TEMPERATURES

GAUGE_RANGE = (-0.25, 1.25)


class Controller:
    """Measurements in, current out, once a period. Start it on a cell that has rested for half an hour.

    Attributes:
        period: The time between calls of `step`, which is 5 s.
    """

    period = STEP

    def __init__(
        self,
        charger: Charger,
        actor: Actor,
        request: Request,
        earlier: CellEstimate | None,
        check_start: Callable[[float, float, float], None],
    ) -> None:
        if not 0 < request.deadline <= MAX_DEADLINE:
            raise InputError(f"deadline={request.deadline} is not between 0 and 24 h. Give it in seconds.")
        if not 0 <= request.target_soc <= 1:
            raise InputError(f"target_soc={request.target_soc} is not between 0 and 1. Give 80% as 0.8.")
        self._charger, self._actor = jax.device_put((charger, actor))
        self._request, self._check_start = request, check_start
        self._earlier = None if earlier is None else earlier.unknowns_for(self._estimating().cell)
        self._memory: loop.Memory | None = None
        self._steps = 0
        self._fault = SensorFault.NONE

    @property
    def time_left(self) -> float:
        """Seconds from the next call of `step` to the deadline."""
        return max(float(self._request.deadline) - self._steps * STEP, 0.0)

    @property
    def fault(self) -> str | None:
        """Why it has stopped, such as "voltage stuck"; or None. It warns once, and gives no more current."""
        return self._fault.description if self._fault else None

    @property
    def filtered_steps(self) -> int:
        """The steps so far in which the safety filter has cut the current back."""
        return 0 if self._memory is None else int(self._memory.filtered_steps)

    @property
    def estimate(self) -> CellEstimate:
        """What it has learned of the cell, as a `CellEstimate`. It does not rest on a gauge."""
        charger = self._estimating()
        if self._memory is None:
            raise InputError("There is no estimate before the first reading. Call step first.")
        if self._fault:
            raise InputError(f"There is no estimate, as a sensor has failed: {self.fault}.")
        return CellEstimate.of(charger.cell, charger.estimator.estimate(self._memory.charger.posterior))

    def step(self, *, current: float, voltage: float, temperature: float, soc: float | None = None) -> float:
        """Take the readings at the end of one period, and give the current for the next.

        The first call compiles, and so is slow. A dead sensor stops the charge: see `fault`.

        Args:
            current: In A, positive on charge.
            voltage: In V.
            temperature: Of the can, in K.
            soc: A gauge's, if there is one. The charge then ends where that reads the target, but no limit
                rests on it. A policy that was trained on the true SOC needs it.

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
        is_first = self._memory is None
        memory = _begin(self._charger, self._request, now, self._earlier) if is_first else self._memory
        memory, applied, fault = _advance(self._charger, self._actor, memory, now)
        if is_first and not fault:
            start = (now.soc, 0.0) if soc is not None else self._estimated_start(memory)
            self._check_start(float(start[0]), float(temperature), start[1])
        self._memory, self._steps = memory, self._steps + 1
        if fault and not self._fault:
            self._fault = SensorFault(int(fault))
            message = f"Sensor fault: {self.fault}. No more current is given. Check the sensors and the cell."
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

    def _estimated_start(self, memory: loop.Memory) -> tuple[float, float]:
        """The SOC, and by how much it may be off."""
        estimate = self._estimating().estimator.estimate(memory.charger.posterior)
        return float(estimate.soc), 3 * float(estimate.soc_std)

    def _estimating(self) -> EstimatingCharger:
        if not isinstance(self._charger, EstimatingCharger):
            raise InputError(
                "This policy was trained on the true SOC, and has no estimator. Train a new one."
            )
        return self._charger


@jax.jit
def _begin(charger: Charger, request: Request, first: Measurement, earlier: Gaussian | None) -> loop.Memory:
    if isinstance(charger, EstimatingCharger):
        return loop.begin(request, charger.start(first, earlier))
    return loop.begin(request, charger.start(first))


@jax.jit
def _advance(
    charger: Charger, actor: Actor, memory: loop.Memory, now: Measurement
) -> tuple[loop.Memory, jax.Array, jax.Array]:
    memory, current = loop.advance(charger, actor, memory, now)
    return memory, current, charger.fault(memory.charger)
