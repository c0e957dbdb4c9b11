"""A differentiable lithium-ion cell, and the charge that ages it least."""

from spmet_jax.cells import load_cell
from spmet_jax.cells.ageing import Ageing, age, sample_ageing, typical_ageing
from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import capacity, equilibrium
from spmet_jax.physics.reading import Fault, Reading, observe
from spmet_jax.physics.state import State
from spmet_jax.solver.rollout import Trace, simulate
from spmet_jax.solver.stepping import ReferenceSolver, step

__all__ = [
    "Ageing",
    "Cell",
    "Fault",
    "InputError",
    "ModelWarning",
    "Reading",
    "ReferenceSolver",
    "State",
    "Trace",
    "age",
    "capacity",
    "equilibrium",
    "load_cell",
    "observe",
    "sample_ageing",
    "simulate",
    "step",
    "typical_ageing",
]
