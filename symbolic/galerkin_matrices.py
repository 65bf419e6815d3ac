"""The sine and Bernstein bases between absorbing walls, and their Galerkin matrices, exactly."""

from functools import cache
from numbers import Integral

import sympy

_X = sympy.Symbol("x", real=True)


def basis_functions(basis: str, terms: int, x: sympy.Symbol) -> list[sympy.Expr]:
    """The sines or the Bernstein polynomials on [0, 1] that vanish at both ends.

    Parameters
    ----------
    basis : {"sine", "bernstein"}
        Function k is sin(k pi x), or binomial(n, k) x^k (1 - x)^(n - k) with n = terms + 1.
    terms : int
        The number of functions, so that k runs from 1 to ``terms``.
    x : sympy.Symbol
        The variable.

    Returns
    -------
    list of sympy.Expr
        The functions, in the order of k.

    Examples
    --------
    >>> import symbolic, sympy
    >>> symbolic.basis_functions("sine", 2, sympy.Symbol("x"))
    [sin(pi*x), sin(2*pi*x)]
    """
    if not isinstance(terms, Integral) or terms < 1:
        raise ValueError(f"terms must be a positive integer, not {terms!r}")
    indices, degree = range(1, terms + 1), terms + 1
    if basis == "sine":
        return [sympy.sin(k * sympy.pi * x) for k in indices]
    if basis == "bernstein":
        return [sympy.binomial(degree, k) * x**k * (1 - x) ** (degree - k) for k in indices]
    raise ValueError(f"basis must be 'sine' or 'bernstein', not {basis!r}")


@cache
def galerkin_matrix(
    basis: str, terms: int, *, test: int = 0, trial: int = 0, power: int = 0
) -> sympy.ImmutableMatrix:
    """The exact integrals of products of the `basis_functions` and their derivatives.

    With D the derivative by x::

        entry (i, j) = integral over [0, 1] of x^power (D^test f_i) (D^trial f_j)

    The defaults give the mass matrix. ``test=1, trial=1`` gives the stiffness matrix, and ``trial=1`` the
    one that carries drift and correlation.

    Parameters
    ----------
    basis : {"sine", "bernstein"}
        The family of functions.
    terms : int
        The number of functions.
    test, trial : int
        The orders of the derivatives of the row's function and of the column's.
    power : int
        The power of x in the weight, which serves for polynomial coefficients.

    Returns
    -------
    sympy.ImmutableMatrix
        The matrix, of shape (terms, terms).

    Examples
    --------
    >>> import symbolic
    >>> symbolic.galerkin_matrix("sine", 2, test=1, trial=1).tolist()
    [[pi**2/2, 0], [0, 2*pi**2]]
    """
    if min(test, trial, power) < 0:
        raise ValueError("test, trial and power must not be negative")
    functions = basis_functions(basis, terms, _X)
    if basis == "sine":
        return sympy.ImmutableMatrix(terms, terms, lambda i, j: _sine_entry(i + 1, j + 1, test, trial, power))
    left, right = ([sympy.Poly(f.diff(_X, order), _X) for f in functions] for order in (test, trial))
    weight = sympy.Poly(_X**power, _X)
    return sympy.ImmutableMatrix(terms, terms, lambda i, j: (weight * left[i] * right[j]).integrate().eval(1))


def _sine_entry(m: int, n: int, test: int, trial: int, power: int) -> sympy.Expr:
    """A derivative turns a sine by a quarter, and a product of sines is a difference of cosines."""
    difference = _cosine_moment(m - n, test - trial, power) - _cosine_moment(m + n, test + trial, power)
    return sympy.expand((m * sympy.pi) ** test * (n * sympy.pi) ** trial * difference / 2)


def _cosine_moment(frequency: int, quarters: int, power: int) -> sympy.Expr:
    """The integral over [0, 1] of x^power cos(pi (frequency x + quarters / 2)), by parts."""
    phase = sympy.pi * sympy.Rational(quarters, 2)
    if frequency == 0:
        return sympy.cos(phase) / (power + 1)
    rest = power * _cosine_moment(frequency, quarters - 1, power - 1) if power else sympy.sin(phase)
    return (sympy.sin(sympy.pi * frequency + phase) - rest) / (sympy.pi * frequency)
