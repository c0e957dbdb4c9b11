"""The kinds of charger."""

from spmet_jax.control.charger import Charger
from spmet_jax.control.estimating.charger import EstimatingCharger
from spmet_jax.control.learned.charger import LearnedCharger
from spmet_jax.control.task import Task
from spmet_jax.control.true_soc.charger import TrueSocCharger
from spmet_jax.physics.cell import Cell

KINDS: dict[str, type[Charger]] = {
    each.kind: each for each in (LearnedCharger, EstimatingCharger, TrueSocCharger)
}


def build_charger(cell: Cell, task: Task) -> Charger:
    """One of the two kinds that need no training."""
    kind = TrueSocCharger if task.is_handed_soc else EstimatingCharger
    return kind.build(task.applied_to(cell), task)
