"""The same-day filter as a `Likelihood`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import lambertw, ndtr

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.differences import by_differences
from estimators.inference.quadrature import LADDER
from estimators.inference.same_day.recursion import Recursion
from estimators.inference.summaries import mean_and_interval, paths_from_table, score_returns
from estimators.results.paths import Paths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


class SameDayLikelihood:
    """For the built-in dynamics, with one factor or two."""

    levels = len(LADDER)

    def __init__(self, model: StochasticVolatility) -> None:
        if model.observation.name == "range":
            raise InputError(
                "timing='same-day' needs the close, so observe must be 'close', 'range-close' or 'ochl'"
            )
        self._model = model

    def loglik(self, params: Params, level: int) -> float:
        return math.fsum(step.loglik for step in Recursion(self._model, params, LADDER[level]).forward())

    def gradient(self, params: Params, level: int) -> Floats:
        objective = by_differences(lambda values: self.loglik(values, level), self._model.free)
        return objective(dict(params))[1]

    def paths(self, params: Params, level: int) -> Paths:
        bars, recursion = self._model.bars, Recursion(self._model, params, LADDER[level])
        plane, loglik, held = recursion.plane, 0.0, []
        smoothed, filtered, predicted, given_close, untied = np.empty((5, len(bars), len(plane.log_sigmas)))
        for t, step in enumerate(recursion.forward()):
            loglik += step.loglik
            held.append(step.filtered.astype(np.float32))
            filtered[t], given_close[t] = (
                plane.by_log_sigma(step.filtered),
                plane.by_log_sigma(step.given_close),
            )
            for masses, sd in ((predicted, recursion.shock_sd[t]), (untied, recursion.free_sd[t])):
                masses[t] = plane.by_log_sigma(recursion.h_step(t, step.before, recursion.nodes, sd))
        persistent = np.empty(len(bars))
        for t, masses in zip(reversed(range(len(bars))), recursion.backward(held), strict=True):
            smoothed[t], persistent[t] = plane.by_log_sigma(masses), masses.sum(axis=0) @ np.exp(plane.h)
        columns = [
            c for kind in (smoothed, filtered, predicted) for c in mean_and_interval(kind, plane.log_sigmas)
        ]
        logpdf, _ = score_returns(self._model.moves[:, None], given_close, plane.log_sigmas, params["mu"])
        cdf = _return_cdf(untied, plane.log_sigmas, recursion.tied, recursion.surprise)
        table = np.column_stack([*columns, persistent, logpdf, np.where(np.isnan(logpdf), np.nan, cdf)])
        return paths_from_table(loglik, table, bars.index, self._next_state(recursion, step.filtered))

    def _next_state(self, recursion: Recursion, filtered: Floats) -> pd.DataFrame:
        plane, t = recursion.plane, len(self._model.bars)
        masses = recursion.h_step(t, recursion.g_step(t) @ filtered, recursion.nodes, recursion.shock_sd[t])
        masses /= masses.sum()
        if self._model.second_factor != "ar1":
            return pd.DataFrame({"h": plane.h, "weight": masses.sum(axis=0)})
        g = np.repeat(plane.g, len(plane.h))
        return pd.DataFrame({"h": recursion.nodes.ravel(), "g": g, "weight": masses.ravel()})


def _return_cdf(masses: Floats, nodes: Floats, tied: Floats, surprise: Floats) -> Floats:
    """P(e exp(v + tied e) <= surprise), for a standard normal e and (n, M) ``masses`` of v on ``nodes``.

    Lambert's W solves for e. On the side where the return shrinks its own sigma there are two roots or none.
    """
    bar, node = np.nonzero(masses > 1e-16)
    size, pull = surprise[bar] * np.exp(-nodes[node]), tied[bar]
    product = pull * size
    reached = product > -1 / math.e
    beyond = np.zeros(len(bar))
    beyond[reached] = ndtr(-np.abs(size[reached]) * np.exp(-lambertw(product[reached]).real))
    twice = reached & (product < 0)
    beyond[twice] -= ndtr(-np.abs(lambertw(product[twice], -1).real / pull[twice]))
    tail = np.bincount(bar, masses[bar, node] * beyond, len(masses)) / masses.sum(axis=1)
    return np.where(surprise > 0, 1 - tail, tail)
