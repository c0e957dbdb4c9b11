"""The charger that a task calls for."""

from spmet_jax.control.charger import Charger
from spmet_jax.control.estimating.charger import EstimatingCharger
from spmet_jax.control.task import Task
from spmet_jax.control.true_soc.charger import TrueSocCharger
from spmet_jax.physics.cell import Cell


def build_charger(cell: Cell, task: Task) -> Charger:
    kind = TrueSocCharger if task.is_handed_soc else EstimatingCharger
    return kind.build(task.applied_to(cell), task)
