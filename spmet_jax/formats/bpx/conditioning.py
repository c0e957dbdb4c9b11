"""OCPs in a form that single precision can evaluate.

Fitted OCPs often hold terms of 10⁴ V that cancel, which in float32 leaves steps of several mV.
"""

import ast

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.physics.curves import Curve, Expression, Table, sampled

_TOLERANCE = 5e-5  # V
_LARGE = 10.0  # V
_MAX_DEGREE = 24
_X = np.linspace(0, 1, 2001)

_Term = tuple[int, ast.expr]  # a sign, and what it adds


def fit_for_float32(ocp: Curve) -> Curve:
    """The first form that float32 evaluates accurately: the OCP itself, two rewritings of it, or a table."""
    if isinstance(ocp, Table):
        return ocp
    exact = sampled(ocp, _X)
    in_use = np.abs(exact) < 6

    def is_accurate(candidate: Expression) -> bool:
        errors = sampled(candidate, _X.astype(np.float32))[in_use] - exact[in_use]
        return bool(np.all(np.abs(errors) < _TOLERANCE))

    if is_accurate(ocp):
        return ocp
    terms = _terms(ast.parse(" ".join(ocp.text.split()), mode="eval").body)
    for rewrite in (_large_terms_as_polynomial, _saturated_terms_as_remainders):
        try:
            if is_accurate(candidate := Expression(rewrite(terms))):
                return candidate
        except InputError:  # it became too long, or is not finite
            continue
    x = np.sin(np.pi / 2 * _X) ** 2  # potentials are steepest at the ends
    y = sampled(ocp, x)
    return Table(x[np.isfinite(y)], y[np.isfinite(y)])


def _large_terms_as_polynomial(terms: list[_Term]) -> str:
    """Replace the large terms by one polynomial, since terms that cancel leave a small, smooth sum."""
    large = [term for term in terms if np.abs(_values(*term)).max() > _LARGE]
    total = np.nan_to_num(sum((_values(*term) for term in large), np.zeros_like(_X)), posinf=0, neginf=0)
    for degree in range(_MAX_DEGREE + 1):
        series = np.polynomial.Chebyshev.fit(_X, total, degree)
        if np.abs(series(_X) - total).max() < _TOLERANCE / 50:
            break
    *lower, highest = np.polynomial.chebyshev.cheb2poly(series.coef).tolist()
    text = repr(highest)
    for coefficient in reversed(lower):
        text = f"{coefficient!r} + (2 * x - 1) * ({text})"
    return " + ".join([text, *(_text(*term) for term in terms if term not in large)])


def _saturated_terms_as_remainders(terms: list[_Term]) -> str:
    """Rewrite each saturated tanh term as a constant and a small remainder.

    Where u keeps its sign s, c tanh(u) = s c − 2 s c e/(1 + e) with e = exp(−2 s u).
    """
    constant, texts = 0.0, []
    for sign, term in terms:
        if np.ptp(values := _values(sign, term)) == 0:
            constant += float(values[0])
            continue
        texts.append(_text(sign, term))
        match term:
            case ast.BinOp(left=left, op=ast.Mult(), right=ast.Call(func=ast.Name(id="tanh"), args=[inner])):
                factor, u = _values(sign, left), _values(1, inner)
                if np.ptp(factor) == 0 and (u.min() > 0 or u.max() < 0):
                    side = int(np.sign(u[0]))
                    limit, e = side * float(factor[0]), f"exp({-2 * side} * ({ast.unparse(inner)}))"
                    constant, texts[-1] = constant + limit, f"{-2 * limit!r} * {e} / (1 + {e})"
    return " + ".join([repr(constant), *texts])


def _terms(node: ast.expr, sign: int = 1) -> list[_Term]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        return _terms(node.left, sign) + _terms(node.right, sign if isinstance(node.op, ast.Add) else -sign)
    return [(sign, node)]


def _values(sign: int, term: ast.expr) -> np.ndarray:
    return sampled(Expression(_text(sign, term)), _X)


def _text(sign: int, term: ast.expr) -> str:
    return ast.unparse(term) if sign > 0 else f"-({ast.unparse(term)})"
