"""The sampler of noisy prices: the chains' latent state, and the three stages of a sweep that move it.

A Kalman filter integrates the efficient price out. An observed return is the efficient one plus the change in
the noise. So the returns have a tridiagonal covariance S, with variance + 2 xi^2 on its diagonal and -xi^2
beside it, and the filter is its factorisation. Each row of an array is one chain's.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from estimators.components.dynamics import over_length
from estimators.components.ticks import TickBars
from estimators.core.arrays import Floats, Mask, Params
from estimators.numerics.banded import BandedGaussian, add_squares
from estimators.numerics.metropolis import Sampler, accept, adaptation
from fokkerplanck.compiled import kernel, log

_ACCEPTANCE = 0.8  # of Hamiltonian Monte Carlo, a little above the optimum of 0.65, for safety
_DURATION = 1.4  # near a quarter turn, after which a standard normal is independent of its start
_MOST_LEAPFROG_STEPS = 40  # bounds the cost of a sweep while the step size is still too small
_NEWTON_STEPS, _LONGEST_MOVE = 2, 1.0  # towards the path's mode given the returns, in ln(sigma)


class Latent:
    """The parameters, (k,), and the path of ln(sigma), (k, n), of k chains."""

    def __init__(self, bars: TickBars, start: Mapping[str, float], count: int) -> None:
        self.bars, self.root_length = bars, np.sqrt(bars.length)
        self.params = {name: np.full(count, value) for name, value in start.items()}
        self.path = np.full((count, len(bars)), start["alpha"])
        self.noise = np.zeros_like(self.path)
        """In the log price that ends each bar, as of the latest `draw_returns`."""
        self.recentre(self.path[0])

    def recentre(self, path: Floats) -> None:
        """Set the point around which proposals are shaped. After the warm-up it must stay."""
        self.typical_path = path.copy()
        self.typical_rho = np.median(self.params["rho"], keepdims=True)

    def information(self) -> tuple[Floats, Floats]:
        """At the typical path: the share of a return's variance that the noisy prices reveal, and the Fisher
        information of a bar about its ln(sigma). Both are those of a random walk with constant variance."""
        ratio = self.params["xi"][:, None] ** 2 / (np.exp(2 * self.typical_path) * self.bars.length)
        known = 1 / np.sqrt(1 + 4 * ratio)
        return known, known * (1 + known**2)

    def steps(self, params: Params) -> Floats:
        """(2, k, n): the persistence into each bar, and the inverse sd of its shock."""
        phi, tau = params["phi"][:, None], params["tau"][:, None]
        steps = np.empty((2, len(phi), len(self.bars)))
        decay, sd = over_length(phi, tau, self.bars.length[:-1])
        steps[0, :, :1], steps[1, :, :1] = 0, np.sqrt(1 - phi**2) / tau
        steps[0, :, 1:], steps[1, :, 1:] = decay, 1 / sd
        return steps

    def density(self, path: Floats, params: Params, steps: Floats) -> tuple[Floats, Floats]:
        """See `_path_density`. The efficient price is integrated out."""
        errors = self.bars.returns - params["mu"][:, None] * self.bars.length
        scales, values = np.exp(path) * self.root_length, np.array([params["rho"], params["xi"]])
        centred = path - params["alpha"][:, None]
        return _path_density(centred, scales, steps, errors, values, self.bars.follows)

    def draw_returns(self, rng: np.random.Generator) -> Floats:
        """The efficient returns less the drift, over sqrt(length), drawn as Durbin and Koopman do."""
        (decay, weight), follows = self.steps(self.params), self.bars.follows
        alpha, rho, xi, mu = (self.params[name][:, None] for name in ("alpha", "rho", "xi", "mu"))
        h, rho = self.path - alpha, rho * (np.arange(len(follows)) < len(follows) - 1)
        shocks = np.roll((h - decay * np.roll(h, 1, axis=1)) * weight, -1, axis=1)
        scales = np.exp(self.path) * self.root_length
        own, starts, ends = rng.standard_normal((3, *h.shape))
        variances = scales**2 * (1 - rho**2)
        returns = scales * rho * shocks + np.sqrt(variances) * own
        starts = np.where(follows, np.roll(ends, 1, axis=1), starts)
        misses = self.bars.returns - mu * self.bars.length - returns - xi * (ends - starts)
        for chain, row in enumerate(misses):
            solve_returns(row, variances[chain], xi[chain, 0] ** 2, follows, np.empty(len(row)))
        self.noise = xi * ends + xi**2 * (misses - np.roll(misses * follows, -1, axis=1))
        return (returns + variances * misses) / self.root_length


@kernel
def solve_returns(errors: Floats, variances: Floats, noise: float, follows: Mask, inverse: Floats) -> float:
    """The log density of ``errors`` under S, without its constant, for a noise of variance ``noise``.

    ``errors`` become S^-1 errors, and ``inverse`` the diagonal of S^-1.
    """
    size, gains, total = len(errors), np.zeros(len(errors) + 1), 0.0
    precision = innovation = 0.0
    for t in range(size):
        gains[t] = gain = noise * precision if follows[t] else 0.0
        inverse[t] = precision = 1 / (variances[t] + noise * (2 - gain))
        errors[t] = innovation = errors[t] + gain * innovation
    for t in range(size):
        total += log(inverse[t]) - inverse[t] * errors[t] ** 2
    solved = diagonal = 0.0
    for t in range(size - 1, -1, -1):
        errors[t] = solved = errors[t] * inverse[t] + gains[t + 1] * solved
        inverse[t] = diagonal = inverse[t] + gains[t + 1] ** 2 * diagonal
    return total / 2


@kernel
def _path_density(
    path: Floats, scales: Floats, steps: Floats, errors: Floats, values: Floats, follows: Mask
) -> tuple[Floats, Floats]:
    """The log density of the returns and the path, but for the path's normalisation, and its gradient.

    Parameters
    ----------
    path
        The factor h - alpha. ``scales`` is sigma sqrt(length), and ``errors`` the return less the drift.
    steps
        Shape (2, k, n): the persistence into each bar and the inverse sd of its shock.
    values
        Shape (2, k): rho and xi.
    """
    count, size = path.shape
    log_densities, gradients = np.empty(count), np.empty((count, size))
    shocks, solved, variances, inverse = np.zeros(size + 1), np.empty(size), np.empty(size), np.empty(size)
    pulls = np.zeros(size + 1)
    for c in range(count):
        rho, h, scale, decay, weight = values[0, c], path[c], scales[c], steps[0, c], steps[1, c]
        shocks[0] = h[0] * weight[0]
        for t in range(1, size):
            shocks[t] = (h[t] - decay[t] * h[t - 1]) * weight[t]
        squares = 0.0
        for t in range(size):  # given the next shock, a return has a mean and less variance
            solved[t] = errors[c, t] - rho * scale[t] * shocks[t + 1]
            variances[t] = scale[t] ** 2 * (1 - rho * rho)
            squares += shocks[t] ** 2
        variances[-1] = scale[-1] ** 2
        log_density = solve_returns(solved, variances, values[1, c] ** 2, follows, inverse) - squares / 2
        log_densities[c] = log_density if math.isfinite(log_density) else -math.inf
        gradients[c, 0] = -shocks[0] * weight[0]
        for t in range(1, size):
            gradients[c, t] = (rho * scale[t - 1] * solved[t - 1] - shocks[t]) * weight[t]
            pulls[t] = decay[t] * gradients[c, t]
        for t in range(size):
            through_mean = rho * scale[t] * solved[t] * shocks[t + 1]
            gradients[c, t] += through_mean + variances[t] * (solved[t] ** 2 - inverse[t]) - pulls[t + 1]
    return log_densities, gradients


class Stage(Sampler):
    """Serves the chains of some of the parameters, and takes the others from the shared `Latent`."""

    names: tuple[str, ...]

    def __init__(self, latent: Latent) -> None:
        self.latent = latent

    def merged(self, params: Params) -> dict[str, Floats]:
        shape = len(self.latent.path)
        return self.latent.params | {name: np.full(shape, params[name]) for name in self.names}


class PathStage(Stage):
    """Moves the path by Hamiltonian Monte Carlo, and then the noise and the drift.

    The efficient price is integrated out. Given it these could hardly move, since it reveals the noise and
    every squared return. The mass is the path's expected precision.
    """

    names = ("xi", "mu")
    moves = 2

    def __init__(self, latent: Latent) -> None:
        super().__init__(latent)
        self._step_size, self.rates = len(latent.bars) ** -0.25, [1.0]

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._steps = self.latent.steps(self.latent.params)

    def attempt(self, params: Params) -> Floats:
        return self.latent.density(self.latent.path, self.merged(params), self._steps)[0]

    def keep(self, accepted: Mask) -> None:
        """An attempt leaves the path as it is."""

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        latent, params = self.latent, self.merged(params)
        self._steps = latent.steps(params)
        pivots, below = self._mass(params)
        path, start = latent.path, latent.density(latent.path, params, self._steps)
        normals = rng.standard_normal(path.size)
        momentum = np.sqrt(pivots) * normals
        momentum[1:] += below * momentum[:-1]
        # Steps of many sizes free a chain from a place where the curvature is unusual.
        step_sizes = np.repeat(self._step_size * rng.uniform(0.5, 1.3, len(path)), path.shape[1])
        log_density, gradient = start
        for _ in range(min(math.ceil(_DURATION / self._step_size), _MOST_LEAPFROG_STEPS)):
            momentum += step_sizes / 2 * gradient.ravel()
            path = path + (step_sizes * dpttrs(pivots, below, momentum)[0]).reshape(path.shape)
            log_density, gradient = latent.density(path, params, self._steps)
            gradient[np.isinf(log_density)] = 0  # the chains share one linear system, which a NaN would cross
            momentum += step_sizes / 2 * gradient.ravel()
        energy = (normals**2 - momentum * dpttrs(pivots, below, momentum)[0]).reshape(path.shape).sum(axis=1)
        accepted = accept(log_density - start[0] + energy / 2, rng)
        latent.path = np.where(accepted[:, None], path, latent.path)
        self.rates.append(float(accepted.mean()))
        if tuning:
            factor = adaptation(self.rates[-1] - _ACCEPTANCE, len(self.rates))
            self._step_size = min(self._step_size * factor, 1.0)
        return np.where(accepted, log_density, start[0])

    def _mass(self, params: Params) -> tuple[Floats, Floats]:
        """L D L' of the prior's precision plus the bars' information."""
        (decay, weight), (known, information) = self._steps, self.latent.information()
        precision = weight**2 * (1 + known * (params["rho"] ** 2 / (1 - params["rho"] ** 2))[:, None])
        diagonal = (precision + information).ravel()
        diagonal[:-1] += (decay**2 * precision).ravel()[1:]
        return dpttrf(diagonal, -(decay * precision).ravel()[1:])[:2]


class NonCentredStage(Stage):
    """Moves of the volatility's parameters that take the path along.

    The path is kept as its standardised deviation from a Gaussian approximation. That is built around a path
    which does not depend on the chains' own.
    """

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

    def keep(self, accepted: Mask) -> None:
        self.latent.path[accepted] = self._latest[accepted]

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        self._expand(rng)
        params = self.merged(params)
        steps = self.latent.steps(params)
        law = self._law(params, steps)
        self._z = law.whiten(self.latent.path)
        return self._density(self.latent.path, params, steps) + law.log_jacobian()

    def _set_parabolas(self, centre: Floats, gradient: Floats, curvature: Floats, surprise: Floats) -> None:
        """Of each bar's log likelihood at ``centre``, where its standardised return is ``surprise``."""
        self._centre, self._curvature, self._surprise = centre, curvature, surprise
        self._gradient_at_zero = gradient + curvature * centre

    def _gaussian(self, params: Params, steps: Floats, pull: Floats, response: float) -> BandedGaussian:
        """The shock less ``pull`` times the surprise, whose logarithm falls by ``response`` times h."""
        (decay, weight), (rows, bands) = steps, np.zeros((2, 3, *self._centre.shape))
        pulled, targets = pull * self._surprise[:, :-1], np.empty_like(self._centre)
        rows[0], rows[1] = weight, -weight * decay
        targets[:] = weight * params["alpha"][:, None] * (1 - decay)
        rows[1, :, 1:] += response * pulled
        targets[:, 1:] += pulled * (1 + response * self._centre[:, :-1])
        bands[0], linear = self._curvature, self._gradient_at_zero.copy()
        add_squares(bands, linear, rows, targets)
        return BandedGaussian(bands, linear)

    @abstractmethod
    def _expand(self, rng: np.random.Generator) -> None:
        """Set the parabolas."""

    @abstractmethod
    def _law(self, params: Params, steps: Floats) -> BandedGaussian: ...

    @abstractmethod
    def _density(self, path: Floats, params: Params, steps: Floats) -> Floats: ...


class DynamicsStage(NonCentredStage):
    """With the efficient price integrated out."""

    names = ("alpha", "phi", "tau")

    def _expand(self, rng: np.random.Generator) -> None:
        latent = self.latent
        bars, variances = latent.bars, np.exp(2 * latent.typical_path) * latent.bars.length
        solved = bars.returns - latent.params["mu"][:, None] * bars.length
        inverse = np.empty_like(latent.path)
        for chain, xi in enumerate(latent.params["xi"]):
            solve_returns(solved[chain], variances, xi**2, bars.follows, inverse[chain])
        gradient, curvature = variances * (solved**2 - inverse), latent.information()[1] * solved**2 / inverse
        centre = np.broadcast_to(latent.typical_path, gradient.shape)
        self._set_parabolas(centre, gradient, curvature, np.sqrt(variances) * solved)

    def _law(self, params: Params, steps: Floats) -> BandedGaussian:
        return self._gaussian(params, steps, params["rho"][:, None], 0.0)

    def _density(self, path: Floats, params: Params, steps: Floats) -> Floats:
        return np.fmax(self.latent.density(path, params, steps)[0] + np.log(steps[1]).sum(axis=1), -np.inf)


class LeverageStage(NonCentredStage):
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

    def _law(self, params: Params, steps: Floats) -> BandedGaussian:
        rho, steps = params["rho"][:, None], steps.copy()
        steps[1, :, 1:] /= np.sqrt(1 - rho**2)
        return self._gaussian(params, steps, rho / np.sqrt(1 - rho**2), 1.0)

    def _density(self, path: Floats, params: Params, steps: Floats) -> Floats:
        rho, h, surprise = params["rho"], path - params["alpha"][:, None], self._returns * np.exp(-path)
        shocks = (h - steps[0] * np.roll(h, 1, axis=1)) * steps[1]
        own = np.sum((shocks[:, 1:] - rho[:, None] * surprise[:, :-1]) ** 2, axis=1) / (1 - rho**2)
        own += shocks[:, 0] ** 2 + (path.shape[1] - 1) * np.log1p(-(rho**2))
        return np.fmax(-np.sum(path + surprise**2 / 2, axis=1) - own / 2, -np.inf)
