"""The density of a bar of any diffusion, in mpmath.

It shares only the Laplace transform with the compiled code. There is no change of coordinate and no
potential: the solutions are power series in s, whose terms are repeated integrals of the scale and speed
densities, taken on Chebyshev panels.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import mpmath
import numpy as np
import sympy
from mpmath import mpf
from numpy.typing import NDArray

Number: TypeAlias = float | str | mpf
_Function = Callable[[mpf], mpf]
_Numbers = NDArray[np.object_]

_GUARD_DIGITS = 8
_PANEL_PHASE = 5  # sqrt(s) times a panel's length in Lamperti's coordinate: the series then end soon
_ATTEMPTS = 7


def diffusion_ochl_logpdf(
    open: Number,
    close: Number,
    low: Number,
    high: Number,
    drift: sympy.Expr | float,
    diffusion: sympy.Expr | float,
    t: Number = 1,
    *,
    digits: int = 20,
) -> mpf:
    """The log density of `fokkerplanck.diffusion_ochl_logpdf` for one bar, to any number of digits.

    It uses a different method from the compiled function, and so can check it. Twenty digits take seconds,
    and longer far in the tails.

    Parameters
    ----------
    open, close, low, high : float, str or mpmath.mpf
        The bar's levels. A float is taken exactly, so write a decimal such as ``"0.1"`` as a string.
    drift, diffusion : float or sympy.Expr
        The mean and the variance of dX per unit of time, as numbers or as expressions in one symbol.
    t : float, str or mpmath.mpf
        The length of the bar.
    digits : int
        The resolution rises until two results agree to ``10**-digits * max(1, abs(result))``.

    Returns
    -------
    mpmath.mpf
        The natural logarithm of the density, which is ``-inf`` outside the support.

    Raises
    ------
    ArithmeticError
        If the results never agree.

    Examples
    --------
    >>> import mpmath, symbolic, sympy
    >>> x = sympy.Symbol("x")
    >>> mpmath.nstr(symbolic.diffusion_ochl_logpdf(1.0, 1.1, 0.9, 1.3, 1 - x, x / 10, digits=8), 7)
    '3.301551'
    """
    coefficients = [sympy.sympify(given, strict=True) for given in (drift, diffusion)]
    symbols = coefficients[0].free_symbols | coefficients[1].free_symbols
    if len(symbols) > 1:
        raise ValueError(f"drift and diffusion may have one symbol, not {sorted(map(str, symbols))}")
    level = symbols.pop() if symbols else sympy.Dummy()
    exact = [c.xreplace({f: sympy.Rational(f) for f in c.atoms(sympy.Float)}) for c in coefficients]
    mean, variance = (sympy.lambdify(level, c, "mpmath") for c in exact)
    previous = mpmath.nan
    for attempt in range(_ATTEMPTS):
        with mpmath.workdps(digits + int(_GUARD_DIGITS * 1.5**attempt)):
            x, y, bottom, top, time = (mpf(value) for value in (open, close, low, high, t))
            if not 0 < time < mpmath.inf:
                raise ValueError(f"t must be positive and finite, got {t}")
            if bottom > min(x, y) or top < max(x, y) or (x == y and x in (bottom, top)):
                return mpmath.ninf
            rule, panels = _Rule(digits + 8 + 4 * attempt), 2 ** max(attempt - 1, 0)
            density = _density(rule, [x, y, bottom, top], mean, variance, time, panels)
            value = mpmath.log(density) if density > 0 else mpmath.nan
            if abs(value - previous) <= mpf(10) ** -digits * max(1, abs(value)):
                return value
            previous = value
    raise ArithmeticError(f"the density did not settle to {digits} digits")


class _Rule:
    """Running integrals over [0, 1] from values at Chebyshev points, the first and last being the ends."""

    def __init__(self, degree: int) -> None:
        self.bits, ranks = mpmath.mp.prec, np.arange(degree + 2)
        circle = np.array([mpmath.cospi(mpf(k) / degree) for k in range(2 * degree)])
        chebyshev = circle[np.outer(degree - ranks[:-1], ranks) % (2 * degree)]  # by point and degree
        self.points = (1 + chebyshev[:, 1]) / 2
        series = np.vstack([chebyshev.T[:-1] * 2 / degree, np.zeros((2, degree + 1), dtype=int)])
        series[:, [0, -1]] /= mpf(2)
        series[degree] /= mpf(2)
        integral = (series[:-2] - series[2:]) / (4 * ranks[1:, None])
        rise = _whole(chebyshev[:, 1:] - chebyshev[0, 1:], self.bits)
        self.matrix = (rise @ _whole(integral, self.bits)) >> self.bits

    def integrate(self, values: _Numbers) -> _Numbers:
        """In fixed point, as Python's integers multiply many times faster than mpmath's numbers."""
        bits = self.bits - (mpmath.mag(abs(values).max()) if values.any() else 0)
        return _scaled(self.matrix @ _whole(values, bits), -bits - self.bits)


def _scaled(values: _Numbers, bits: int) -> _Numbers:
    return np.frompyfunc(mpmath.ldexp, 2, 1)(values, bits)


def _whole(values: _Numbers, bits: int) -> _Numbers:
    return np.vectorize(int, otypes=[object])(_scaled(values, bits))


def _density(rule: _Rule, bar: list[mpf], drift: _Function, diffusion: _Function, t: mpf, panels: int) -> mpf:
    """``bar`` is the open, close, low and high. Each leg between them has at least ``panels`` panels."""
    x, y, low, high = bar
    legs = list(pairwise([low, min(x, y), max(x, y), high]))
    lengths = [
        rule.integrate((b - a) / (_variances(diffusion, rule.points * (b - a) + a) * t) ** 0.5)[-1]
        for a, b in legs
    ]

    # The parabola s t = (w + iv)^2 passes the saddle point of the shortest tour, and well clear of the poles.
    decades = mpmath.mp.dps * mpmath.ln10
    w = mpmath.sqrt((2 * sum(lengths) - lengths[1]) ** 2 / 2 + decades / 8)
    step = mpmath.pi * min(w, mpmath.sqrt(decades)) / (1.25 * decades)
    z = np.array([mpmath.mpc(w, (k + 0.5) * step) for k in range(int(mpmath.sqrt(1.2 * decades) / step) + 1)])

    s, matrices, exponents = z * z / t, [], [mpf(0)]
    for (a, b), length in zip(legs, lengths, strict=True):
        matrix, exponent = np.eye(2, dtype=object), exponents[-1]
        count = panels + int(length * abs(z[-1]) / _PANEL_PHASE)
        for start, end in pairwise(mpmath.linspace(a, b, count + 1) if a < b else []):
            panel, exponent = _panel(rule, start, end, exponent, drift, diffusion, s)
            matrix = panel @ matrix
        matrices.append(np.broadcast_to(matrix, (len(s), 2, 2)))
        exponents.append(exponent)
    lower, body, upper = matrices
    l_p, l_q, r_p, r_q, wronskian = (
        matrix[:, 0, 1] for matrix in (lower, body @ lower, upper @ body, upper, upper @ body @ lower)
    )
    terms = z * np.frompyfunc(mpmath.exp, 1, 1)(z * z) * (l_q * r_p + l_p * r_q) / wronskian**3
    densities = 2 * mpmath.exp(exponents[1 if y < x else 2] - exponents[3]) / diffusion(y)
    return 2 * step / (mpmath.pi * t) * terms.sum().real * densities


def _variances(diffusion: _Function, levels: _Numbers) -> _Numbers:
    variances = np.array([mpmath.mpmathify(diffusion(level)) for level in levels])
    if not all(isinstance(variance, mpf) and variance > 0 for variance in variances):
        raise ValueError("diffusion must be positive from the low to the high")
    return variances


def _panel(
    rule: _Rule, start: mpf, end: mpf, exponent: mpf, drift: _Function, diffusion: _Function, s: _Numbers
) -> tuple[_Numbers, mpf]:
    """For each s, the matrix that carries a solution and its derivative by the scale function across.

    The scale density is exp(-exponent), and the exponent at the end is returned too.
    """
    width = end - start
    levels = rule.points * width + start
    variances = _variances(diffusion, levels)
    exponents = (
        rule.integrate(np.array([2 * width * drift(level) for level in levels]) / variances) + exponent
    )
    weights = np.array([mpmath.exp(value) for value in exponents])
    scale, speed = weights**-1 * width, weights / variances * (2 * width)
    matrix, largest = np.zeros((len(s), 2, 2), dtype=object), abs(s[-1])
    for column, u in enumerate([np.full(len(levels), mpf(1)), rule.integrate(scale)]):
        values, fluxes = [u[-1]], [mpf(column)]
        while (
            len(values) < len(levels) and abs(u[-1]) * largest ** (len(values) - 1) > mpmath.eps * values[0]
        ):
            flux = rule.integrate(speed * u)
            u = rule.integrate(scale * flux)
            values.append(u[-1])
            fluxes.append(flux[-1])
        for row, series in enumerate((values, fluxes)):
            matrix[:, row, column] = [mpmath.polyval(series[::-1], node) for node in s]
    return matrix, exponents[-1]
