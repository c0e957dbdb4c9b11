"""The cells and currents on which the simulator is checked."""

import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

import spmet_jax as sj
from spmet_jax.physics.cell import Mesh
from spmet_jax.physics.curves import Expression, Table
from spmet_jax.units import AMP_HOUR, ZERO_CELSIUS

CELLS = ("lgm50", "lco")
CELSIUS = (0, 25, 45)
PROFILES = ("charge", "discharge", "pulses", "random")
STEPS = 720  # every run is padded to this, so that each cell is compiled once
COARSE = Mesh(anode=2, separator=1, cathode=2, modes=2, shells=4)  # compiles fast

brief_jit = functools.partial(
    jax.jit, compiler_options={"xla_backend_optimization_level": 0, "xla_disable_hlo_passes": "fusion"}
)
"""For functions that take far longer to compile than to run."""

_simulate_briefly = brief_jit(sj.simulate)


class Case(NamedTuple):
    state: sj.State
    current: np.ndarray  # A
    dt: np.ndarray  # s


def one_c(cell: sj.Cell) -> float:
    return float(cell.nominal_capacity) / AMP_HOUR


def run(cell: sj.Cell, state: sj.State, current: Any, dt: Any = 5.0) -> sj.Trace:
    """`simulate` for up to `STEPS` steps, as NumPy arrays and without warnings.

    float32, which is what users run, is compiled as they compile it.
    """
    count = len(current)
    simulate = _simulate_briefly if np.asarray(state.time).dtype == np.float64 else sj.simulate
    padded = (np.pad(np.broadcast_to(values, count), (0, STEPS - count)) for values in (current, dt))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.ModelWarning)
        trace = simulate(cell, state, *(values.astype(float) for values in padded))
    readings = jax.tree.map(
        lambda leaf: np.asarray(leaf)[:count], dataclasses.replace(trace, final_state=None)
    )
    return dataclasses.replace(readings, final_state=trace.final_state)


def case(cell: sj.Cell, profile: str, rate: float, celsius: float) -> Case:
    """Up to an hour in 5 s steps, with peaks of `rate` C. "rest" is ten hours at SOC 0.9.

    A charge or discharge moves 80% of the capacity if it can, and a rest fills the hour. A run rests
    from where it reaches a voltage limit, and ends where it would leave the model's valid range.
    """
    seconds, random = 5.0 * np.arange(STEPS), np.random.default_rng(0)
    moving = seconds < 0.8 * 3600 / rate
    soc, shape = {
        "rest": (0.9, np.zeros(STEPS)),
        "charge": (0.07, 1.0 * moving),
        "discharge": (0.95, -1.0 * moving),
        "pulses": (0.5, np.tile(np.repeat([-1.0, 0.0, 1.0, 0.0], [2, 8, 6, 8]), 8)),
        "random": (0.5, np.repeat(random.uniform(-1, 1, 50), random.integers(1, 13, 50))),
    }[profile]
    state = sj.equilibrium(cell, soc=soc, temperature=ZERO_CELSIUS + celsius)
    current, dt = rate * one_c(cell) * shape, np.full(len(shape), 50.0 if profile == "rest" else 5.0)
    voltage = run(cell, state, current, dt).voltage
    current *= np.cumprod((cell.limits.min_voltage < voltage) & (voltage < cell.limits.max_voltage))
    valid = run(cell, state, current, dt).fault == sj.Fault.NONE
    return Case(state, current[valid], dt[valid])


def every_feature() -> sj.Cell:
    """An aged LG M50 in which nothing is left at zero: a table, a varying diffusivity, entropic heat."""
    cell = sj.age(sj.load_cell("lgm50"), sj.Ageing(40e-9, 0.08, 0.05, 0.03, 0.9, 0.9, 1.2, 0.8))
    anode = dataclasses.replace(
        cell.anode,
        diffusivity_shape=Expression("0.25 + 4 * exp(-6 * x)"),
        entropic_change=Table(np.array([0.05, 0.95]), np.array([3e-4, -2e-4])),  # type: ignore[arg-type]
        film_resistance=2e-3,
        transport_efficiency=0.16,
    )
    cathode = dataclasses.replace(
        cell.cathode, entropic_change=Expression("2e-4 * (x - 0.7)"), film_resistance=1e-3
    )
    plating = dataclasses.replace(cell.mechanisms["plating"], activation_energy=2e4)  # type: ignore[call-arg]
    return dataclasses.replace(
        cell,
        anode=anode,
        cathode=cathode,
        electrolyte=dataclasses.replace(cell.electrolyte, diffusivity_scale=1.2, conductivity_scale=0.9),
        mechanisms=cell.mechanisms | {"plating": plating},
        contact_resistance=2e-3,
    )


def scale_mechanisms(cell: sj.Cell, *, sei: float = 1.0, plating: float = 1.0) -> sj.Cell:
    """The cell with faster or slower ageing. It compiles to the same function."""
    cell = sj.age(cell, sj.Ageing(sei_rate=sei, sei_diffusivity=sei or 1.0))
    law: Any = cell.mechanisms["plating"]
    law = dataclasses.replace(law, exchange_current=plating * law.exchange_current)
    return dataclasses.replace(cell, mechanisms=cell.mechanisms | {"plating": law})
