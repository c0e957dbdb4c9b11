"""The part of a policy file that holds what its charger has worked out from the cell and the task."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax

from spmet_jax.cells.ageing import Ageing
from spmet_jax.control.charger import Charger
from spmet_jax.control.estimating.charger import EstimatingCharger
from spmet_jax.control.estimating.mixture import Mixture
from spmet_jax.control.estimating.model import Unknowns, Window
from spmet_jax.control.estimating.prior import Prior
from spmet_jax.control.task import Task
from spmet_jax.control.true_soc.charger import TrueSocCharger
from spmet_jax.control.true_soc.observer import Family
from spmet_jax.control.true_soc.time_table import TABLE_SHAPE
from spmet_jax.errors import InputError
from spmet_jax.physics.cell import Cell

ReadArray: TypeAlias = Callable[[str, tuple[int, ...]], jax.Array]
"""(name, shape) → the stored array, checked."""


def charger_parts(charger: Charger) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes into the JSON text, and the arrays."""
    if isinstance(charger, TrueSocCharger):
        family = charger.family
        arrays = {"fresh_capacity": family.fresh_capacity, "empty_charge": family.empty_charge}
        if charger.time_table is not None:
            arrays["pace_table"] = charger.time_table
        worst = {name: float(value) for name, value in vars(family.anchor).items() if value is not None}
        return {"worst_ageing": worst}, arrays
    if not isinstance(charger, EstimatingCharger) or not _is_as_built(charger):
        raise InputError(
            "A file holds no code, so it cannot hold a charger with a part replaced or removed. Save the "
            "policy as it was trained, and replace the part after loading it."
        )
    prior = charger.estimator.prior
    return {}, {
        **{f"prior_{name}": values for name, values in prior.mixture._asdict().items()},
        "window": jax.numpy.stack(prior.window),
        "fresh_capacity": prior.fresh_capacity,
    }


def charger_from(cell: Cell, task: Task, about: dict[str, Any], array: ReadArray) -> Charger:
    fresh_capacity = array("fresh_capacity", ())
    if task.is_handed_soc:
        family = Family(Ageing(**about["worst_ageing"]), fresh_capacity, array("empty_charge", (2,)))
        return TrueSocCharger(
            cell,
            task,
            family.standing_for(cell),
            array("pace_table", TABLE_SHAPE) if task.safety_filter else None,
        )
    size, count = len(Unknowns._fields), task.charger.estimator.hypotheses
    mixture = Mixture(
        array("prior_log_weights", (count,)),
        array("prior_means", (size, count)),
        array("prior_covariances", (size, size, count)),
    )
    prior = Prior(mixture, Window(*array("window", (2,))), fresh_capacity)
    return EstimatingCharger.build(cell, task, prior)


def _is_as_built(charger: EstimatingCharger) -> bool:
    built = EstimatingCharger.build(charger.cell, charger.task, charger.estimator.prior)
    return len({jax.tree.structure(each) for each in (charger, built)}) == 1
