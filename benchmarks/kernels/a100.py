"""XLA's compiler for an A100, from NVIDIA's and JAX's packages in a folder of their own.

Installed beside JAX, they would make it look for a GPU at every start. The plugin's version must be JAX's.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax._src.lib import xla_client
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from spmet_jax.errors import InputError

# NVIDIA's figures for the 80 GB model, under XLA's names for them.
_DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 2039 * 10**9,
    "device_memory_size": 79_050_250_240,
    "cuda_compute_capability": "{ major: 8 }",
}


class A100:
    """Make it before JAX first computes."""

    def __init__(self, packages: Path) -> None:
        library = packages.resolve() / "jax_plugins" / "xla_cuda12" / "xla_cuda_plugin.so"
        if not library.is_file():
            raise InputError(
                f"{packages} does not hold XLA's compiler for CUDA. Run: pip install --no-deps --target "
                f"{packages} jax-cuda12-pjrt=={jax.__version__} nvidia-cuda-nvcc-cu12"
            )
        tools = f"--xla_gpu_cuda_data_dir={packages.resolve() / 'nvidia' / 'cuda_nvcc'}"
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {tools}"
        figures = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
        target = (
            f'gpu_device_info {{ {figures} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 8 }}'
        )
        plugin = xla_client.load_pjrt_plugin_dynamically("cuda", str(library))
        topology = xla_client.make_c_api_device_topology(plugin, "", target_config=target, topology="1x1x1")
        self._devices = np.array(topology._make_compile_only_devices())

    def mesh(self, axis: str) -> Mesh:
        return Mesh(self._devices, (axis,))

    def compile(self, function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
        """`arguments` are arrays or their shapes."""
        there = NamedSharding(self.mesh("devices"), PartitionSpec())
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=there),
            jax.eval_shape(lambda *given: given, *arguments),
        )
        return self.compile_placed(jax.jit(function), *shapes)

    def compile_placed(self, function: jax.stages.Wrapped, *shapes: Any) -> jax.stages.Compiled:
        jax.clear_caches()  # of what was traced for a CPU
        with mock.patch("jax.default_backend", return_value="gpu"):
            lowered = function.lower(*shapes)
        jax.clear_caches()
        return lowered.compile()
