"""The change of measure that adds a constant drift to a Brownian motion."""

from typing import Any

import sympy


def drift_factor(close: Any, sigma: Any, mu: Any, t: Any = 1, *, rho: Any = None) -> sympy.Expr:
    """exp(mu' S^-1 close - mu' S^-1 mu t / 2), with S the covariance per unit of time.

    A driftless density killed at any walls, times this factor, is the killed density with drift. The factor
    does not depend on the walls, so the same holds for every wall derivative. Arguments are numbers or sympy
    expressions. For two assets, give ``rho``, and pairs for ``close``, ``sigma`` and ``mu``.
    """
    assets = 1 if rho is None else 2
    closes, sigmas, mus = (sympy.Matrix(sympy.flatten([value])) for value in (close, sigma, mu))
    if any(len(vector) != assets for vector in (closes, sigmas, mus)):
        raise ValueError("close, sigma and mu must be single values, or pairs if rho is given")
    if any(value.is_nonpositive for value in sigmas):
        raise ValueError(f"sigma must be positive, got {sigma}")
    inverse_correlation = sympy.eye(1)
    if rho is not None:
        unexplained = 1 - sympy.sympify(rho) ** 2
        if unexplained.is_nonpositive:
            raise ValueError(f"rho must lie strictly between -1 and 1, got {rho}")
        inverse_correlation = sympy.Matrix([[1, -rho], [-rho, 1]]) / unexplained
    standardise = sympy.diag(*(1 / value for value in sigmas))
    return sympy.exp((standardise * mus).dot(inverse_correlation * standardise * (closes - mus * t / 2)))
