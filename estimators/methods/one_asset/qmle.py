"""Kalman quasi-maximum likelihood on a log volatility proxy, after Alizadeh, Brandt and Diebold.

The likelihood can have several maxima. Whittle's approximation, on a periodogram pooled into bands, costs so
little that the variances can be fitted at every point of a grid of persistences. The searches start from the
peaks of that profile.
"""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from estimators.components.dynamics import SecondAutoregression
from estimators.components.space import StateSpace, is_built_in
from estimators.core.arrays import Floats, Seed
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.core.progress import Advance, track
from estimators.filters import exact
from estimators.filters.kalman import NOISE, KalmanFilter, KalmanPass, Proxy, kalman_paths
from estimators.methods.estimates import Estimates
from estimators.numerics.differences import bar_scores, sandwich
from estimators.numerics.maximise import Maximum, maximise

_FEWEST_MEASUREMENTS = 30  # as for the exact methods
_SCREENING, _FINAL = 1e-2, 1e-6  # tolerances: enough to rank the maxima, and then to match other programs

_PERSISTENCES = np.tanh([-2.4, -1.4, -0.7, -0.25, 0.1, 0.45, 0.8, 1.15, 1.5, 1.9, 2.3, 2.7, 3.2, 3.9])
_BANDS, _UPDATES = 40, 60  # only a basin is wanted, not its maximum
_MOST_STARTS = 3  # the profile seldom has more peaks
_HOPELESS = 15.0  # a peak this far below the best, in log-likelihood, is not climbed


def refusal(space: StateSpace) -> str | None:
    if space.is_approximate:
        return exact.refusal(space)
    if space.offsets or not all(map(is_built_in, space.components)):
        return "a Kalman filter on a proxy needs built-in components, and no season, covariate or offset"
    return None


def left_out(space: StateSpace) -> tuple[str, ...]:
    """A remark on each part of a model that this method cannot estimate."""
    remarks = []
    if "rho" in space.fixed:
        remarks.append("qmle cannot use leverage, so the fixed rho does not enter the estimates or the path")
    elif "rho" in space.names:
        remarks.append("qmle cannot use leverage, so rho is left out; method 'mle' estimates it")
    if "delta" in space.free_names:
        remarks.append(
            "qmle cannot estimate censoring, so delta is left out and sparse trading biases sigma down; "
            "giving trades corrects for it"
        )
    return tuple(remarks)


def fit(
    space: StateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    measurement_variance: float | Literal["free"] | None = None,
    start: Mapping[str, float] | None = None,
) -> Estimates:
    """Maximise the Kalman likelihood of the log range, or of the log absolute return if closes are observed.

    ``space`` must lack the free parameters that `left_out` names. It draws no random numbers.

    `StochasticVolatility.fit` describes the options.
    """
    given = checked_values(by_name("start", start), space.parameters)
    drift, drift_variance = _mean_return(space)
    kalman = KalmanFilter.of(space, space.fixed | drift)
    noise = Parameter(NOISE, kalman.proxy.variance, lower=0, closed=True, search=(0, 10))
    free, constants = _roles(space, noise, measurement_variance)
    if free and (count := np.isfinite(kalman.proxy.values).sum()) < _FEWEST_MEASUREMENTS:
        raise InputError(
            f"too few bars: {count} have a {kalman.proxy.name}; qmle needs {_FEWEST_MEASUREMENTS}"
        )
    with track("Quasi-maximum likelihood, passes over the bars", show=progress) as advance:
        best, optima = _search(kalman, free, constants, given, advance)
    values = constants | drift | best.values
    covariance = sandwich(
        best.covariance, bar_scores(lambda at: KalmanPass(kalman, at).logliks(), free, values)
    )
    diagnostics: dict[str, object] = {"proxy": kalman.proxy.name, "optima": optima}
    if NOISE in best.values:
        diagnostics[f"{NOISE}_error"] = math.sqrt(covariance.at[NOISE, NOISE])
    paths = kalman_paths(space, values, values[NOISE])
    return Estimates(
        loglik=paths.loglik,
        params=space.as_series(values),
        covariance=_with_drift(covariance, space, drift_variance),
        problems=best.problems,
        remarks=kalman.proxy.remarks + best.remarks + _rivals(optima),
        diagnostics=diagnostics | {NOISE: values[NOISE]},
        records=(paths,),
    )


def _roles(
    space: StateSpace, noise: Parameter, choice: float | str | None
) -> tuple[list[Parameter], dict[str, float]]:
    """The parameters to search for, and the values of the rest."""
    free = [parameter for parameter in space.free if parameter.name != "mu"]
    if not isinstance(choice, str):
        return free, space.fixed | {NOISE: noise.start if choice is None else noise.check(choice)}
    if choice != "free":
        raise InputError(f"{NOISE} must be a number, 'free' or None, not {choice!r}")
    if any(parameter.name == "omega" for parameter in free):
        raise InputError(f"omega already frees the {NOISE}; use factors=1 or second_factor='ar1' with 'free'")
    return [*free, noise], dict(space.fixed)


def _search(
    kalman: KalmanFilter,
    free: list[Parameter],
    constants: dict[str, float],
    given: dict[str, float],
    advance: Advance,
) -> tuple[Maximum, tuple[float, ...]]:
    """The best maximum, and the log-likelihoods of all the distinct ones that were found."""
    names = [parameter.name for parameter in free]

    def objective(values: dict[str, float]) -> tuple[float, Floats]:
        advance(1)
        found = KalmanPass(kalman, constants | values)
        gradient = found.gradient()
        return found.loglik, np.array([gradient[name] for name in names])

    starts = [given] if given or not free else _peaks(kalman.proxy, names, constants)
    found = [maximise(objective, free, start=start, tolerance=_SCREENING) for start in starts]
    best = max(found, key=lambda maximum: maximum.loglik)
    values, twins = best.values, SecondAutoregression.TWINS
    information: Floats | None = best.information
    if twins.keys() <= values.keys() and values["phi2"] > values["phi"]:
        values, information = {twins.get(name, name): value for name, value in values.items()}, None
    best = maximise(objective, free, start=values, information=information, tolerance=_FINAL)
    if best.problems:  # on a flat ridge the last digits are out of reach, and do not matter
        best = maximise(objective, free, start=best.values)
    optima = [best.loglik]
    for loglik in sorted((maximum.loglik for maximum in found), reverse=True)[1:]:
        if optima[-1] - loglik > 10 * _SCREENING:
            optima.append(loglik)
    return best, tuple(optima)


def _with_drift(covariance: pd.DataFrame, space: StateSpace, variance: float) -> pd.DataFrame:
    names = [parameter.name for parameter in space.free]
    covariance = covariance.reindex(index=names, columns=names, fill_value=0.0)
    if "mu" in names:
        covariance.loc["mu", "mu"] = variance
    return covariance


def _rivals(optima: tuple[float, ...]) -> tuple[str, ...]:
    if len(optima) < 2:
        return ()
    return (f"the quasi-likelihood has another maximum, {optima[0] - optima[1]:.2f} below this one",)


def _mean_return(space: StateSpace) -> tuple[dict[str, float], float]:
    """A free drift as the mean return per bar, and its variance. The proxy says nothing about it."""
    if all(parameter.name != "mu" for parameter in space.free):
        return {}, 0.0
    seen = space.moves[np.isfinite(space.moves.close)]
    if len(seen) < 2:
        raise InputError("the drift cannot be estimated without opens and closes")
    mu = seen.close.sum() / seen.length.sum()
    return {"mu": float(mu)}, float(np.sum((seen.close - mu * seen.length) ** 2) / seen.length.sum() ** 2)


def _peaks(proxy: Proxy, free: list[str], constants: Mapping[str, float]) -> list[dict[str, float]]:
    """Values of the ``free`` parameters at the best peaks. ``constants`` has the values of the others."""
    cosines, counts, power = _periodogram(proxy.values)
    first, second = (
        _PERSISTENCES if name in free else [constants.get(name, 0.0)] for name in ("phi", "phi2")
    )
    phis = np.stack(
        [*np.meshgrid(first, second, indexing="ij"), np.zeros((len(first), len(second)))], axis=-1
    )
    names = ("tau", "tau2" if "tau2" in (*free, *constants) else "omega", NOISE)
    loose = np.array([name in free for name in names])
    known = np.array([constants.get(name, 0.0) for name in names]) ** [2, 2, 1]
    shapes = 1 / (1 + phis[..., None] ** 2 - 2 * phis[..., None] * cosines)
    variances = np.where(loose, (1 - phis**2) * np.average(power, weights=counts) / 3, known)
    variances, profile = _fit_variances(variances, loose, shapes, counts, power)
    if {"phi", "tau", "phi2", "tau2"} <= set(free):  # the factors are interchangeable
        profile[phis[..., 0] <= phis[..., 1]] = -np.inf
    is_peak = (profile == scipy.ndimage.maximum_filter(profile, size=3)) & (
        profile > profile.max() - _HOPELESS
    )
    best = np.argsort(-profile[is_peak])[:_MOST_STARTS]
    starts = [
        {"alpha": np.nanmean(proxy.values), "phi": phi[0], "phi2": phi[1]}
        | dict(zip(names, variance ** [0.5, 0.5, 1], strict=True))
        for phi, variance in zip(phis[is_peak][best], variances[is_peak][best], strict=True)
    ]
    return [{name: float(start[name]) for name in free} for start in starts]


def _periodogram(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each band's mean cosine of the frequency, count and mean power. Bands are narrow near frequency 0."""
    seen = values[np.isfinite(values)]
    power = np.abs(np.fft.rfft(seen)[1:]) ** 2 / len(seen)
    cosines = np.cos(2 * np.pi * np.arange(1, len(power) + 1) / len(seen))
    marks = np.append(np.geomspace(1, len(power), _BANDS) - 1, np.linspace(0, len(power) - 1, _BANDS // 3))
    edges = np.unique(marks.astype(int))
    counts = np.diff(edges, append=len(power)).astype(float)
    return np.add.reduceat(cosines, edges) / counts, counts, np.add.reduceat(power, edges) / counts


def _fit_variances(
    variances: Floats, loose: Floats, shapes: Floats, counts: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """Fit power = variances @ shapes by multiplicative updates, which keep each variance positive."""
    for _ in range(_UPDATES):
        spectrum = np.einsum("...k,...kb->...b", variances, shapes)
        weight = counts / spectrum
        wanted, got = (np.einsum("...kb,...b->...k", shapes, w) for w in (weight * power / spectrum, weight))
        variances = np.where(loose, variances * wanted / got, variances)
    spectrum = np.einsum("...k,...kb->...b", variances, shapes)
    return variances, -(np.log(spectrum) + power / spectrum) @ counts
