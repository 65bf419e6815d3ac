"""A Gaussian law close to that of the path given the bars, at any parameter values.

Each bar's log likelihood is replaced by a parabola in ln(sigma), and the dynamics by a line. Both are fitted
across the spread of the path rather than at its mode, which would ignore their skew. It only proposes: the
samplers accept or refuse by the exact density.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.mcmc import banded
from estimators.inference.mcmc.path_density import PathDensity, log_sigma_of
from estimators.models.rough import rough_log_sigma

_HERMITE_NODES = math.sqrt(3) * np.array([[-1.0], [0.0], [1.0]])
_NARROWEST = 0.01
_LONGEST_MOVE = 0.7
_MOST_REFITS = 30


class Gaussian:
    """k Gaussian laws of a path, each as a map from standard normals of the same shape."""

    def __init__(self, bands: Floats, linear: Floats) -> None:
        self._bands, self._linear = bands, linear
        self._factor, self._shift = bands.copy(), linear.copy()
        banded.factorise(self._factor, self._shift)

    def given(self, path: Floats, knots: NDArray[np.int64]) -> "Gaussian":
        """The law of the rest, given ``path`` at the bars ``knots``, where z is then 0."""
        factors, bands, linear = path.shape[2], self._bands.copy(), self._linear.copy()
        banded.pin(bands, linear, self._flat(path), (factors * knots[:, None] + np.arange(factors)).ravel())
        return Gaussian(bands, linear)

    def colour(self, z: Floats) -> Floats:
        return banded.colour(self._factor, self._shift, self._flat(z)).reshape(-1, *z.shape[1:])

    def whiten(self, path: Floats) -> Floats:
        return banded.whiten(self._factor, self._shift, self._flat(path)).reshape(path.shape)

    def log_jacobian(self) -> Floats:
        """Of `colour`; -inf where rounding has left a precision that is not positive."""
        return np.fmax(np.log(self._factor[0]).sum(axis=1), -np.inf)

    def spreads(self, factors: int) -> tuple[Floats, Floats]:
        """The first law's standard deviations of h and of ln(sigma)."""
        variance, with_next = (values.reshape(-1, factors) for values in banded.covariances(self._factor))
        return np.sqrt(variance[:, -1]), np.sqrt(variance.sum(axis=1) + 2 * with_next[:, :-1].sum(axis=1))

    def site_spreads(self, factors: int) -> Floats:
        """The standard deviation of each entry given all the others."""
        return self._bands[0].reshape(len(self._linear), -1, factors) ** -0.5

    def _flat(self, values: Floats) -> Floats:
        flat = values.reshape(len(values), -1)
        return flat if flat.shape == self._linear.shape else np.broadcast_to(flat, self._linear.shape).copy()


class Approximation:
    """The parabolas, and the reference path along which the dynamics are made linear."""

    def __init__(self, density: PathDensity, params: Params) -> None:
        self._density = density
        self._path = np.zeros((1, density.bars, density.factors))
        self._path[..., -1] = np.median(rough_log_sigma(density.model.moves))
        self._h_spread = self._spread = np.full(density.bars, 0.3)
        self.refit(params)

    def refit(self, params: Params) -> None:
        """Fit the parabolas under the law that they imply, at these floats: damped Newton steps."""
        for _ in range(_MOST_REFITS):
            self._fit_parabolas(params)
            law = self.at(params)
            move = law.colour(np.zeros_like(self._path)) - self._path
            if not np.isfinite(move).all():
                raise InputError(
                    "the dynamics give no finite path at these parameters; try sampler='marginal'"
                )
            self._path = self._path + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
            spreads = law.spreads(self._density.factors)
            self._h_spread, self._spread = (np.clip(spread, _NARROWEST, 1.0) for spread in spreads)
            if np.abs(move).max() < 0.02:
                break
        self._fit_parabolas(params)

    def at(self, params: Params) -> Gaussian:
        rows, targets = self._shocks(params)
        bands, linear = np.zeros_like(rows), np.empty_like(targets)
        bands[0] = bands[1] = self._curvature[:, None]
        bands[1, ..., 0] = 0
        slope = self._slope_at_zero
        for name, (origin, response) in self._responses.items():
            slope = slope + np.multiply.outer(params[name] - origin, response)
        linear[:] = slope[..., None]
        bands, linear = bands.reshape(3, len(linear), -1), linear.reshape(len(linear), -1)
        banded.add_squares(bands, linear, rows.reshape(bands.shape), targets.reshape(linear.shape))
        return Gaussian(bands, linear)

    def _shocks(self, params: Params) -> tuple[Floats, Floats]:
        """The standardised shocks as A x - targets, with A in bands of shape (3, k, n, f)."""
        density, h = self._density, self._path[..., -1]
        below, above = (density.transition(h + side * self._h_spread, params) for side in (-1, 1))
        weight, persistence = 2 / (below.sd + above.sd), above.mean - below.mean
        persistence[:, 1:] /= 2 * self._h_spread[:-1]
        intercept = (below.mean + above.mean) / 2
        intercept[:, 1:] -= persistence[:, 1:] * h[:, :-1]
        rows = np.zeros((3, *weight.shape, density.factors))
        rows[0, ..., -1], rows[density.factors, ..., -1] = weight, -weight * persistence
        if below.pull is not None:
            log_sigma = log_sigma_of(self._path)
            pull = below.pull * np.exp(self._spread**2 / 2 - log_sigma)
            intercept += pull * (1 + log_sigma)
            rows[: density.factors, ..., -1] += weight * pull
        if density.factors == 2:
            decay, sd = density.second_transition(params)
            rows[0, ..., 0] = 1 / sd
            rows[2, :, 1:, 0] = -decay * rows[0, :, 1:, 0]
        targets = np.zeros(rows.shape[1:])
        targets[..., -1] = weight * intercept
        return rows, targets

    def _fit_parabolas(self, params: Params) -> None:
        """Their slopes also follow the observation's own parameters, to first order."""
        slope, curvature = self._derivatives(params)
        self._curvature = np.maximum(curvature, 0)
        self._slope_at_zero = slope + self._curvature * log_sigma_of(self._path)[0]
        self._responses = {}
        for parameter in self._density.observed_by:
            value = params[parameter.name]
            nearby = float(parameter.from_real(parameter.to_real(value) + 1e-3))
            change = self._derivatives({**params, parameter.name: nearby})[0] - slope
            self._responses[parameter.name] = value, change / (nearby - value)

    def _derivatives(self, params: Params) -> tuple[Floats, Floats]:
        """The mean slope and mean downward curvature of each bar's log likelihood, by Gauss-Hermite."""
        values = self._density.observed(log_sigma_of(self._path) + _HERMITE_NODES * self._spread, params)
        if (impossible := ~np.isfinite(values).all(axis=0)).any():
            raise InputError(
                f"the likelihood of bar {impossible.argmax() + 1} is zero or NaN near its volatility; "
                "try sampler='marginal'"
            )
        (below, middle, above), reach = values, math.sqrt(3) * self._spread
        return (above - below) / (2 * reach), (2 * middle - above - below) / reach**2
