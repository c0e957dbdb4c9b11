"""The cells that a task covers."""

import jax
import jax.numpy as jnp

from spmet_jax.cells.ageing import Ageing, age, sample_ageing
from spmet_jax.cells.mixed_ageing import sample_mixed_ageing
from spmet_jax.cells.variation import Variation, sample_variation, vary
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.constants import Scalar


def individual(rated: Cell, ageing: Ageing, variation: Variation | None) -> Cell:
    return age(rated if variation is None else vary(rated, variation), ageing)


def draw_cell(cell: Cell, task: Task, key: jax.Array, health: Scalar) -> tuple[Ageing, Variation | None]:
    """How one cell of that health has aged and, unless all are made alike, how it was made."""
    if not task.ranges.aged:
        return jax.tree.map(jnp.asarray, Ageing()), None
    spread = task.spread
    ageing = (sample_mixed_ageing if spread.ageing == "mixed" else sample_ageing)(cell, key, health)
    if rated_variation(task) is None:
        return ageing, None
    return ageing, sample_variation(
        jax.random.fold_in(key, 1), spread.reaction, spread.transport, spread.cooling
    )


def rated_variation(task: Task) -> Variation | None:
    """The `Variation` of the rated cell, in the form that `draw_cell` gives."""
    spread = task.spread
    return (
        Variation()
        if task.ranges.aged and max(spread.reaction, spread.transport, spread.cooling) > 1
        else None
    )
