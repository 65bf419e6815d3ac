"""The joint log density of two correlated bars."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.compiled import one_blas_thread
from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.one_asset.arguments import Array
from fokkerplanck.two_assets.standard import evaluate_standardised, parameters

MethodName = Literal["fast", "exact", "sine", "bernstein"]
Terms = int | tuple[int, int] | None

_SOLVER_COST = 8192  # in one-asset densities: enough that a thread takes only a few bars at a time


@overload
def ochl2_logpdf(
    close: ArrayLike, low: ArrayLike, high: ArrayLike, sigma: ArrayLike, rho: ArrayLike,
    mu: ArrayLike = ..., t: ArrayLike = ..., method: MethodName = ...,
    *, terms: Terms = ..., tolerance: float = ..., return_error: Literal[False] = ...,
) -> Array: ...  # fmt: skip
@overload
def ochl2_logpdf(
    close: ArrayLike, low: ArrayLike, high: ArrayLike, sigma: ArrayLike, rho: ArrayLike,
    mu: ArrayLike = ..., t: ArrayLike = ..., method: MethodName = ...,
    *, terms: Terms = ..., tolerance: float = ..., return_error: Literal[True],
) -> tuple[Array, Array]: ...  # fmt: skip
def ochl2_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    rho: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
    method: MethodName = "fast",
    *,
    terms: Terms = None,
    tolerance: float = 1e-4,
    return_error: bool = False,
) -> Array | tuple[Array, Array]:
    """Log density of the closes, lows and highs of two correlated Brownian motions over one bar.

    Parameters
    ----------
    close, low, high : array_like, shape (..., 2)
        Log prices minus the log open. The last axis holds the two assets.
    sigma : array_like, shape (..., 2)
        Volatilities of the log prices, per square root of the unit of time. One number serves both assets.
    rho : array_like
        The correlation, strictly between -1 and 1. It broadcasts with the axes before the last.
    mu : array_like, shape (..., 2), default 0
        Drifts of the log prices per unit of time. One number serves both assets.
    t : array_like, default 1
        The length of the bar. It broadcasts as ``rho`` does.
    method : {"fast", "exact", "sine", "bernstein"}, default "fast"
        ``"fast"`` is a smooth approximation that takes microseconds and errs by about 0.003 on a typical
        bar. ``"exact"`` refines finite elements until it meets ``tolerance``. ``"sine"`` and ``"bernstein"``
        are Galerkin expansions, which converge slowly unless ``rho`` is near 0.
    terms : int or (int, int), optional
        For the expansions, the number of terms per axis. By default it rises to meet ``tolerance``.
    tolerance : float, default 1e-4
        The absolute error allowed in the log density. ``"exact"`` can reach 1e-8. ``"fast"`` ignores it.
    return_error : bool, default False
        Also return the estimated errors. ``"fast"`` has none.

    Returns
    -------
    logpdf : ndarray
        One value for each pair of bars, in the broadcast shape without the assets' axis.
    error : ndarray
        The estimated absolute error of ``logpdf``, if ``return_error`` is true. That of ``"exact"`` is a
        bound in practice, though not a proved one.

    Raises
    ------
    ValueError
        If a parameter is out of its range, the shapes do not broadcast, or an option does not suit the
        method.

    Warns
    -----
    fokkerplanck.ConvergenceWarning
        If an estimated error exceeds ``tolerance``. Where the method has no value at all, the result is NaN.

    See Also
    --------
    censored_ochl2_logpdf : The likelihood of real bars, whose extremes can equal the open or the close.
    sample_ochl2 : Draws from this density.

    Notes
    -----
    With q the density of the closes for paths that stay inside both ranges, the density is::

        d^4 q / (d low1 d high1 d low2 d high2)

    The result is -inf outside the support, and where an asset opens and closes on the same extreme. If both
    opens or both closes are on extremes, it is inf where ``rho`` favours that pair (both lows or both highs
    for a positive ``rho``) and -inf where it favours the other.

    Examples
    --------
    >>> close, low, high = [0.003, 0.010], [-0.006, -0.008], [0.009, 0.020]
    >>> fp.ochl2_logpdf(close, low, high, sigma=[0.01, 0.02], rho=[0.0, 0.5, 0.9]).round(2).tolist()
    [23.81, 24.26, 25.7]
    >>> value, error = fp.ochl2_logpdf(close, low, high, [0.01, 0.02], 0.9, method="exact", return_error=True)
    >>> print(f"{value:.4f}", error < 1e-4)
    25.7020 True
    """
    _check_options(method, terms, tolerance, return_error)
    bars, checked = (close, low, high), parameters(sigma, rho, mu, t)
    # Each method is imported on first use: a filter needs none of the solvers, and they do not need it.
    if method == "fast":
        from fokkerplanck.two_assets.fast import fast_logpdf

        return evaluate_standardised(lambda *block: (fast_logpdf(*block),), bars, checked)[0]
    from fokkerplanck.two_assets.exact import exact_logpdf
    from fokkerplanck.two_assets.expansions import expansion_logpdf

    solver = exact_logpdf if method == "exact" else partial(expansion_logpdf, method=method, terms=terms)
    logpdf = partial(solver, tolerance=tolerance)
    with one_blas_thread():  # on small products the pools of NumPy and SciPy only fight
        values, errors = evaluate_standardised(logpdf, bars, checked, outputs=2, cost=_SOLVER_COST)
    _warn_of_misses(method, values, errors, tolerance)
    return (values, errors) if return_error else values


def _check_options(method: str, terms: Terms, tolerance: float, return_error: bool) -> None:
    if method not in ("fast", "exact", "sine", "bernstein"):
        raise ValueError(f"method must be 'fast', 'exact', 'sine' or 'bernstein', got {method!r}")
    if terms is not None and method in ("fast", "exact"):
        raise ValueError(f"terms is for the methods 'sine' and 'bernstein', not for {method!r}")
    if not (isinstance(tolerance, int | float | np.floating) and 0 < tolerance <= math.inf):
        raise ValueError(f"tolerance must be a positive number, got {tolerance!r}")
    if return_error and method == "fast":
        raise ValueError("method 'fast' has no error estimate; use method='exact'")


def _warn_of_misses(method: str, values: Array, errors: Array, tolerance: float) -> None:
    lost, bars, faults = np.isnan(values) & ~np.isnan(errors), np.size(values), []
    if np.any(missed := (errors > tolerance) & ~lost):
        faults.append(
            f"missed the tolerance {tolerance:g} on {np.count_nonzero(missed)} of {bars} bars, "
            f"with estimated errors up to {np.max(errors[missed]):.1e}"
        )
    if np.any(lost):
        faults.append(
            f"has no value for {np.count_nonzero(lost)} of {bars} bars, which method 'fast' would approximate"
        )
    if faults:
        warnings.warn(f"method {method!r} {', and '.join(faults)}", ConvergenceWarning, stacklevel=3)
