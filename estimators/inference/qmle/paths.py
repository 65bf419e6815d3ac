"""The volatility path, the predictions of returns and the residuals of a Kalman sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, roots_hermitenorm, wrightomega

from estimators.core.arrays import Floats
from estimators.inference.qmle.proxy import measure
from estimators.inference.qmle.state_space import NOISE, Normal, StateSpace, Sweep
from estimators.results.paths import INTERVAL
from estimators.results.quasi import KalmanPaths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_NODES = 20


def state_space_of(model: StochasticVolatility, observe: str, params: Mapping[str, float]) -> StateSpace:
    proxy = measure(model.moves, observe, params.get("mu", 0.0), params.get("delta", 0.0))
    return StateSpace(proxy, model.moves.length)


def kalman_paths(
    model: StochasticVolatility, space: StateSpace, params: Mapping[str, float], noise: float
) -> KalmanPaths:
    """Filter and smooth, with the measurement variance ``noise``."""
    sweep, index, moves = Sweep(space, {**params, NOISE: noise}), model.bars.index, model.moves
    (smoothed, persistent), predicted = sweep.smoothed(), sweep.predicted()
    laws = {"smoothed": smoothed, "filtered": sweep.filtered(), "predicted": predicted}
    columns: dict[str, Floats] = {}
    for kind, law in laws.items():
        lower, upper = (np.exp(law.mean + ndtri(level) * np.sqrt(law.variance)) for level in INTERVAL)
        columns |= {kind: _mean_sigma(law), f"{kind}_lower": lower, f"{kind}_upper": upper}
    scaled = Normal(predicted.mean + 0.5 * np.log(moves.length), predicted.variance)
    logpdf, cdf = lognormal_mixture(moves.close - params.get("mu", 0.0) * moves.length, scaled)
    (miss, variance), proxy = sweep.innovations(), space.proxy.values
    residuals = {"proxy": proxy, "innovation": miss / np.sqrt(variance), "measurement": proxy - smoothed.mean}
    return KalmanPaths(
        loglik=sweep.loglik,
        volatility=pd.DataFrame(columns | {"persistent": _mean_sigma(persistent)}, index),
        predictive_logpdf=pd.Series(logpdf, index, name="predictive_logpdf"),
        predictive_cdf=pd.Series(cdf, index, name="predictive_cdf"),
        next_state=_points(*sweep.next_law(), 2 if model.second_factor == "ar1" else 1),
        proxy_residuals=pd.DataFrame(residuals, index),
    )


def _mean_sigma(law: Normal) -> Floats:
    return np.exp(law.mean + law.variance / 2)


def lognormal_mixture(surprise: Floats, law: Normal) -> tuple[Floats, Floats]:
    """The log density and the distribution function of N(0, exp(2 s)) when s has the normal ``law``.

    The quadrature is centred on the mode of s given the surprise, so a crash is as accurate as a quiet bar.
    """
    mean, variance, size = law.mean[:, None], law.variance[:, None], np.abs(surprise)[:, None]
    with np.errstate(divide="ignore"):
        lift = wrightomega(np.log(2 * variance * size**2) - 2 * (mean - variance))
    nodes, weights = roots_hermitenorm(_NODES)
    shift = lift / 2 - variance + np.sqrt(variance / (1 + lift)) * nodes
    log_weights = np.log(weights) + (nodes**2 - shift**2 / variance - np.log(2 * np.pi * (1 + lift))) / 2
    z = size * np.exp(-mean - shift)
    terms = log_weights - shift - z * z / 2
    central = terms[:, _NODES // 2, None]
    logpdf = np.log(np.exp(terms - central).sum(axis=1)) + central[:, 0] - law.mean - 0.5 * np.log(2 * np.pi)
    tail = (np.exp(log_weights) * ndtr(-z)).sum(axis=1)
    return logpdf, np.where(surprise > 0, 1 - tail, tail)


def _points(mean: Floats, covariance: Floats, factors: int) -> pd.DataFrame:
    """Gauss-Hermite points for the first ``factors`` of (h, g)."""
    nodes, weights = roots_hermitenorm(_NODES)
    choices = np.indices((_NODES,) * factors).reshape(factors, -1)
    spreads, axes = np.linalg.eigh(covariance[:factors, :factors])
    points = mean[:factors] + nodes[choices].T @ (axes * np.sqrt(np.abs(spreads))).T
    weight = (weights / weights.sum())[choices].prod(axis=0)
    return pd.DataFrame(points, columns=["h", "g"][:factors]).assign(weight=weight)
