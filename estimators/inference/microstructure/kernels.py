"""The Kalman filter that integrates the efficient price out, compiled. Each row is one chain's.

An observed return is the efficient one plus the change in the noise. So the returns have a tridiagonal
covariance S, with variance + 2 xi^2 on its diagonal and -xi^2 beside it, and the filter is its factorisation.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel, log


@kernel
def smooth(
    errors: Floats, variances: Floats, noise: float, follows: NDArray[np.bool_], inverse: Floats
) -> float:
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
def path_density(
    path: Floats, scales: Floats, steps: Floats, errors: Floats, values: Floats, follows: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The log density of the returns and the path, but for the path's normalisation, and its gradient.

    Args:
        path: h - alpha. ``scales`` is sigma sqrt(length), and ``errors`` the return less the drift.
        steps: (2, k, n), the persistence into each bar and the inverse sd of its shock.
        values: (2, k), rho and xi.
    """
    count, size = path.shape
    heights, slopes = np.empty(count), np.empty((count, size))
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
        height = smooth(solved, variances, values[1, c] ** 2, follows, inverse) - squares / 2
        heights[c] = height if math.isfinite(height) else -math.inf
        slopes[c, 0] = -shocks[0] * weight[0]
        for t in range(1, size):
            slopes[c, t] = (rho * scale[t - 1] * solved[t - 1] - shocks[t]) * weight[t]
            pulls[t] = decay[t] * slopes[c, t]
        for t in range(size):
            through_mean = rho * scale[t] * solved[t] * shocks[t + 1]
            slopes[c, t] += through_mean + variances[t] * (solved[t] ** 2 - inverse[t]) - pulls[t + 1]
    return heights, slopes
