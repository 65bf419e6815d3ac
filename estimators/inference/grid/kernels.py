"""The forward and backward recursions, compiled.

From node j the state moves to N(mean[t, j], sd[t, j]^2). On a uniform grid the ratios of neighbouring
Gaussian weights are geometric, so a row of the transition matrix costs two exponentials.
"""

import math

import numpy as np

from estimators.core.arrays import Floats
from fokkerplanck.compiled import inline, kernel

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@inline
def gaussian_row(
    position: float, width: float, reach: float, low: float, high: float
) -> tuple[int, int, float, float, float]:
    """The nodes from ``low`` to ``high`` within ``reach`` sds of a Gaussian. Lengths are in grid steps.

    Returns their start and stop; and the first one's z, its mass, and the ratio of the next mass to it.
    Each later ratio is exp(-1 / width^2) times the one before.
    """
    first, last = max(position - reach * width, low), min(position + reach * width, high)
    if not first <= last:
        return 0, 0, 0.0, 0.0, 0.0
    start = math.ceil(first)
    z = (start - position) / width
    mass, ratio = math.exp(-0.5 * z * z) / (width * _ROOT_TWO_PI), math.exp(-(z + 0.5 / width) / width)
    return start, int(last) + 1, z, mass, ratio


@kernel
def forward(
    start: Floats, likelihood: Floats, mean: Floats, sd: Floats, origin: float, spacing: float, reach: float
) -> tuple[Floats, Floats]:
    """Filter n bars. Returns the predicted masses, (n + 1, K), and each bar's predictive likelihood."""
    bars, size = likelihood.shape
    predicted, evidence = np.zeros((bars + 1, size)), np.zeros(bars)
    predicted[0] = start
    negligible = math.exp(-0.5 * reach**2)
    known_width, decay = 0.0, 0.0
    for t in range(bars):
        now, following = predicted[t], predicted[t + 1]
        total = 0.0
        for j in range(size):
            total += now[j] * likelihood[t, j]
        evidence[t] = total
        if not total > 0:
            break
        for j in range(size):
            mass = now[j] * likelihood[t, j] / total
            if mass < negligible:
                continue
            position, width = (mean[t, j] - origin) / spacing, sd[t, j] / spacing
            first, stop, _, weight, ratio = gaussian_row(position, width, reach, 0.0, size - 1.0)
            if width != known_width:
                known_width, decay = width, math.exp(-1 / width**2)
            for i in range(np.uint64(first), np.uint64(stop)):
                following[i] += mass * weight
                weight *= ratio
                ratio *= decay
    return predicted, evidence


@kernel
def backward(
    future: Floats,
    predicted: Floats,
    likelihood: Floats,
    evidence: Floats,
    mean: Floats,
    sd: Floats,
    origin: float,
    spacing: float,
    reach: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The adjoint of `forward`.

    ``future`` is the derivative of the log-likelihood in the masses predicted after the last bar; it is
    empty if no bar follows. Returns the same derivative for the first bar, and the derivatives in
    ``likelihood``, ``mean`` and ``sd``. The smoothed masses are ``likelihood`` times its derivative.
    """
    bars, size = likelihood.shape
    by_likelihood, by_mean, by_sd = np.zeros((bars, size)), np.zeros((bars, size)), np.zeros((bars, size))
    negligible = math.exp(-0.5 * reach**2)
    known_width, decay = 0.0, 0.0
    for t in range(bars - 1, -1, -1):
        present = np.zeros(size)
        for j in range(size):
            mass = predicted[t, j] * likelihood[t, j] / evidence[t]
            if mass < negligible:
                continue
            onward = 1.0
            if len(future):
                position, width = (mean[t, j] - origin) / spacing, sd[t, j] / spacing
                first, stop, z, weight, ratio = gaussian_row(position, width, reach, 0.0, size - 1.0)
                if width != known_width:
                    known_width, decay = width, math.exp(-1 / width**2)
                onward, linear, square, stride = 0.0, 0.0, 0.0, 1 / width
                for i in range(np.uint64(first), np.uint64(stop)):
                    term = weight * future[i]
                    onward += term
                    linear += term * z
                    square += term * z * z
                    z += stride
                    weight *= ratio
                    ratio *= decay
                by_mean[t, j] = mass * linear / sd[t, j]
                by_sd[t, j] = mass * (square - onward) / sd[t, j]
            present[j] = onward * likelihood[t, j] / evidence[t]
            by_likelihood[t, j] = onward * predicted[t, j] / evidence[t]
        future = present
    return future, by_likelihood, by_mean, by_sd
