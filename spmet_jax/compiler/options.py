"""XLA's own options for a CPU. It aborts on one that it does not know."""

import jax

CPU_FLAGS = {
    "xla_cpu_prefer_vector_width": "512",
    # Compile a whole loop as one kernel (XLA excepts loops with large matrix products or callbacks),
    # and keep that kernel small enough for the instruction cache.
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=1000000000,"
    "xla_cpu_disable_loop_unrolling=true",
}
"""XLA reads these once, from the environment, when JAX first computes."""

ONE_KERNEL = {"xla_cpu_small_call": "true", "inlineable": "false"}
"""The mark of a call that is compiled as one kernel. XLA does not check that it can be."""

SLOW_PASS = "while-loop-invariant-code-motion"
"""It can double the time to compile nested loops, and `sharing` and LLVM do its work anyway."""


def quick_compilation() -> dict[str, str | bool]:
    """The `compiler_options` for a program of nested loops."""
    return {"xla_disable_hlo_passes": SLOW_PASS} if jax.default_backend() == "cpu" else {}
