"""Derivatives in the parameters, by differences that stay inside their supports; and robust errors."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.parameters import Parameter

Objective: TypeAlias = Callable[[dict[str, float]], tuple[float, Floats]]
"""From the free parameters to the log-likelihood (-inf where it is out of reach) and its gradient in them."""


def nudged(parameter: Parameter, value: float, size: float = 1e-7) -> float:
    """A value next to ``value`` and inside the support, for a one-sided difference."""
    step = size * max(abs(value), 0.1 * parameter.scale)
    return value + step if parameter.admits(value + step) else value - step


def by_differences(loglik: Callable[[dict[str, float]], float], parameters: Sequence[Parameter]) -> Objective:
    """An `Objective` from a log-likelihood alone: central differences, one-sided next to a bound."""

    def objective(values: dict[str, float]) -> tuple[float, Floats]:
        centre, gradient = loglik(values), np.zeros(len(parameters))
        for i, parameter in enumerate(parameters if math.isfinite(centre) else ()):
            name, value = parameter.name, values[parameter.name]
            ahead = nudged(parameter, value, 3e-6)
            behind = 2 * value - ahead if parameter.admits(2 * value - ahead) else value
            below = centre if behind == value else loglik(values | {name: behind})
            gradient[i] = (loglik(values | {name: ahead}) - below) / (ahead - behind)
        return centre, gradient

    return objective


def bar_scores(
    logliks: Callable[[dict[str, float]], Floats], free: Sequence[Parameter], values: dict[str, float]
) -> Floats:
    """The derivatives of each bar's log-likelihood at ``values``, of shape (bars, parameters)."""
    centre = logliks(values)
    scores = np.empty((len(centre), len(free)))
    for i, parameter in enumerate(free):
        name, moved = parameter.name, nudged(parameter, values[parameter.name])
        scores[:, i] = (logliks(values | {name: moved}) - centre) / (moved - values[name])
    return scores


def sandwich(inverse_information: pd.DataFrame, scores: Floats) -> pd.DataFrame:
    """The robust covariance H^-1 J H^-1, from ``scores`` of shape (bars, parameters).

    The scores of a misspecified model are serially correlated, so J is Newey and West's long-run covariance.
    A parameter whose variance is NaN stays so.
    """
    firm = np.isfinite(np.diag(inverse_information))
    block = np.ix_(firm, firm)
    influence = scores[:, firm] @ inverse_information.to_numpy()[block]
    span = int(4 * (len(scores) / 100) ** (2 / 9)) + 1
    # The outer products of moving sums weight each lag as Bartlett's window does.
    sums = moving_sums(np.pad(influence, ((span - 1, span - 1), (0, 0))), span)
    covariance = np.full(inverse_information.shape, np.nan)
    covariance[block] = sums.T @ sums / span
    return pd.DataFrame(covariance, inverse_information.index, inverse_information.columns)


def moving_sums(values: Floats, window: int) -> Floats:
    """The sum of each run of ``window`` rows, all of which must be finite."""
    totals = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
    return totals[window:] - totals[:-window]


def with_first_step(
    covariance: pd.DataFrame, name: str, response: pd.Series, variance: float
) -> pd.DataFrame:
    """Add the uncertainty of the parameter ``name``, which was estimated first and then held fixed.

    ``response`` is how the maximum moves with it. Its estimate must be uncorrelated with the scores, as a
    statistic without scale is with that of sigma. A ``variance`` of 0 means that it is at a limit.
    """
    slopes = pd.Series({**response, name: 1.0 if variance else math.nan})
    widened = covariance.reindex(index=slopes.index, columns=slopes.index, fill_value=0.0)
    return widened + variance * np.outer(slopes, slopes)
