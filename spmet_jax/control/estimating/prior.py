"""What a charger believes before its first reading: the task's spread of cells and sensors, as a mixture."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.cells.ageing import age
from spmet_jax.cells.variation import Variation, vary
from spmet_jax.control.charger import on_board
from spmet_jax.control.estimating.mixture import Mixture
from spmet_jax.control.estimating.model import FilterState, Window, modelled_cell, one_c
from spmet_jax.control.population import draw_cell
from spmet_jax.control.task import Task
from spmet_jax.physics.cell import Cell, Electrode, Electrolyte
from spmet_jax.physics.constants import Scalar, arrhenius_exponent
from spmet_jax.physics.equilibrium import cathode_stoichiometry, equilibrium, soc_window
from spmet_jax.physics.reading import instant

_SAMPLES = 4096
_LEAST_DEVIATION = FilterState(0.05, 0.003, 0.003, 0.003, 0.01, 0.01, 0.01, 0.01, 0.001, 0.0005, 1e-5)
_LEAST_TO_CUT = 60  # samples
_CROWDING = 0.3  # a cluster counts as wider by this power of its size: rare cells need a hypothesis too


class Prior(NamedTuple):
    mixture: Mixture
    window: Window  # of the rated cell
    fresh_capacity: jax.Array  # C


def fit_prior(cell: Cell, task: Task) -> Prior:
    """One Gaussian for each cluster of a sample of cells."""
    samples, window, fresh_capacity = _sample(cell, task)
    cells = np.asarray(samples, np.float64)
    # The voltage is far from linear in where the anode stands, which these two decide.
    in_cathode = float(
        cathode_stoichiometry(cell, 0.3) * cell.cathode.capacity(cell.area) / cell.nominal_capacity
    )
    axes = np.array(
        [FilterState(anode_loss=1.0), FilterState(lithium_loss=1.5, cathode_loss=-1.5 * in_cathode)]
    )
    clusters = _clusters(cells, axes, task.charger.estimator.hypotheses)
    least = np.diag(np.array(_LEAST_DEVIATION) ** 2)
    mixture = Mixture(
        jnp.asarray(np.log([len(each) / _SAMPLES for each in clusters])),
        jnp.asarray(np.stack([each.mean(0) for each in clusters], -1)),
        jnp.asarray(np.stack([np.cov(each.T) + least for each in clusters], -1)),
    )
    return Prior(mixture, window, fresh_capacity)


def _clusters(samples: np.ndarray, axes: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut the widest cluster in two across the longest of `axes`, until there are `count`."""

    def widths(cluster: np.ndarray) -> np.ndarray:
        return len(cluster) ** _CROWDING * (cluster @ axes.T).var(0)

    clusters = [samples]
    while len(clusters) < count:
        clusters.sort(
            key=lambda cluster: (len(cluster) >= _LEAST_TO_CUT, widths(cluster).sum(), len(cluster))
        )
        widest = clusters.pop()
        places = widest @ axes[widths(widest).argmax()]
        below = np.clip(
            np.sum(places < (places.min() + places.max()) / 2), len(widest) // 5, 4 * len(widest) // 5
        )
        clusters += np.split(widest[np.argsort(places, kind="stable")], [below])
    return clusters


@functools.partial(jax.jit, static_argnames="task")
def _sample(cell: Cell, task: Task) -> tuple[jax.Array, Window, jax.Array]:
    keys = jax.random.split(jax.random.key(0), _SAMPLES)
    empty, full = soc_window(cell)
    return (
        jax.vmap(lambda key: jnp.stack(_unknowns_of_one(cell, task, key)))(keys),
        Window(empty, cathode_stoichiometry(cell, full)),
        (full - empty) * cell.anode.capacity(cell.area),
    )


def _unknowns_of_one(cell: Cell, task: Task, key: jax.Array) -> FilterState:
    cell_key, health_key, sensor_key = jax.random.split(key, 3)
    worst, best = task.ranges.health
    ageing, made = draw_cell(cell, task, cell_key, jax.random.uniform(health_key, minval=worst, maxval=best))
    made, sensors = made or Variation(), task.sensors
    errors = jax.random.uniform(sensor_key, (3,), minval=-1.0, maxval=1.0)

    def misread(activation_energy: Scalar) -> jax.Array:
        """The apparent change in a rate's logarithm that the thermometer's offset causes."""
        rated = cell.reference_temperature
        return jnp.asarray(
            arrhenius_exponent(activation_energy, rated + sensors.temperature_offset_k * errors[0], rated)
        )

    def diffusivity(factor: Scalar, medium: Electrode | Electrolyte) -> jax.Array:
        return jnp.log(factor) + misread(medium.diffusivity_activation_energy)

    unknowns = FilterState(
        anode_charge=jnp.zeros(()),
        lithium_loss=ageing.lithium_loss,
        anode_loss=ageing.anode_material_loss,
        cathode_loss=ageing.cathode_material_loss,
        log_kinetics=jnp.log(ageing.anode_kinetics * made.anode_reaction)
        + misread(cell.anode.reaction_activation_energy),
        log_anode_diffusivity=diffusivity(made.anode_diffusivity, cell.anode),
        log_cathode_diffusivity=diffusivity(made.cathode_diffusivity, cell.cathode),
        log_salt_diffusivity=diffusivity(made.electrolyte_diffusivity, cell.electrolyte),
        voltage_offset=sensors.voltage_offset_v * errors[1],
        current_offset=sensors.current_offset_c_rate * errors[2],
    )
    # The resistance is whatever the other unknowns leave unexplained when 1C is switched on.
    true = on_board(age(vary(cell, made), ageing))
    model = modelled_cell(
        cell, unknowns._replace(log_kinetics=jnp.log(ageing.anode_kinetics * made.anode_reaction))
    )
    state = equilibrium(on_board(cell), soc=0.5).under(one_c(cell))
    return unknowns._replace(resistance=instant(true, state).voltage - instant(model, state).voltage)
