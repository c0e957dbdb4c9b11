"""Tricks that make JAX's programs faster, behind one switch. None changes a result beyond rounding.

The tricks lean on parts of JAX and XLA that may change. With the switch off their modules are not imported,
and each name here is its stand-in from `plain`. `with_transpose` has none, so its caller checks `ARE_ON`.
"""

from typing import TYPE_CHECKING

from spmet_jax.compiler.switch import ARE_ON

if TYPE_CHECKING or ARE_ON:
    from spmet_jax.compiler.hints import batch_last, stored
    from spmet_jax.compiler.kernel import one_kernel
    from spmet_jax.compiler.layout import column_major
    from spmet_jax.compiler.linear import with_transpose
    from spmet_jax.compiler.options import CPU_FLAGS, quick_compilation
    from spmet_jax.compiler.pieces import in_pieces
    from spmet_jax.compiler.sharing import shared, shared_body
else:
    from spmet_jax.compiler.plain import (
        CPU_FLAGS,
        batch_last,
        column_major,
        in_pieces,
        one_kernel,
        quick_compilation,
        shared,
        shared_body,
        stored,
    )

__all__ = [
    "ARE_ON",
    "CPU_FLAGS",
    "batch_last",
    "column_major",
    "in_pieces",
    "one_kernel",
    "quick_compilation",
    "shared",
    "shared_body",
    "stored",
    "with_transpose",
]
