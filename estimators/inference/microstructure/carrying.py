"""Moves of the volatility's parameters that take the path along.

As in `mcmc.blocks`, the path is held as its standardised deviation from a Gaussian approximation. That is
built around a path which does not depend on the chains' own.
"""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.inference.mcmc import banded
from estimators.inference.mcmc.approximation import Gaussian
from estimators.inference.microstructure import kernels
from estimators.inference.microstructure.latent import Stage

_NEWTON_STEPS = 2
_LONGEST_MOVE = 1.0


class Carrying(Stage):
    moves = 2

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._expand(rng)
        self._z = rng.standard_normal(self.latent.path.shape)

    def attempt(self, params: Params) -> Floats:
        params = self.merged(params)
        steps = self.latent.steps(params)
        law = self._law(params, steps)
        self._latest = law.colour(self._z)
        return self._density(self._latest, params, steps) + law.log_jacobian()

    def keep(self, accepted: NDArray[np.bool_]) -> None:
        self.latent.path[accepted] = self._latest[accepted]

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        self._expand(rng)
        params = self.merged(params)
        steps = self.latent.steps(params)
        law = self._law(params, steps)
        self._z = law.whiten(self.latent.path)
        return self._density(self.latent.path, params, steps) + law.log_jacobian()

    def _set_parabolas(self, centre: Floats, slope: Floats, curvature: Floats, surprise: Floats) -> None:
        """Of each bar's log likelihood at ``centre``, where its standardised return is ``surprise``."""
        self._centre, self._curvature, self._surprise = centre, curvature, surprise
        self._slope_at_zero = slope + curvature * centre

    def _gaussian(self, params: Params, steps: Floats, pull: Floats, response: float) -> Gaussian:
        """The shock less ``pull`` times the surprise, whose logarithm falls by ``response`` times h."""
        (decay, weight), (rows, bands) = steps, np.zeros((2, 3, *self._centre.shape))
        pulled, targets = pull * self._surprise[:, :-1], np.empty_like(self._centre)
        rows[0], rows[1], targets[:] = (
            weight,
            -weight * decay,
            weight * params["alpha"][:, None] * (1 - decay),
        )
        rows[1, :, 1:] += response * pulled
        targets[:, 1:] += pulled * (1 + response * self._centre[:, :-1])
        bands[0], linear = self._curvature, self._slope_at_zero.copy()
        banded.add_squares(bands, linear, rows, targets)
        return Gaussian(bands, linear)

    @abstractmethod
    def _expand(self, rng: np.random.Generator) -> None:
        """Set the parabolas."""

    @abstractmethod
    def _law(self, params: Params, steps: Floats) -> Gaussian: ...

    @abstractmethod
    def _density(self, path: Floats, params: Params, steps: Floats) -> Floats: ...


class DynamicsStage(Carrying):
    """With the efficient price integrated out."""

    names = ("alpha", "phi", "tau")

    def _expand(self, rng: np.random.Generator) -> None:
        latent = self.latent
        bars, variances = latent.bars, np.exp(2 * latent.typical_path) * latent.bars.length
        solved, inverse = (
            bars.returns - latent.params["mu"][:, None] * bars.length,
            np.empty_like(latent.path),
        )
        for chain, xi in enumerate(latent.params["xi"]):
            kernels.smooth(solved[chain], variances, xi**2, bars.follows, inverse[chain])
        slope, curvature = variances * (solved**2 - inverse), latent.information()[1] * solved**2 / inverse
        centre = np.broadcast_to(latent.typical_path, slope.shape)
        self._set_parabolas(centre, slope, curvature, np.sqrt(variances) * solved)

    def _law(self, params: Params, steps: Floats) -> Gaussian:
        return self._gaussian(params, steps, params["rho"][:, None], 0.0)

    def _density(self, path: Floats, params: Params, steps: Floats) -> Floats:
        return np.fmax(self.latent.density(path, params, steps)[0] + np.log(steps[1]).sum(axis=1), -np.inf)


class LeverageStage(Carrying):
    """Given a draw of the efficient returns: each shock is tied to one of them, and must follow it."""

    names = ("rho",)

    def _expand(self, rng: np.random.Generator) -> None:
        latent = self.latent
        self._returns = latent.draw_returns(rng)
        typical = latent.params | {"rho": latent.typical_rho}
        centre, steps = np.broadcast_to(latent.typical_path, latent.path.shape), latent.steps(typical)
        for step in range(_NEWTON_STEPS + 1):
            if step:
                move = self._law(typical, steps).colour(np.zeros(centre.shape)) - centre
                centre = centre + move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            surprise = self._returns * np.exp(-centre)
            self._set_parabolas(centre, surprise**2 - 1, 2 * surprise**2, surprise)

    def _law(self, params: Params, steps: Floats) -> Gaussian:
        rho, steps = params["rho"][:, None], steps.copy()
        steps[1, :, 1:] /= np.sqrt(1 - rho**2)
        return self._gaussian(params, steps, rho / np.sqrt(1 - rho**2), 1.0)

    def _density(self, path: Floats, params: Params, steps: Floats) -> Floats:
        rho, h, surprise = params["rho"], path - params["alpha"][:, None], self._returns * np.exp(-path)
        shocks = (h - steps[0] * np.roll(h, 1, axis=1)) * steps[1]
        own = np.sum((shocks[:, 1:] - rho[:, None] * surprise[:, :-1]) ** 2, axis=1) / (1 - rho**2)
        own += shocks[:, 0] ** 2 + (path.shape[1] - 1) * np.log1p(-(rho**2))
        return np.fmax(-np.sum(path + surprise**2 / 2, axis=1) - own / 2, -np.inf)
