"""Likelihoods of the bars of any one-dimensional diffusion, dX = drift(X) dt + sqrt(diffusion(X)) dW."""

from __future__ import annotations

import math
import warnings
from numbers import Real
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.diffusions.bars import Bars, log_likelihood, misses
from fokkerplanck.diffusions.process import Coefficient, Process, StateSpaceError, UndefinedError
from fokkerplanck.docstrings import documented_with
from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.one_asset.arguments import Array, margin, real, scale_and_shift

_LINE = (-math.inf, math.inf)
_TOLERANCE = 1e-9  # small enough that a likelihood can be differenced in its parameters

_SHARED = """
Parameters
----------
open : array_like
    The level of X at the start of the bar. All levels are in the units of X, and are not logarithms.
close : array_like
    The level at the end of the bar.
low : array_like
    The lowest level in the bar.
high : array_like
    The highest level in the bar.
drift : float or callable
    The mean of dX per unit of time: a number, or a smooth function of a flat array of levels.
diffusion : float or callable
    The variance of dX per unit of time (sigma squared), given in the same way.
delta : array_like
    How far each observed extreme falls short of the path's, in local standard deviations of a bar. It must
    be finite and not negative. For n trades in a bar it is near ``0.5826 / sqrt(n)``.
t : array_like
    The length of the bar, which must be positive and finite.
domain : (float, float)
    The state space, an open interval. It also ends where the diffusion stops being positive or a coefficient
    stops being finite. Give it if the formulas stay valid beyond the edge, as ``abs(x)`` does below zero.
tolerance : float
    The error allowed in the log density, as a share of ``max(1, abs(value))``.
return_error : bool
    Whether to return the estimated absolute errors as well.

Returns
-------
ndarray or float
    The natural logarithm, in the shape to which the array arguments broadcast. It is ``-inf`` outside the
    support, and NaN gives NaN in that element only. With ``return_error`` the result is the pair
    ``(values, errors)``, in which an infinite error marks a value that is only rough.

Raises
------
StateSpaceError
    If a bar does not lie strictly inside the state space.

Warns
-----
ConvergenceWarning
    If an estimated error exceeds the tolerance, unless ``return_error`` is set.
"""


class _Options(TypedDict, total=False):
    domain: tuple[float, float]
    tolerance: float


@overload
def diffusion_ochl_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, high: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, t: ArrayLike = ...,
    *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def diffusion_ochl_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, high: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, t: ArrayLike = ...,
    *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def diffusion_ochl_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log joint density of the close, the low and the high of any diffusion, given the open.

    The level X is watched continuously, and follows::

        dX = drift(X) dt + sqrt(diffusion(X)) dW

    The support is ``low <= min(open, close)`` and ``high >= max(open, close)``. The density is zero where
    the open and the close both lie on one extreme.

    Notes
    -----
    A bar's value does not depend on the other bars in the call. It is smooth in the model's parameters, up
    to steps smaller than its error, so a likelihood can be maximised with finite differences. The
    coefficients are needed only between the low and the high, and a new function compiles nothing. The
    drift may have kinks and jumps, but the diffusion may not jump.

    Examples
    --------
    One day of a volatility index that reverts to 20:

    >>> drift, diffusion = (lambda x: 0.02 * (20 - x)), (lambda x: 0.001 * x**2.6)
    >>> print(f"{fp.diffusion_ochl_logpdf(24.4, 24.2, 23.9, 26.1, drift, diffusion):.4f}")
    -2.9110
    """
    levels = {"open": open, "close": close, "low": low, "high": high}
    return _evaluate(levels, Process(drift, diffusion, _interval(domain)), None, t, tolerance, return_error)


@overload
def diffusion_high_close_logpdf(
    open: ArrayLike, close: ArrayLike, high: ArrayLike, drift: Coefficient, diffusion: Coefficient,
    t: ArrayLike = ..., *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def diffusion_high_close_logpdf(
    open: ArrayLike, close: ArrayLike, high: ArrayLike, drift: Coefficient, diffusion: Coefficient,
    t: ArrayLike = ..., *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def diffusion_high_close_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    high: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log joint density of the close and the high of any diffusion, given the open.

    It is the density of `diffusion_ochl_logpdf` integrated over all lows, on ``high >= max(open, close)``.
    The edges of the state space act as in `diffusion_close_logpdf`.

    Examples
    --------
    >>> print(f"{fp.diffusion_high_close_logpdf(1.0, 0.8, 1.3, lambda x: -0.1 * x, 0.25):.4f}")
    0.4533
    """
    levels = {"open": open, "close": close, "high": high}
    return _evaluate(levels, Process(drift, diffusion, _interval(domain)), None, t, tolerance, return_error)


@overload
def diffusion_low_close_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, drift: Coefficient, diffusion: Coefficient,
    t: ArrayLike = ..., *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def diffusion_low_close_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, drift: Coefficient, diffusion: Coefficient,
    t: ArrayLike = ..., *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def diffusion_low_close_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    low: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log joint density of the close and the low of any diffusion, given the open.

    It is the density of `diffusion_ochl_logpdf` integrated over all highs, on ``low <= min(open, close)``.
    The edges of the state space act as in `diffusion_close_logpdf`.

    Examples
    --------
    >>> print(f"{fp.diffusion_low_close_logpdf(1.0, 0.8, 0.6, lambda x: -0.1 * x, 0.25):.4f}")
    0.7276
    """
    levels = {"open": open, "close": close, "low": low}
    return _evaluate(levels, Process(drift, diffusion, _interval(domain)), None, t, tolerance, return_error)


@overload
def diffusion_close_logpdf(
    open: ArrayLike, close: ArrayLike, drift: Coefficient, diffusion: Coefficient,
    t: ArrayLike = ..., *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def diffusion_close_logpdf(
    open: ArrayLike, close: ArrayLike, drift: Coefficient, diffusion: Coefficient,
    t: ArrayLike = ..., *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def diffusion_close_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log transition density from ``open`` to ``close`` of dX = drift(X) dt + sqrt(diffusion(X)) dW.

    Paths may go beyond the two levels, so the coefficients are evaluated further out. An edge of the state
    space reflects the paths that reach it. If the process cannot leave that edge, the edge absorbs, and the
    density is that of the paths that survive.

    Examples
    --------
    An Ornstein-Uhlenbeck process has a normal transition density:

    >>> print(f"{fp.diffusion_close_logpdf(1.0, 0.8, lambda x: -0.1 * x, 0.25):.6f}")
    -0.200878
    >>> from scipy.stats import norm
    >>> print(f"{norm.logpdf(0.8, np.exp(-0.1), np.sqrt(0.25 * (1 - np.exp(-0.2)) / 0.2)):.6f}")
    -0.200878
    """
    levels = {"open": open, "close": close}
    return _evaluate(levels, Process(drift, diffusion, _interval(domain)), None, t, tolerance, return_error)


@overload
def censored_diffusion_ochl_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, high: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, delta: ArrayLike, t: ArrayLike = ...,
    *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def censored_diffusion_ochl_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, high: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, delta: ArrayLike, t: ArrayLike = ...,
    *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def censored_diffusion_ochl_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    delta: ArrayLike,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log-likelihood of a bar of any diffusion, when its extremes fall short as traded ones do.

    The process is that of `diffusion_ochl_logpdf`. In the coordinate where its diffusion is 1, each observed
    extreme falls short by ``delta * sqrt(t)``, but not beyond the open or the close. An extreme that exactly
    equals the open or the close is called a tie, and contributes a probability instead of a density. An
    extreme within the shortfall of an edge of the state space is possible only as a tie.

    Examples
    --------
    A bar that opened at its high and closed at its low:

    >>> drift, diffusion = (lambda x: 0.02 * (20 - x)), (lambda x: 0.001 * x**2.6)
    >>> print(f"{fp.censored_diffusion_ochl_logpdf(24.4, 22.9, 22.9, 24.4, drift, diffusion, 0.04):.4f}")
    -10.2620
    """
    levels = {"open": open, "close": close, "low": low, "high": high}
    return _evaluate(
        levels, Process(drift, diffusion, _interval(domain)), margin(delta), t, tolerance, return_error
    )


@overload
def censored_diffusion_high_close_logpdf(
    open: ArrayLike, close: ArrayLike, high: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, delta: ArrayLike, t: ArrayLike = ...,
    *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def censored_diffusion_high_close_logpdf(
    open: ArrayLike, close: ArrayLike, high: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, delta: ArrayLike, t: ArrayLike = ...,
    *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def censored_diffusion_high_close_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    high: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    delta: ArrayLike,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log-likelihood of a close and an observed high: `censored_diffusion_ochl_logpdf` without the low.

    A high that equals ``max(open, close)`` is a tie, and contributes a probability instead of a density.

    Examples
    --------
    >>> value = fp.censored_diffusion_high_close_logpdf(1.0, 0.8, 1.0, lambda x: -0.1 * x, 0.25, delta=0.05)
    >>> print(f"{value:.4f}")
    -3.3172
    """
    levels = {"open": open, "close": close, "high": high}
    return _evaluate(
        levels, Process(drift, diffusion, _interval(domain)), margin(delta), t, tolerance, return_error
    )


@overload
def censored_diffusion_low_close_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, delta: ArrayLike, t: ArrayLike = ...,
    *, return_error: Literal[False] = ..., **options: Unpack[_Options],
) -> Array: ...  # fmt: skip
@overload
def censored_diffusion_low_close_logpdf(
    open: ArrayLike, close: ArrayLike, low: ArrayLike, drift: Coefficient,
    diffusion: Coefficient, delta: ArrayLike, t: ArrayLike = ...,
    *, return_error: Literal[True], **options: Unpack[_Options],
) -> tuple[Array, Array]: ...  # fmt: skip
@documented_with(_SHARED)
def censored_diffusion_low_close_logpdf(
    open: ArrayLike,
    close: ArrayLike,
    low: ArrayLike,
    drift: Coefficient,
    diffusion: Coefficient,
    delta: ArrayLike,
    t: ArrayLike = 1.0,
    *,
    domain: tuple[float, float] = _LINE,
    tolerance: float = _TOLERANCE,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """The log-likelihood of a close and an observed low: `censored_diffusion_ochl_logpdf` without the high.

    A low that equals ``min(open, close)`` is a tie, and contributes a probability instead of a density.

    Examples
    --------
    >>> value = fp.censored_diffusion_low_close_logpdf(1.0, 0.8, 0.6, lambda x: -0.1 * x, 0.25, delta=0.05)
    >>> print(f"{value:.4f}")
    0.6833
    """
    levels = {"open": open, "close": close, "low": low}
    return _evaluate(
        levels, Process(drift, diffusion, _interval(domain)), margin(delta), t, tolerance, return_error
    )


def _interval(domain: tuple[float, float]) -> tuple[float, float]:
    ends = real("domain", domain)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"domain must be (low, high) with low < high, got {domain!r}")
    return float(ends[0]), float(ends[1])


def _evaluate(
    levels: dict[str, ArrayLike],
    process: Process,
    delta: Array | None,
    t: ArrayLike,
    tolerance: float,
    return_error: bool,
) -> Array | tuple[Array, Array]:
    """A ``delta`` of None stands for the continuous path, on which nothing ties."""
    if not (isinstance(tolerance, Real) and tolerance > 0):
        raise ValueError(f"tolerance must be a positive number, got {tolerance!r}")
    scale_and_shift(1.0, 0.0, t)  # for its check of t
    given = [real(name, level) for name, level in levels.items()]
    arrays = np.broadcast_arrays(*given, real("t", t), np.zeros(()) if delta is None else delta)
    shape, columns = arrays[0].shape, np.array(arrays).reshape(len(arrays), -1)
    named = dict(zip([*levels, "t", "delta"], columns, strict=True))
    open, close = named["open"], named["close"]
    low, high = (
        named.get(name, np.full(len(open), far)) for name, far in zip(("low", "high"), _LINE, strict=True)
    )
    lesser, greater = np.minimum(open, close), np.maximum(open, close)
    touched = np.column_stack([
        (name in levels) & ((delta is None) | (extreme != end))
        for name, extreme, end in (("low", low, lesser), ("high", high, greater))
    ])  # fmt: skip
    bars = Bars(open, close, np.column_stack([low, high]), touched, named["delta"], named["t"])

    missing = np.isnan(columns).any(axis=0)
    values, errors = np.where(missing, np.nan, -np.inf), np.where(missing, np.nan, 0.0)
    rows = np.flatnonzero(np.isfinite(columns).all(axis=0) & (low <= lesser) & (high >= greater))
    try:
        values[rows], errors[rows] = log_likelihood(process, bars.take(rows), tolerance)
    except UndefinedError as fault:
        row = rows[fault.row]
        bar = {name: named[name][row] for name in levels}
        raise _named(bar, np.unravel_index(row, shape), process.fault_at(fault.level)) from None
    if not return_error and (missed := misses(values, errors, tolerance)).any():
        worst = np.where(missed, errors, 0).argmax()
        warnings.warn(
            f"the tolerance {tolerance:g} was missed on {missed.sum()} of {missed.size} bars; "
            f"the worst is bar {worst}, with {values[worst]:.6g} +- {errors[worst]:.2g}",
            ConvergenceWarning,
            stacklevel=3,
        )
    result = values.reshape(shape)[()], errors.reshape(shape)[()]
    return result if return_error else result[0]


def _named(levels: dict[str, float], index: tuple[np.intp, ...], reason: str) -> StateSpaceError:
    bar = tuple(map(int, index))
    name = f"bar {bar[0] if len(bar) == 1 else bar}" if bar else "the bar"
    error = StateSpaceError(f"{name} ({', '.join(f'{k} {v:g}' for k, v in levels.items())}): {reason}")
    error.bar, error.reason = bar, reason
    return error
