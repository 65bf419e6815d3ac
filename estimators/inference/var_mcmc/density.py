"""The exact joint density of the bars and a path, bar by bar. The paths of k chains have shape (k, n, 3)."""

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.var_mcmc import kernels
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.models.pair_observation import OBSERVATION_NAMES, PairMoves

_WILDEST_LOG_SIGMA = 50.0


class JointDensity:
    def __init__(self, model: BivariateVolatility) -> None:
        self.model, self.bars = model, len(model.index)
        self.observed_by = tuple(parameter for parameter in model.free if parameter.name in OBSERVATION_NAMES)
        """The free parameters on which a bar's likelihood depends."""
        self.undefined = 0
        """How many paths were refused because a bar's likelihood was NaN."""
        self._earlier: dict[int, PairMoves] = {}

    def observed(self, noisy: Floats, params: Params) -> Floats:
        """(k, n): each bar's log likelihood at states with their white noise; -inf where there is none."""
        sane = (np.abs(noisy[..., :2]) < _WILDEST_LOG_SIGMA).all(axis=2) & np.isfinite(noisy[..., 2])
        sigma1, sigma2, rho = self.model.dynamics.observed(np.where(sane.T, noisy.T, 0.0))
        values = self.model.observation.logpdf(self.model.moves, sigma1, sigma2, rho, params).T
        undefined = np.isnan(values)
        self.undefined += int(undefined.any(axis=1).sum())
        return np.where(sane & ~undefined, values, -np.inf)

    def latent(self, path: Floats, params: Params) -> Floats:
        """(k, n): the log density of each bar's state given the one before, without its constant."""
        count, steps, dynamics = len(path), self.bars - 1, self.model.dynamics
        if count not in self._earlier:
            self._earlier[count] = self.model.moves[np.tile(np.arange(steps), count)]
        repeated = {
            name: np.repeat(value, steps) if np.ndim(value) else value for name, value in params.items()
        }
        before, after = (np.ascontiguousarray(part.reshape(-1, 3).T) for part in (path[:, :-1], path[:, 1:]))
        first = _normal_logpdf(path[:, 0].T, *dynamics.initial(params))
        later = _normal_logpdf(after, *dynamics.step(before, self._earlier[count], repeated))
        return np.fmax(np.column_stack([first, later.reshape(count, steps)]), -np.inf)


def _normal_logpdf(values: Floats, mean: Floats, covariance: Floats) -> Floats:
    whitener = kernels.whiteners(np.ascontiguousarray(covariance.T))[1]
    scores = np.einsum("...ij,j...->i...", whitener, values - mean)
    return np.log(whitener[:, 0, 0] * whitener[:, 1, 1] * whitener[:, 2, 2]) - np.sum(scores**2, axis=0) / 2
