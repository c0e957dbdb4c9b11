"""What a training job needs of a learner, and how a learner's work is spread over devices."""

import abc
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import jax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from spmet_agents.networks import Actor, Body
from spmet_jax.control.environment import Environment

AXIS = "shards"
Metrics: TypeAlias = dict[str, jax.Array]


class TrainState(NamedTuple):
    """The state of training. Episodes end within their iteration, so it holds no environment."""

    model: Any  # networks, targets and optimisers: the same on every device
    replay: Any  # split over the devices along its first axis
    key: jax.Array  # raw key data, fixed; each iteration folds its number in
    iteration: jax.Array


_LAYOUT = TrainState(PartitionSpec(), PartitionSpec(AXIS), PartitionSpec(), PartitionSpec())  # type: ignore[arg-type]


@dataclass(frozen=True)
class Learner(abc.ABC):
    """Improves an actor, one iteration at a time. For your own, subclass it as a frozen dataclass.

    The work is cut into `shards` pieces with a key each, and a device takes an equal number of them. So the
    number of devices changes only the rounding, and a run can resume on another number.

    Attributes:
        env: The `Environment` in which it learns.
        body: The `actor` that `train` was given, or None. Hand it to `Actor`.
    """

    env: Environment
    body: Body | None = field(default=None, kw_only=True)

    @property
    @abc.abstractmethod
    def shards(self) -> int:
        """The number of shards in an iteration. The number of devices must divide it."""

    @property
    @abc.abstractmethod
    def iterations(self) -> int:
        """The number of iterations to train for."""

    @property
    @abc.abstractmethod
    def episodes_per_iteration(self) -> int:
        """The number of episodes in an iteration, for the learning curve's axis."""

    @abc.abstractmethod
    def actor(self, model: Any) -> Actor:
        """The `Actor` in a model."""

    @abc.abstractmethod
    def initial(self, key: jax.Array) -> tuple[Any, Any]:
        """The initial model, shared by every device; and the replay, split along its first axis, or None."""

    @abc.abstractmethod
    def improve(self, model: Any, replay: Any, keys: jax.Array) -> tuple[Any, Any, Metrics]:
        """One iteration on one device, with a key for each shard. Gives the model, replay and metrics."""

    def init(self, seed: jax.Array | int) -> TrainState:
        model_key, key = jax.random.split(jax.random.key(seed))
        return TrainState(*self.initial(model_key), jax.random.key_data(key), jax.numpy.int32(0))

    def shardings(self, mesh: Mesh) -> TrainState:
        """Where each part of the state lives, on a mesh with the one axis `AXIS`."""
        return TrainState(*(NamedSharding(mesh, spec) for spec in _LAYOUT))  # type: ignore[arg-type]

    def iterate(self, mesh: Mesh) -> jax.stages.Wrapped:
        """An iteration as one compiled function: state → (state, metrics). It consumes the state.

        A second argument takes the place of the charger's `weights`.
        """
        own_shards = self.shards // mesh.size

        def on_device(state: TrainState, weights: Any) -> tuple[TrainState, Metrics]:
            key = jax.random.fold_in(jax.random.wrap_key_data(state.key), state.iteration)
            numbers = jax.lax.axis_index(AXIS) * own_shards + jax.numpy.arange(own_shards)
            keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
            env = self.env if weights is None else self.env.with_weights(weights)
            model, replay, metrics = replace(self, env=env).improve(state.model, state.replay, keys)
            return TrainState(model, replay, state.key, state.iteration + 1), average(metrics)

        specs = (_LAYOUT, PartitionSpec())
        spread = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=specs, check_vma=False)
        return jax.jit(lambda state, weights=None: spread(state, weights), donate_argnums=0)


def average(tree: Any) -> Any:
    """The mean over the devices, in one message."""
    flat, unravel = ravel_pytree(tree)
    return unravel(jax.lax.pmean(flat, AXIS))
