"""A policy as C99. The template follows `control.learned` and `control.loop`, and takes their constants."""

import re
import textwrap
import zlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from spmet_agents import controller
from spmet_agents.firmware.rendering import number, plain, render
from spmet_agents.firmware.vectors import TOLERANCE, record_scenes
from spmet_agents.policy import Policy
from spmet_jax.charging.request import MAX_DEADLINE, STEP
from spmet_jax.control import loop
from spmet_jax.control.learned import charger as learned_charger
from spmet_jax.control.learned import checks, counter, decisions, observer
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.learned.network import MLP
from spmet_jax.control.learned.timer import Timer
from spmet_jax.control.safety_filter import SafetyFilter
from spmet_jax.control.scenario import HINT_DEVIATION
from spmet_jax.control.status import Notice, SensorFault
from spmet_jax.errors import InputError
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.reading import VALID_TEMPERATURES
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS


class Network(NamedTuple):
    sizes: list[int]
    activation: str
    weights: np.ndarray  # layer by layer, a row for each output: its bias, then its factors

    @classmethod
    def of(cls, kernels: Sequence[Any], biases: Sequence[Any], activation: str = "SMOOTH") -> "Network":
        rows = [np.vstack([bias, kernel]).T.ravel() for kernel, bias in zip(kernels, biases, strict=True)]
        return cls([len(kernels[0]), *map(len, biases)], activation, np.concatenate(rows))


def c_source(policy: Policy, stem: str = "charger") -> dict[str, str]:
    """The charger and its header, by their file names."""
    charger, networks = _exportable(policy), _networks(policy)
    cell = plain(policy.cell.provenance.name)
    values: dict[str, Any] = {
        "cell": cell,
        "cell_id": hex(zlib.crc32(f"{cell} {float(policy.cell.nominal_capacity):.4g}".encode())),
        "stem": checked_stem(stem),
        "scope": _scope(charger),
        "period": f"{STEP * loop.period_steps(charger):g}",
        "decides_every_period": charger.task.decision_interval is not None,
        "faults": list(SensorFault),
        "notices": list(Notice),
        "unknowns": len(observer.UNKNOWNS),
        "memory": observer.MEMORY,
        "networks": networks,
        "widest": max(max(each.sizes) for each in networks.values()),
        "deepest": max(len(each.sizes) for each in networks.values()) - 1,
        "tables": {
            "edges": charger.learned.observer.edges,
            "typical": observer.TYPICAL,
            "spread": observer.SPREAD,
            "usual_health": observer.USUAL_HEALTH,
            "health_range": controller.HEALTH_RANGE,
            "gauge_range": controller.GAUGE_RANGE,
            "kelvin_range": VALID_TEMPERATURES,
        },
    }
    used = set(re.findall(r"\b[A-Z][A-Z_]+\b", render("charger.c", constants={}, **values)))
    constants = {
        group: {
            name: each if type(each) is int else number(each) for name, each in known.items() if name in used
        }
        for group, known in _constants(charger).items()
    }
    return {
        f"{stem}.c": render("charger.c", constants=constants, **values),
        f"{stem}.h": render("charger.h", **values),
    }


def c_self_test(policy: Policy, stem: str = "charger") -> dict[str, str]:
    """The test vectors, with the function that runs them, by their file name."""
    tolerance = number(TOLERANCE * _exportable(policy).one_c)
    text = render("self_test.c", stem=checked_stem(stem), scenes=record_scenes(policy), tolerance=tolerance)
    return {f"{stem}_test.c": text}


def checked_stem(stem: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]*", stem):
        raise InputError(
            f"The name {stem!r} cannot stand in an #include. Use only A to Z, digits, '_', '-' and '.'."
        )
    return stem


def _exportable(policy: Policy) -> LearnedCharger:
    charger, again = policy.charger, "Export it as .jax, or train a new one with spmet train."
    if type(charger) is not LearnedCharger:
        cause = (
            "needs the true SOC" if charger.task.is_handed_soc else "runs a cell model, or code of your own"
        )
        raise InputError(f"This policy's charger {cause}, so it cannot be written as C. {again}")
    if policy.actor.hidden_sizes is None:
        raise InputError(f"This policy's actor is a network of your own, which has no form in C. {again}")
    parts = charger.filter, charger.watchdog, charger.learned.observer, charger.learned.timer
    if (
        tuple(map(type, parts)) != (SafetyFilter, checks.SensorChecks, observer.Observer, Timer)
        or not charger.cuts_back
    ):
        raise InputError(
            f"A part of this policy's charger, such as its safety filter, is off or replaced. {again}"
        )
    if charger.calibration is None:
        raise InputError("This policy's margin was never calibrated. Let its training finish.")
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((charger.learned, policy.actor))):
        raise InputError("This policy has weights that are not finite. Train it again.")
    return charger


def _networks(policy: Policy) -> dict[str, Network]:
    learned, body = _exportable(policy).learned, policy.actor.body
    parts = vars(learned.observer) | {"timer": learned.timer.network}
    layers = [*body.hidden, body.last]
    actor = Network.of([each.kernel[...] for each in layers], [each.bias[...] for each in layers], "RELU")
    own = {
        name: Network.of(each.kernels, each.biases) for name, each in parts.items() if isinstance(each, MLP)
    }
    return own | {"actor": actor}


def _constants(charger: LearnedCharger) -> dict[str, dict[str, Any]]:
    def of(module: ModuleType) -> dict[str, Any]:
        numbers = {name: each for name, each in vars(module).items() if type(each) in (int, float)}
        return {name.lstrip("_"): each for name, each in numbers.items() if name not in shared}

    def upper(values: dict[str, Any]) -> dict[str, Any]:
        return {name.upper(): each for name, each in values.items()}

    assert charger.filter is not None
    assert charger.watchdog is not None
    shared = {"AMP_HOUR": AMP_HOUR, "ROOM_TEMPERATURE": ROOM_TEMPERATURE, "STEP": STEP}
    limits = {name: float(each) for name, each in vars(charger.cell.limits).items()}
    return {
        "The cell: its capacity in C, and its limits in A, V and K": {
            "FRESH_CAPACITY": charger.fresh_capacity
        }
        | upper(limits),
        "The margins": {
            "CAUTION": charger.learned.caution,
            "UNFAMILIAR_SURPRISE": charger.learned.most_surprise,
            "VOLTAGE_MARGIN_V": charger.filter.tuning.voltage_v,
            "TEMPERATURE_MARGIN_K": charger.filter.tuning.temperature_k,
            "THERMOMETER_ERROR_K": charger.task.sensors.temperature_offset_k,
        },
        "Units, and times in s": shared
        | {
            "UPDATE_PERIOD": STEP * loop.period_steps(charger),
            "DECISIONS": charger.task.decisions,
            "MAX_DEADLINE": MAX_DEADLINE,
        },
        "The observer": of(observer) | of(counter) | {"HINT_DEVIATION": HINT_DEVIATION},
        "The checks on the readings": of(checks) | upper(charger.watchdog.tuning.model_dump()),
        "The choice of current": of(decisions) | of(loop) | of(learned_charger),
    }


def _scope(charger: LearnedCharger) -> list[str]:
    """Lines that state the ranges for which the charger was calibrated, and with what result."""

    def span(ends: Sequence[Any], scale: float, unit: str, zero: float = 0.0) -> str:
        return " to ".join(f"{round((float(each) - zero) * scale, 2):zg}" for each in ends) + unit

    ranges, limits = charger.task.ranges, charger.cell.limits
    rows = {
        "Capacity when new": span([charger.fresh_capacity], 1 / AMP_HOUR, " Ah"),
        "Health": span(ranges.health, 100, "%"),
        "Ambient": span(ranges.ambient, 1, " degC", ZERO_CELSIUS),
        "SOC at the start": span(ranges.start_soc, 100, "%"),
        "Target": span(ranges.target_soc, 100, "%"),
        "Deadline": span(ranges.deadline, 1 / 3600, " h"),
        "Limits": f"{float(limits.max_current):.3g} A, {float(limits.max_voltage):.3g} V, "
        + span([limits.min_temperature, limits.max_temperature], 1, " degC", ZERO_CELSIUS),
    }
    table = [f"    {name + ':':<19}{value}" for name, value in rows.items()]
    return [
        "It was calibrated for these cells and requests, and no others:",
        *table,
        *textwrap.wrap(str(charger.calibration), 100),
    ]
