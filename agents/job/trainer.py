"""A learner compiled for its devices, and the loop that trains one seed."""

import contextlib
import copy
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from spmet_agents.job import cluster, signals
from spmet_agents.job.array_names import by_name, with_arrays
from spmet_agents.job.checkpoints import Checkpoint, Checkpoints
from spmet_agents.job.history import History, Row
from spmet_agents.learner import Learner, TrainState
from spmet_agents.networks import Actor
from spmet_jax.compiler import quick_compilation
from spmet_jax.solver.background import in_background

Progress: TypeAlias = Callable[[int, Row], None]
"""(iterations done, the newest row of metrics)."""

_BEST = "best."
_ROWS = 25  # about this many on a learning curve
_LEAST_EPISODES_BETWEEN_ROWS = 60  # as in the paper


class DivergedError(FloatingPointError):
    """Training gave a number that is not finite. Nothing that holds it was saved."""


def abstract_state(learner: Learner, mesh: Mesh) -> TrainState:
    """The shape, type and sharding of each array of the state."""

    def place(sharding: Any, part: Any) -> Any:
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), part
        )

    return TrainState(*map(place, learner.shardings(mesh), jax.eval_shape(learner.init, np.uint32(0))))


def row_interval(learner: Learner) -> int:
    """The iterations between two points of the learning curve."""
    return max(
        math.ceil(learner.iterations / _ROWS),
        math.ceil(_LEAST_EPISODES_BETWEEN_ROWS / learner.episodes_per_iteration),
    )


class Trainer:
    """Trains one seed at a time.

    The iteration is compiled once, ahead of time, so nothing in the loop can compile it again.
    """

    def __init__(
        self,
        learner: Learner,
        mesh: Mesh,
        evaluate: Callable[[Actor], Mapping[str, float]],
        keep_best: bool = False,
    ) -> None:
        self.learner, self.shapes = learner, abstract_state(learner, mesh)
        self._everywhere = NamedSharding(mesh, PartitionSpec())
        self._weights = self._placed(learner.env.charger.weights)
        self._init = jax.jit(learner.init, out_shardings=learner.shardings(mesh))
        blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), learner.actor(self.shapes.model))
        # These take about as long to compile, and a compilation keeps only one core busy.
        others = (lambda: evaluate(blank), lambda: self._init.lower(np.uint32(0)).compile())
        with in_background(*others if jax.process_count() == 1 else ()):
            self.iterate = (
                learner.iterate(mesh).lower(self.shapes, self._weights).compile(quick_compilation())
            )
        self._evaluate, self._keep_best = evaluate, keep_best
        self._row_interval = row_interval(learner)

    def with_weights(self, weights: Any, evaluate: Callable[[Actor], Mapping[str, float]]) -> "Trainer":
        """The same programs, for another seed's charger."""
        other = copy.copy(self)
        other._weights, other._evaluate = self._placed(weights), evaluate
        return other

    def train(
        self,
        folder: Path,
        seed: int,
        start: Mapping[str, np.ndarray],
        checkpoint_every: float,
        say: Callable[[str], None],
        progress: Progress,
    ) -> Actor:
        """Resume training from the folder's newest checkpoint, or else begin with the arrays of `start`."""
        checkpoints = Checkpoints(folder)
        notes: dict[str, Any]
        shapes = by_name(self.shapes) | self._as_best(self.shapes)
        if (saved := checkpoints.restore(shapes)) is None:
            state, notes = self._first_state(seed, start), {"seconds": 0.0, "rows": []}
            best = jax.tree.map(jnp.copy, self._as_best(state))
        else:
            state, notes = with_arrays(self.shapes, saved.arrays), saved.notes
            best = {name: saved.arrays[name] for name in self._as_best(state)}
            say(f"Resuming seed {seed} after iteration {int(state.iteration)} of {self.learner.iterations}.")
        with contextlib.closing(History(folder, notes["rows"], writes=cluster.is_writer())) as history:
            if not history.rows:
                history.add(self._row(state, 0.0, {}))
            state, best = self._loop(
                state, best, notes["seconds"], checkpoints, checkpoint_every, history, progress
            )
        kept = {name.removeprefix(_BEST): array for name, array in best.items()}
        return _local(with_arrays(self.learner.actor(state.model), kept))

    def _loop(
        self,
        state: TrainState,
        best: dict[str, jax.Array],
        seconds_before: float,
        checkpoints: Checkpoints,
        checkpoint_every: float,
        history: History,
        progress: Progress,
    ) -> tuple[TrainState, dict[str, jax.Array]]:
        began = last_save = time.monotonic()
        last = self.learner.iterations
        with signals.deferred() as received:
            for iteration in range(int(state.iteration) + 1, last + 1):
                state, on_device = self.iterate(state, self._weights)
                metrics = {name: float(value) for name, value in jax.device_get(on_device).items()}
                if broken := [name for name, value in metrics.items() if not math.isfinite(value)]:
                    raise _diverged(", ".join(broken), iteration, checkpoints)
                seconds = seconds_before + time.monotonic() - began
                if iteration % self._row_interval == 0 or iteration == last:
                    history.add(self._row(state, seconds, metrics))
                    returns = [row["return_mean"] for row in history.rows]
                    if best and cluster.largest(returns[-1] == max(returns))[0]:
                        best = jax.tree.map(jnp.copy, self._as_best(state))
                progress(iteration, history.rows[-1])

                stop, due = cluster.largest(received(), time.monotonic() - last_save >= checkpoint_every)
                if stop or due or iteration == last:
                    notes = {"seconds": seconds, "rows": history.rows}
                    try:
                        checkpoints.save(iteration, Checkpoint(by_name(state) | best, notes))
                    except FloatingPointError as error:
                        raise _diverged(str(error), iteration, checkpoints) from None
                    last_save = time.monotonic()
                    [stop] = cluster.largest(received())  # one may have come during the save
                if stop:
                    raise signals.Stopped(
                        f"Stopped and saved after iteration {iteration} of {last}. "
                        "Run the same command to resume.",
                        stop,
                    )
        return state, best

    def _placed(self, weights: Any) -> Any:
        return jax.device_put(jax.tree.map(np.asarray, weights), self._everywhere)

    def _as_best(self, state: TrainState) -> dict[str, Any]:
        """The actor's arrays, named for a checkpoint; none unless the best is kept."""
        arrays = by_name(self.learner.actor(state.model)) if self._keep_best else {}
        return {_BEST + name: array for name, array in arrays.items()}

    def _first_state(self, seed: int, start: Mapping[str, np.ndarray]) -> TrainState:
        shapes = by_name(self.shapes)
        placed = {
            name: jax.device_put(np.array(array), shapes[name].sharding) for name, array in start.items()
        }
        return with_arrays(self._init(np.uint32(seed)), placed)

    def _row(self, state: TrainState, seconds: float, metrics: Row) -> Row:
        iteration = int(state.iteration)
        counts = {"iteration": iteration, "episodes": iteration * self.learner.episodes_per_iteration}
        scores = {
            name: float(value)
            for name, value in self._evaluate(_local(self.learner.actor(state.model))).items()
        }
        return counts | {"seconds": round(seconds, 3)} | scores | metrics


def _local(actor: Actor) -> Actor:
    """A copy of the actor on this process's first device, which outlives the state."""
    return jax.device_put(jax.tree.map(np.array, jax.device_get(actor)))


def _diverged(what: str, iteration: int, checkpoints: Checkpoints) -> DivergedError:
    saved = checkpoints.iterations()
    kept = f"The last good checkpoint, of iteration {saved[0]}, is kept" if saved else "Nothing was saved"
    return DivergedError(
        f"Training stopped in iteration {iteration} at a value that is not finite, in {what}. {kept}. "
        "Lower the learning rate or the reward's weights, and train in a new folder."
    )
