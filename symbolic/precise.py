"""The one-asset log densities of `fokkerplanck`, to any number of digits.

Each has the arguments of its namesake, as scalars: floats (taken exactly), decimal strings or mpmath numbers.
The result is an mpmath number with an error below ``10^-digits max(1, |result|)``, at any width.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import mpmath
from mpmath import mpf

from symbolic import standard_densities as standard

__all__ = [
    "censored_high_close_logpdf",
    "censored_low_close_logpdf",
    "censored_ochl_logpdf",
    "censored_range_close_logpdf",
    "censored_range_logpdf",
    "high_close_logpdf",
    "high_low_logpdf",
    "low_close_logpdf",
    "ochl_logpdf",
    "ochl_logpdf_derivatives",
    "range_close_logpdf",
    "range_logpdf",
]

_GUARD_DIGITS = 20
_ATTEMPTS = 6

_Density = Callable[..., tuple[mpf, int]]
"""From standardised lengths, drift and delta to the density and the number of its continuous coordinates."""
_Function = TypeVar("_Function", bound=Callable[..., object])

_SHARED = """Parameters
----------
{names} : float, str or mpmath.mpf
    Scalars, with the meanings and units that they have in `fokkerplanck.{name}`.
    A float is taken exactly, so write a decimal such as ``"0.1"`` as a string.
digits : int
    The working precision rises until the error is below ``10**-digits * max(1, abs(result))``.

Returns
-------
{result}
    The log density is ``-inf`` outside the support, and NaN if an argument is NaN.

Examples"""


def _documented(function: _Function) -> _Function:
    """Put the sections that all these functions share before the examples."""
    signature = inspect.signature(function)
    names = ", ".join(name for name in signature.parameters if name != "digits")
    result = "mpmath.mpf" if signature.return_annotation is mpf else "tuple of mpmath.mpf"
    shared = _SHARED.format(names=names, name=function.__name__, result=result)
    function.__doc__ = (inspect.getdoc(function) or "").replace("Examples", shared)
    return function


@_documented
def ochl_logpdf(
    close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The log joint density of the close, the low and the high of a Brownian bar, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.ochl_logpdf("0.3", "-0.5", 1, sigma=1), 25)
    '-1.127359715108460870719551'
    """
    return _log_density(_ochl, (close, low, high), sigma, mu, t, None, digits)


@_documented
def ochl_logpdf_derivatives(
    close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> tuple[mpf, mpf, mpf]:
    """`ochl_logpdf` and its first two derivatives in ln(sigma), to any number of digits.

    The derivatives are central differences, taken with enough extra digits to be as accurate as the value.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> [mpmath.nstr(x, 20) for x in symbolic.precise.ochl_logpdf_derivatives("0.3", "-0.5", 1, sigma=1)]
    ['-1.1273597151084608707', '2.5155770957456085499', '-16.579200857960691899']
    """
    working = 2 * digits + 2 * _GUARD_DIGITS
    value = ochl_logpdf(close, low, high, sigma, mu, t, digits=working)
    with mpmath.workdps(working):
        step = mpf(10) ** (-working // 4)
        below, above = (
            ochl_logpdf(close, low, high, mpmath.mpmathify(sigma) * mpmath.exp(move), mu, t, digits=working)
            for move in (-step, step)
        )
        return value, (above - below) / (2 * step), (above - 2 * value + below) / step**2


@_documented
def range_close_logpdf(
    close: Any, width: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The log joint density of the close and the range of a Brownian bar, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.range_close_logpdf("0.3", "1.5", sigma=1), 25)
    '-1.047110795803502235028927'
    """
    return _log_density(_range_close, (close, width), sigma, mu, t, None, digits)


@_documented
def range_logpdf(width: Any, sigma: Any, t: Any = 1, *, digits: int = 50) -> mpf:
    """The log density of the range of a Brownian bar without drift, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.range_logpdf("1.5", sigma=1), 25)
    '-0.1104046963509462286209069'
    """
    return _log_density(_range, (width,), sigma, 0, t, None, digits)


@_documented
def high_low_logpdf(low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50) -> mpf:
    """The log joint density of the low and the high of a Brownian bar, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.high_low_logpdf("-0.5", 1, sigma=1), 25)
    '-0.572121827391403464326686'
    """
    return _log_density(_high_low, (low, high), sigma, mu, t, None, digits)


@_documented
def high_close_logpdf(close: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50) -> mpf:
    """The log joint density of the close and the high of a Brownian bar, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.high_close_logpdf("0.3", 1, sigma=1), 25)
    '-1.140163101582557036131554'
    """
    return _log_density(_high_close, (close, high), sigma, mu, t, None, digits)


@_documented
def low_close_logpdf(close: Any, low: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50) -> mpf:
    """The log joint density of the close and the low of a Brownian bar, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.low_close_logpdf("0.3", "-0.5", sigma=1), 25)
    '-0.8084270881772363803276016'
    """
    return _log_density(_low_close, (close, low), sigma, mu, t, None, digits)


@_documented
def censored_ochl_logpdf(
    close: Any, low: Any, high: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The log-likelihood of a bar whose extremes fall short of the path's, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.censored_ochl_logpdf("0.3", 0, 1, sigma=1, delta="0.05"), 25)
    '-3.989760895599409407882063'
    """
    return _log_density(_ochl, (close, low, high), sigma, mu, t, delta, digits)


@_documented
def censored_range_close_logpdf(
    close: Any, width: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The log-likelihood of the close and a range that falls short of the path's, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.censored_range_close_logpdf(1, "1.5", sigma=1, delta="0.05"), 25)
    '-1.108359789570653688457072'
    """
    return _log_density(_range_close, (close, width), sigma, mu, t, delta, digits)


@_documented
def censored_range_logpdf(width: Any, sigma: Any, delta: Any, t: Any = 1, *, digits: int = 50) -> mpf:
    """The log density of a range that falls short of the path's, without drift, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.censored_range_logpdf("1.5", sigma=1, delta="0.05"), 25)
    '-0.2069537380871838275806838'
    """
    return _log_density(_range, (width,), sigma, 0, t, delta, digits)


@_documented
def censored_high_close_logpdf(
    close: Any, high: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The log-likelihood of the close and a high that falls short of the path's, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.censored_high_close_logpdf("0.3", 1, sigma=1, delta="0.05"), 25)
    '-1.258004687742608424173366'
    """
    return _log_density(_high_close, (close, high), sigma, mu, t, delta, digits)


@_documented
def censored_low_close_logpdf(
    close: Any, low: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The log-likelihood of the close and a low that falls short of the path's, to any number of digits.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mpmath.nstr(symbolic.precise.censored_low_close_logpdf("0.3", -1, sigma=1, delta="0.05"), 25)
    '-2.230322615290827496734147'
    """
    return _log_density(_low_close, (close, low), sigma, mu, t, delta, digits)


def _ochl(close: mpf, low: mpf, high: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    ties = 0 if delta is None else (low == min(close, 0)) + (high == max(close, 0))
    return standard.ochl(close, low, high, mu, delta), 3 - ties


def _range_close(close: mpf, width: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    return standard.range_close(close, width, mu, delta), 1 if width == abs(close) else 2


def _range(width: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    return standard.range_only(width, delta), 1


def _high_low(low: mpf, high: mpf, mu: mpf, delta: None) -> tuple[mpf, int]:
    return standard.high_low(low, high, mu), 2


def _high_close(close: mpf, high: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    tied = delta is not None and high == max(close, 0)
    return standard.high_close(close, high, mu, delta), 1 if tied else 2


def _low_close(close: mpf, low: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    return _high_close(-close, -low, -mu, delta)


def _log_density(
    density: _Density, lengths: Sequence[Any], sigma: Any, mu: Any, t: Any, delta: Any, digits: int
) -> mpf:
    """Evaluate at rising precision until two results agree."""
    if digits < 1:
        raise ValueError(f"digits must be at least 1, got {digits}")
    with mpmath.workdps(digits + _GUARD_DIGITS):
        *lengths, sigma, mu, t = values = [mpmath.mpmathify(value) for value in (*lengths, sigma, mu, t)]
        delta = None if delta is None else mpmath.mpmathify(delta)
        _check(sigma, t, delta or 0)
        if any(mpmath.isnan(value) for value in (*values, delta or 0)):
            return mpmath.nan
        if any(mpmath.isinf(value) for value in values):
            return -mpmath.inf
        sizes = [value / (sigma * mpmath.sqrt(t)) for value in (*lengths, mu * t)] + [delta or 0]
        # Cancellation grows as the square of the smallest length, and exponents as that of the largest.
        working = mpmath.mp.dps + int(
            2 * max((abs(mpmath.log10(abs(size))) for size in sizes if size), default=0)
        )
    previous = mpmath.nan
    for _ in range(_ATTEMPTS):
        with mpmath.workdps(working):
            scale = sigma * mpmath.sqrt(t)
            value, dimensions = density(*(length / scale for length in lengths), mu * t / scale, delta)
            result = mpmath.log(value / scale**dimensions) if value >= 0 else mpmath.nan
            if result == previous or abs(result - previous) < mpf(10) ** -digits * max(1, abs(result)):
                return result
        previous, working = result, working * 3 // 2
    raise ArithmeticError(f"the series still cancels at {working} digits")


def _check(sigma: mpf, t: mpf, delta: mpf) -> None:
    if sigma <= 0:
        raise ValueError(f"sigma must be positive, got {sigma}")
    if t <= 0 or mpmath.isinf(t):
        raise ValueError(f"t must be positive and finite, got {t}")
    if delta < 0 or mpmath.isinf(delta):
        raise ValueError(f"delta must be finite and not negative, got {delta}")
