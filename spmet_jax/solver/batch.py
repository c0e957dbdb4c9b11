"""One function over many cells, on every device."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from spmet_jax.compiler import column_major, in_pieces
from spmet_jax.errors import InputError

_BLOCK = 128  # cells that a CPU core runs at a time, so that their state stays in its cache


def batched(function: Callable[..., Any], in_axes: int | Sequence[int | None] = 0) -> Callable[..., Any]:
    """`jax.jit` of `jax.vmap`, with the batch split over every local device.

    The batch may have any size. On a CPU it runs in blocks that fit the cache, and is laid out along the axis
    that the compiler vectorises, which plain `jax.vmap` does not do for a DFN.

    Args:
        function: A pure function of one cell, with positional arguments.
        in_axes: 0, or for each argument 0 or None. None shares that argument with the whole batch.

    Returns:
        The function over a leading axis. Keep it and call it again, since each call of `batched` compiles
        anew.

    Example:
        >>> voltages = sj.batched(lambda amperes: sj.observe(cell, state, amperes).voltage)
        >>> voltages(np.linspace(0.0, 5.0, 100)).shape
        (100,)
    """

    @functools.wraps(function)
    def mapped(*arguments: Any) -> Any:
        axes = (in_axes,) * len(arguments) if isinstance(in_axes, int) else tuple(in_axes)
        size = _batch_size(arguments, axes)
        devices = jax.local_devices()[:size]
        split = NamedSharding(Mesh(np.array(devices), ("devices",)), PartitionSpec("devices"))
        blocks = math.ceil(size / len(devices) / _BLOCK) if devices[0].platform == "cpu" else 1
        shape = (len(devices) * blocks, math.ceil(size / len(devices) / blocks))

        def cut(leaf: jax.Array) -> jax.Array:
            padding = jnp.repeat(leaf[-1:], math.prod(shape) - size, axis=0)
            pieces = jnp.concatenate([leaf, padding]).reshape(*shape, *leaf.shape[1:])
            return jax.lax.with_sharding_constraint(pieces, split)

        def in_turn(pieces: dict[int, Any], common: dict[int, Any]) -> Any:
            def for_one(own: dict[int, Any]) -> Any:
                return function(*((own | common)[index] for index in range(len(arguments))))

            return jax.lax.map(in_pieces(column_major(jax.vmap(for_one))), pieces)

        # Each device runs by itself. Under vmap, they would confer at every turn of a solver's loop.
        specs = split.spec, PartitionSpec()
        on_each = jax.shard_map(
            in_turn, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False
        )
        results = on_each(
            {index: jax.tree.map(cut, arguments[index]) for index, axis in enumerate(axes) if axis == 0},
            {index: arguments[index] for index, axis in enumerate(axes) if axis is None},
        )
        return jax.tree.map(lambda leaf: leaf.reshape(math.prod(shape), *leaf.shape[2:])[:size], results)

    return jax.jit(mapped)


def _batch_size(arguments: tuple[Any, ...], axes: tuple[int | None, ...]) -> int:
    if len(axes) != len(arguments) or not set(axes) <= {0, None}:
        raise InputError(f"in_axes is {axes}. Give 0 or None for each of the {len(arguments)} arguments.")
    mapped = [each for each, axis in zip(arguments, axes, strict=True) if axis == 0]
    sizes = {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(mapped)}
    if len(sizes) != 1 or sizes & {(), (0,)}:
        raise InputError(
            f"The batched arguments have leading axes of shapes {sorted(sizes)}. Give them all one length "
            "above zero, and mark an argument that the whole batch shares with None in in_axes."
        )
    return sizes.pop()[0]
