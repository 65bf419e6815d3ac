"""Fit the stochastic-volatility model by the Gaussian quasi-likelihood of a proxy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Seed
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.core.progress import Advance, track
from estimators.inference.differences import bar_scores
from estimators.inference.maximise import Maximum, maximise
from estimators.inference.qmle.paths import kalman_paths, state_space_of
from estimators.inference.qmle.reduction import mean_return, reduced
from estimators.inference.qmle.starts import peaks
from estimators.inference.qmle.state_space import NOISE, StateSpace, Sweep
from estimators.inference.sandwich import sandwich
from estimators.models.dynamics import PARTNERS
from estimators.results.quasi import QuasiFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_FEWEST_MEASUREMENTS = 30
_SCREENING, _FINAL = 1e-2, 1e-6


def fit(
    model: StochasticVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    measurement_variance: float | Literal["free"] | None = None,
    start: Mapping[str, float] | None = None,
) -> QuasiFit:
    """Maximise the Kalman likelihood of the log range, or of the log absolute return if closes are observed.

    It draws no random numbers, so ``seed`` has no effect.

    Args:
        measurement_variance: of the proxy around ln(sigma): a number, or ``"free"`` to estimate it. By
            default it is the paper's 0.29^2 for the log range, and pi^2 / 8 for the log absolute return.
        start: values for a single search, in place of the scan for several starting points.
    """
    given = checked_values(by_name("start", start), model.parameters)
    observe, (model, remarks) = model.observation.name, reduced(model)
    drift, drift_variance = mean_return(model)
    space = state_space_of(model, observe, model.fixed | drift)
    noise = Parameter(NOISE, space.proxy.variance, lower=0, closed=True, search=(0, 10))
    free, held = _roles(model, noise, measurement_variance)
    if free and (count := np.isfinite(space.proxy.values).sum()) < _FEWEST_MEASUREMENTS:
        raise InputError(
            f"too few bars: {count} have a {space.proxy.name}; qmle needs {_FEWEST_MEASUREMENTS}"
        )
    with track("Quasi-maximum likelihood, passes over the bars", show=progress) as advance:
        best, optima = _search(space, free, held, given, advance)
    values = held | drift | best.values
    covariance = sandwich(best.covariance, bar_scores(lambda at: Sweep(space, at).logliks(), free, values))
    diagnostics: dict[str, object] = {"proxy": space.proxy.name, "optima": optima}
    if NOISE in best.values:
        diagnostics[f"{NOISE}_error"] = math.sqrt(covariance.at[NOISE, NOISE])
    return QuasiFit(
        model=model,
        method="qmle",
        params=model._as_series(values),
        covariance=_with_drift(covariance, model, drift_variance),
        problems=best.problems,
        remarks=remarks + space.proxy.remarks + best.remarks + _rivals(optima),
        diagnostics=diagnostics | {NOISE: values[NOISE]},
        _observe=observe,
        **vars(kalman_paths(model, space, values, values[NOISE])),
    )


def _roles(
    model: StochasticVolatility, noise: Parameter, choice: float | str | None
) -> tuple[list[Parameter], dict[str, float]]:
    """The parameters to search for, and the values of the rest."""
    free = [parameter for parameter in model.free if parameter.name != "mu"]
    if not isinstance(choice, str):
        return free, model.fixed | {NOISE: noise.start if choice is None else noise.check(choice)}
    if choice != "free":
        raise InputError(f"{NOISE} must be a number, 'free' or None, not {choice!r}")
    if any(parameter.name == "omega" for parameter in free):
        raise InputError(f"omega already frees the {NOISE}; use factors=1 or second_factor='ar1' with 'free'")
    return [*free, noise], dict(model.fixed)


def _search(
    space: StateSpace,
    free: list[Parameter],
    held: dict[str, float],
    given: dict[str, float],
    advance: Advance,
) -> tuple[Maximum, tuple[float, ...]]:
    """The best maximum, and the heights of all the distinct ones that were found."""
    names = [parameter.name for parameter in free]

    def objective(values: dict[str, float]) -> tuple[float, Floats]:
        advance(1)
        sweep = Sweep(space, held | values)
        slopes = sweep.gradient()
        return sweep.loglik, np.array([slopes[name] for name in names])

    starts = [given] if given or not free else peaks(space.proxy, names, held)
    found = [maximise(objective, free, start=start, tolerance=_SCREENING) for start in starts]
    best = max(found, key=lambda maximum: maximum.loglik)
    values = best.values
    information: Floats | None = best.information
    if PARTNERS.keys() <= values.keys() and values["phi2"] > values["phi"]:
        values, information = {PARTNERS.get(name, name): value for name, value in values.items()}, None
    best = maximise(objective, free, start=values, information=information, tolerance=_FINAL)
    if best.problems:  # on a flat ridge the last digits are out of reach, and do not matter
        best = maximise(objective, free, start=best.values)
    optima = [best.loglik]
    for height in sorted((maximum.loglik for maximum in found), reverse=True)[1:]:
        optima += [height] * (optima[-1] - height > 10 * _SCREENING)
    return best, tuple(optima)


def _with_drift(covariance: pd.DataFrame, model: StochasticVolatility, variance: float) -> pd.DataFrame:
    names = [parameter.name for parameter in model.free]
    covariance = covariance.reindex(index=names, columns=names, fill_value=0.0)
    if "mu" in names:
        covariance.loc["mu", "mu"] = variance
    return covariance


def _rivals(optima: tuple[float, ...]) -> tuple[str, ...]:
    if len(optima) < 2:
        return ()
    return (f"the quasi-likelihood has another maximum, {optima[0] - optima[1]:.2f} below this one",)
