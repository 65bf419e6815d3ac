"""Likelihoods of the bars of any one-dimensional diffusion, dX = drift(X) dt + sqrt(diffusion(X)) dW.

`diffusion_ochl_logpdf` describes the arguments that all of these share.
"""

import math
import warnings
from numbers import Real
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.diffusions.bars import Bars, log_likelihood, misses
from fokkerplanck.diffusions.process import Coefficient, Process, StateSpaceError, UndefinedError
from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.one_asset.arguments import Array, margin, real, scale_and_shift

_LINE = (-math.inf, math.inf)
_TOLERANCE = 1e-9  # small enough that a likelihood can be differenced in its parameters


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
    """Log joint density of the close, low and high of dX = drift dt + sqrt(diffusion) dW, given the open.

    Parameters
    ----------
    open, close, low, high
        Levels of X. They broadcast with ``t``, the bar's length. The result is -inf unless
        low <= min(open, close) and high >= max(open, close), or if both of these lie on one extreme.
    drift, diffusion
        The mean and the variance of dX per unit of time: numbers, or smooth functions of an array of levels.
    domain
        The state space, an open interval. It also ends where the diffusion stops being positive.
    tolerance
        The error allowed in the log density, as a share of max(1, |value|).
    return_error
        Whether to return the pair of the values and their estimated absolute errors.

    Raises
    ------
    StateSpaceError
        If a bar leaves the state space, or the diffusion is not positive all over it.

    Warns
    -----
    ConvergenceWarning
        If an estimated error exceeds the tolerance, unless ``return_error`` hands it to you.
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
    """Log joint density of the close and the high: `diffusion_ochl_logpdf` over all lows."""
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
    """Log joint density of the close and the low: `diffusion_ochl_logpdf` over all highs."""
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
    """Log transition density from ``open`` to ``close``: `diffusion_ochl_logpdf` over both extremes.

    An edge of the state space reflects the paths that reach it, unless the process cannot leave that edge.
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
    """`diffusion_ochl_logpdf` for a bar whose extremes fall short of the path's, as traded ones do.

    Each falls short by delta sqrt(t) in the coordinate where the diffusion is 1, which is about delta local
    standard deviations. For n trades in a bar, ``delta`` >= 0 is near 0.5826 / sqrt(n). An extreme exactly
    equal to the open or the close is a tie, and contributes a probability where any other gives a density.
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
    """The marginal of `censored_diffusion_ochl_logpdf` without the low. high == max(open, close) ties."""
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
    """The marginal of `censored_diffusion_ochl_logpdf` without the high. low == min(open, close) ties."""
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
