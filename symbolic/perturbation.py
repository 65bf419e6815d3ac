"""The transfer matrix of psi'' = (Z + sum_k v_k P_k) psi over [0, 1], as a series in the v_k.

P_k is Legendre's polynomial on [0, 1]. This is Ixaru's constant perturbation method: each correction is a
finite sum of the functions eta_-1 = cosh(sqrt(Z)), eta_0 = sinh(sqrt(Z)) / sqrt(Z) and
eta_m = (eta_(m-2) - (2m - 1) eta_(m-1)) / Z, with coefficients that do not depend on Z.
"""

from collections.abc import Sequence
from itertools import zip_longest

import sympy
from sympy import Poly

_X = sympy.Symbol("x")


def transfer_coefficients(moments: Sequence[sympy.Expr], order: int) -> list[list[sympy.Expr]]:
    """The coefficients of eta_-1, eta_0, ... in the entries 11, 12, 21 and 22 of the matrix.

    ``moments`` are v_1, v_2, ..., and products of up to ``order`` of them are kept. Entry 21 has Z eta_0 too.
    """
    zero, one = Poly(0, _X), Poly(1, _X)
    ripple = Poly(sum(v * sympy.legendre(k, 2 * _X - 1) for k, v in enumerate(moments, 1)), _X)
    columns = []
    for term, slope in (([one], [zero]), ([zero, one], [one])):
        value = term
        for _ in range(order):
            term = _response([ripple * part for part in term])
            value, slope = _sum(value, term), _sum(slope, _derivative(term))
        columns.append([[sympy.expand(part.eval(1)) for part in series] for series in (value, slope)])
    return [columns[0][0], columns[1][0], columns[0][1], columns[1][1]]


# A list [Q, C_0, C_1, ...] of polynomials stands for Q eta_-1 + sum_m C_m x^(2m+1) eta_m, all at Z x^2.


def _response(force: list[Poly]) -> list[Poly]:
    """The solution of p'' = Z p + force that starts with no value and no slope."""
    parts = [Poly(0, _X), force[0].integrate() * sympy.S.Half]
    while len(parts) <= len(force) or not parts[-1].is_zero:
        m = len(parts) - 1
        rest = (force[m] if m < len(force) else 0) - parts[-1].diff().diff()
        parts.append((rest * Poly(_X ** (m - 1), _X)).integrate().exquo(Poly(2 * _X**m, _X)))
    return parts


def _derivative(parts: list[Poly]) -> list[Poly]:
    """Of a list whose Q is zero."""
    following = [part * Poly(_X, _X) for part in parts[2:]]
    return [parts[1], *_sum([part.diff() for part in parts[1:]], following)]


def _sum(first: list[Poly], second: list[Poly]) -> list[Poly]:
    return [a + b for a, b in zip_longest(first, second, fillvalue=Poly(0, _X))]
