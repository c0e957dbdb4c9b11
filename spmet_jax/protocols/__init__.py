"""Experiments as a cycler runs them: stages of current, voltage, power or rest, each until a stop."""

from spmet_jax.protocols.adaptive import solve
from spmet_jax.protocols.cycles import Cycles
from spmet_jax.protocols.cycling import cycle
from spmet_jax.protocols.fixed import run
from spmet_jax.protocols.stages import (
    Stage,
    Stop,
    above,
    after,
    below,
    constant_anode_potential,
    constant_current,
    constant_power,
    constant_voltage,
    profile,
    rest,
)
from spmet_jax.protocols.text import parse
from spmet_jax.protocols.trace import Ending, ProtocolTrace
from spmet_jax.solver.model_step import ModelStep, term

__all__ = [
    "Cycles",
    "Ending",
    "ModelStep",
    "ProtocolTrace",
    "Stage",
    "Stop",
    "above",
    "after",
    "below",
    "constant_anode_potential",
    "constant_current",
    "constant_power",
    "constant_voltage",
    "cycle",
    "parse",
    "profile",
    "rest",
    "run",
    "solve",
    "term",
]
