"""The change of measure that adds a constant drift to a Brownian motion."""

from typing import Any

import sympy


def drift_factor(close: Any, sigma: Any, mu: Any, t: Any = 1, *, rho: Any = None) -> sympy.Expr:
    """The factor that turns the density of a Brownian motion without drift into that with drift.

    With S the covariance per unit of time, it is::

        exp(mu' S^-1 close - mu' S^-1 mu t / 2)

    It holds for paths that are killed at any walls. It does not depend on the walls, so it holds for every
    derivative by them too.

    Parameters
    ----------
    close : number, sympy.Expr or a pair of them
        The position at time ``t``, minus the start.
    sigma : number, sympy.Expr or a pair of them
        The standard deviation over one unit of time.
    mu : number, sympy.Expr or a pair of them
        The drift per unit of time.
    t : number or sympy.Expr
        The time.
    rho : number or sympy.Expr, optional
        The correlation of two assets. Give it if, and only if, the first three arguments are pairs.

    Returns
    -------
    sympy.Expr
        The factor.

    Examples
    --------
    >>> import symbolic, sympy
    >>> close, sigma, mu = sympy.symbols("close sigma mu")
    >>> symbolic.drift_factor(close, sigma, mu)
    exp(mu*(close - mu/2)/sigma**2)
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
