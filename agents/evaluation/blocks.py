"""Any number of cases through programs of one size, on every device and in every process."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from spmet_jax.compiler import quick_compilation
from spmet_jax.solver.batch import batched

# Cases on each device at a time. An accelerator takes as long to launch a step for one as for thousands.
ON_A_CPU, ON_AN_ACCELERATOR = 32, 4096


def block_size() -> int:
    return jax.local_device_count() * (ON_A_CPU if jax.default_backend() == "cpu" else ON_AN_ACCELERATOR)


class BlockProgram:
    """`batched`, with every array in a fixed place, so that its results go in again without compiling."""

    def __init__(self, function: Callable[..., Any], in_axes: Sequence[int | None]) -> None:
        self.function, self.in_axes = function, in_axes

    def __call__(self, *arguments: Any) -> Any:
        def placed(leaf: Any) -> jax.Array:
            # Among several processes, jit would take a host's array for a part of one that they all share.
            return leaf if isinstance(leaf, jax.Array) else jax.device_put(leaf, _sharding(split=True))

        pairs = zip(arguments, self.in_axes, strict=True)
        return self._jitted(*(each if axis is None else jax.tree.map(placed, each) for each, axis in pairs))

    @functools.cached_property
    def _jitted(self) -> Callable[..., Any]:
        return jax.jit(
            batched(self.function, self.in_axes),
            in_shardings=tuple(_sharding(split=axis == 0) for axis in self.in_axes),
            out_shardings=_sharding(split=True),
            compiler_options=quick_compilation(),
        )


def on_every_device(tree: Any) -> Any:
    """Copy to every device, once, the data that a whole block shares."""
    return jax.device_put(plain(tree), _sharding(split=False))


def plain(tree: Any) -> Any:
    """Convert to NumPy arrays on the host.

    Python's numbers and weakly typed arrays would each compile anew.
    """

    def converted(leaf: Any) -> np.ndarray:
        return np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.asarray(leaf).dtype))

    return jax.tree.map(converted, tree)


def in_blocks(
    function: Callable[[Any], Any],
    cases: Any,
    lengths: np.ndarray,
    *,
    together: bool = False,
    size: int | None = None,
) -> Any:
    """Run `function` on `size` cases at a time, sorted by `lengths` so that a block's cases end together.

    With `together`, the processes share the blocks out. Each must then call this, and gets every result.
    """
    size, order, cases = size or block_size(), np.argsort(lengths, kind="stable"), plain(cases)
    count = math.ceil(len(order) / size)
    processes = jax.process_count() if together and count > 1 else 1
    results = []
    for block in range(jax.process_index() % processes, count + -count % processes, processes):
        # The last case fills up the last block, and any that only makes the shares equal.
        rows = order[np.minimum(block * size + np.arange(size), len(order) - 1)]
        results.append(jax.device_get(function(jax.tree.map(lambda leaf, rows=rows: leaf[rows], cases))))
    if processes > 1:
        results = [each for block in results for each in _from_every_process(block)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[np.argsort(order)], *results)


def _from_every_process(tree: Any) -> list[Any]:
    """Gather a pytree from every process in one message, since each shape of message is compiled."""
    leaves, structure = jax.tree.flatten(tree)
    message = np.frombuffer(b"".join(leaf.tobytes() for leaf in leaves), np.uint8)
    ends = np.cumsum([leaf.nbytes for leaf in leaves])[:-1]

    def read(received: np.ndarray) -> Any:
        parts = zip(np.split(received, ends), leaves, strict=True)
        return jax.tree.unflatten(
            structure, [part.view(like.dtype).reshape(like.shape) for part, like in parts]
        )

    return [read(received) for received in multihost_utils.process_allgather(message)]


@functools.cache
def _sharding(*, split: bool) -> NamedSharding:
    mesh = Mesh(np.array(jax.local_devices()), ("devices",))
    return NamedSharding(mesh, PartitionSpec("devices") if split else PartitionSpec())
