"""What the chains of noisy prices hold, and the Kalman filter that integrates the efficient price out.

An observed return is the efficient one plus the change in the noise. So the returns have a tridiagonal
covariance S, with variance + 2 xi^2 on its diagonal and -xi^2 beside it, and the filter is its factorisation.
Each row of an array is one chain's.
"""

import math
from collections.abc import Mapping

import numpy as np

from estimators.components.dynamics import over_length
from estimators.components.ticks import TickBars
from estimators.core.arrays import Floats, Mask, Params
from fokkerplanck.compiled import kernel, log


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

    Args:
        path: h - alpha. ``scales`` is sigma sqrt(length), and ``errors`` the return less the drift.
        steps: (2, k, n), the persistence into each bar and the inverse sd of its shock.
        values: (2, k), rho and xi.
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
