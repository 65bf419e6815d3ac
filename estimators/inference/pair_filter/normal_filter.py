"""The likelihood and the smoother of the bars' surrogates, without random numbers.

One bar moves the persistent state little, so its law stays close to normal. The bar's own volatilities and
correlation, whose law is skewed, are integrated by quadrature.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.pair_filter.normal_kernel import FILTERED, NOISY, PREDICTED, SLOPES, cross_bars
from estimators.inference.pair_filter.surrogate import hermite_rule
from estimators.models.pair_dynamics import Autoregressions
from estimators.models.pair_observation import PairMoves

_RULE = np.vstack(hermite_rule(4))


@dataclass(frozen=True)
class Smoothed:
    loglik: float
    states: Floats
    """(bars, 3): the mean of the persistent state, given all bars."""
    state_covariances: Floats
    means: Floats
    """The same with the white noise."""
    covariances: Floats


@dataclass(frozen=True)
class NormalFilter:
    dynamics: Autoregressions
    moves: PairMoves
    rows: Floats
    """A surrogate for each of ``moves``."""

    def logliks(self, params: Params, moments: Floats | None = None) -> Floats:
        """The log density of each bar given those before it. NaN where the parameters are out of reach."""
        steps = np.empty((6, 3, len(self.rows)))
        steps[0], steps[1], steps[2], steps[3:] = self.dynamics.transition(self.moves, params)
        mean, covariance = self.dynamics.initial(params)
        first, noise = np.concatenate([mean[None], covariance]), self.dynamics.noise(params)
        return cross_bars(
            self.rows, first, steps, noise, _RULE, np.empty((0, 0, 0)) if moments is None else moments
        )

    def smooth(self, params: Params) -> Smoothed:
        """By the recursion of Rauch, Tung and Striebel."""
        moments = np.empty((len(self.rows), SLOPES + 1, 3))
        loglik = float(self.logliks(params, moments).sum())
        (ahead, wide), (now, narrow), (noisy, spread) = (
            (moments[:, at], moments[:, at + 1 : at + 4]) for at in (PREDICTED, FILTERED, NOISY)
        )
        gains = np.linalg.solve(wide[1:], moments[:-1, SLOPES, :, None] * narrow[:-1]).mT
        states, covariances = now.copy(), narrow.copy()
        for t in range(len(gains) - 1, -1, -1):
            states[t] += gains[t] @ (states[t + 1] - ahead[t + 1])
            covariances[t] += gains[t] @ (covariances[t + 1] - wide[t + 1]) @ gains[t].T
        # Later bars reach a bar's own values only through the state, so these follow by regression on it.
        shared = spread @ np.linalg.solve(wide + self.dynamics.noise(params)[..., 0], wide)
        slopes = np.linalg.solve(narrow, shared.mT).mT
        means = noisy + (slopes @ (states - now)[..., None])[..., 0]
        return Smoothed(
            loglik, states, covariances, means, spread + slopes @ (covariances - narrow) @ slopes.mT
        )
