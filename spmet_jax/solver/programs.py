"""What the transformations in this package need to know of a traced program."""

from collections.abc import Iterator

from jax.extend.core import Jaxpr, JaxprEqn, subjaxprs

from spmet_jax.physics.hints import batch_last

_ELEMENTWISE_NAMES = """
    abs add add_any and ceil clamp convert_element_type copy cosh div eq exp expm1 floor ge gt integer_pow
    is_finite le log log1p logistic lt max min mul ne neg not optimization_barrier or pow rem rsqrt select_n
    sign sinh sqrt square stop_gradient stored sub tanh
"""
ELEMENTWISE = frozenset(_ELEMENTWISE_NAMES.split())


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Its own and those of all that it calls, each once."""
    waiting, seen = [jaxpr], {id(jaxpr)}
    while waiting:
        program = waiting.pop()
        yield from program.eqns
        unseen = {id(inner): inner for inner in subjaxprs(program) if id(inner) not in seen}
        seen.update(unseen)
        waiting += unseen.values()


def is_batch_last(equation: JaxprEqn) -> bool:
    return equation.params.get("name") == batch_last.__name__  # type: ignore[attr-defined]
