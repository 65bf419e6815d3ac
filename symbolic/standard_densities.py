"""The one-asset densities for sigma = t = 1, as plain sums at mpmath's current precision.

Nothing here guards against cancellation: `symbolic.precise` raises the precision instead. ``delta`` is None
for a continuous path. Outside the support the result is exactly zero.
"""

from collections.abc import Callable
from functools import cache

import mpmath
import sympy
from mpmath import mpf

from symbolic.laws import laws
from symbolic.series import INDEX, to_mpmath
from symbolic.walls import driftless_series

_SWITCH = 1.25  # both series need about as many terms at this width


def _drift(close: mpf, mu: mpf) -> mpf:
    return mpmath.exp(mu * (close - mu / 2))


def ochl(close: mpf, low: mpf, high: mpf, mu: mpf, delta: mpf | None) -> mpf:
    if low > min(close, 0) or high < max(close, 0):
        return mpf(0)
    low_ties, high_ties = low == min(close, 0), high == max(close, 0)
    if delta is None:
        if close == 0 and (low_ties or high_ties):
            return mpf(0)
        by_low = by_high = 1
    elif delta == 0 and (low_ties or high_ties):
        return mpf(0)
    else:
        by_low, by_high, low, high = int(not low_ties), int(not high_ties), low - delta, high + delta
    series = driftless_series(by_low, by_high, "sine" if high - low < _SWITCH else "images")
    return (-1) ** by_low * _drift(close, mu) * series.total((close, low, high, high - low, 1))


def high_close(close: mpf, high: mpf, mu: mpf, delta: mpf | None) -> mpf:
    if high < max(close, 0):
        return mpf(0)
    reflected = 2 * (high + (delta or 0)) - close
    if delta is not None and high == max(close, 0):
        return _drift(close, mu) * (mpmath.npdf(close) - mpmath.npdf(reflected))
    return _drift(close, mu) * 2 * reflected * mpmath.npdf(reflected)


def _law(name: str, body: mpf, near: mpf, far: mpf) -> mpf:
    law, width = laws()[name], body + 2 * near + far
    series = law.sines if width < _SWITCH else law.images
    return series.total((body, near, far, width)) / mpmath.sqrt(2 * mpmath.pi)


def range_close(close: mpf, width: mpf, mu: mpf, delta: mpf | None) -> mpf:
    if width < abs(close):
        return mpf(0)
    if width == abs(close):
        return ochl(close, min(close, 0), max(close, 0), mu, delta or mpf(0))
    return _drift(close, mu) * _law("range_close", abs(close), delta or 0, width - abs(close))


def range_only(width: mpf, delta: mpf | None) -> mpf:
    return mpf(0) if width < 0 or (width == 0 and not delta) else _law("range_only", 0, delta or 0, width)


def high_low(low: mpf, high: mpf, mu: mpf) -> mpf:
    """Each term of the OCHL density, integrated over the close in closed form."""
    width = high - low
    if low > 0 or high < 0 or width == 0:
        return mpf(0)
    depth = mpmath.sqrt(4 * mpmath.mp.prec)  # the terms beyond it are below eps^2 of the first
    if width < _SWITCH:
        modes = range(1, int(depth * width / mpmath.pi) + 4)
        return mpmath.fsum(_integrated_mode()(mpf(n), low, high, mu) for n in modes)
    reach = int(depth / (2 * width)) + 3
    return mpmath.fsum(
        4 * n * n * _integrated_image(-2 * n * width, low, high, mu)
        - 4 * n * (n + 1) * _integrated_image(2 * n * width - 2 * low, low, high, mu)
        for n in range(-reach, reach + 1)
    )


def _integrated_image(shift: mpf, low: mpf, high: mpf, mu: mpf) -> mpf:
    """The integral of g''(y + shift) times the drift factor over low <= y <= high, by parts."""
    start, stop = low + shift - mu, high + shift - mu
    mass = mpmath.ncdf(stop) - mpmath.ncdf(start) if start < 0 else mpmath.ncdf(-start) - mpmath.ncdf(-stop)
    ends = (start + 2 * mu) * mpmath.npdf(start) - (stop + 2 * mu) * mpmath.npdf(stop)
    return mpmath.exp(-mu * shift) * (ends + mu**2 * mass)


@cache
def _integrated_mode() -> Callable[..., mpf]:
    """Minus the mixed wall derivative of one mode of the survival probability."""
    low, high, mu = sympy.symbols("low high mu", real=True)
    k = INDEX * sympy.pi / (high - low)
    over_closes = k * (sympy.exp(mu * low) - (-1) ** INDEX * sympy.exp(mu * high)) / (mu**2 + k**2)
    mode = 2 / (high - low) * sympy.sin(-k * low) * sympy.exp(-(k**2 + mu**2) / 2) * over_closes
    return to_mpmath((INDEX, low, high, mu), -mode.diff(low).diff(high))
