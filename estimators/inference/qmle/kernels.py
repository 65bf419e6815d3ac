"""The Kalman filter and smoother for y = x1 + x2 + noise, where x1 and x2 are independent AR(1)s.

Bar t is followed by a step with the persistences ``decay[kind[t]]`` and the innovation variances
``shock[kind[t]]``. A state's law is a row (mean 1, mean 2, variance 1, covariance, variance 2).
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel


@kernel
def run_filter(
    y: Floats, noise: Floats, kind: NDArray[np.intp], decay: Floats, shock: Floats, laws: Floats
) -> float:
    """The log-likelihood. From ``laws[0]`` it fills in ``laws[t]``, the law given the bars before t."""
    a1, a2, p11, p12, p22 = laws[0, 0], laws[0, 1], laws[0, 2], laws[0, 3], laws[0, 4]
    total, product = 0.0, 1.0
    for t in range(y.size):
        if not math.isnan(y[t]):
            c1, c2, miss = p11 + p12, p12 + p22, y[t] - a1 - a2
            variance = c1 + c2 + noise[t]
            precision = 1.0 / variance
            a1, a2 = a1 + c1 * precision * miss, a2 + c2 * precision * miss
            p11, p12, p22 = p11 - c1 * c1 * precision, p12 - c1 * c2 * precision, p22 - c2 * c2 * precision
            total += miss * miss * precision
            product *= 2.0 * math.pi * variance
            if not 1e-100 < product < 1e100:  # one logarithm serves many bars
                total, product = total + math.log(product), 1.0
        d1, d2 = decay[kind[t], 0], decay[kind[t], 1]
        a1, a2 = d1 * a1, d2 * a2
        p11, p12, p22 = d1 * d1 * p11 + shock[kind[t], 0], d1 * d2 * p12, d2 * d2 * p22 + shock[kind[t], 1]
        laws[t + 1, 0], laws[t + 1, 1], laws[t + 1, 2], laws[t + 1, 3], laws[t + 1, 4] = a1, a2, p11, p12, p22
    return -0.5 * (total + math.log(product))


@kernel
def run_smoother(
    y: Floats,
    noise: Floats,
    kind: NDArray[np.intp],
    decay: Floats,
    laws: Floats,
    pulls: Floats,
    slopes: Floats,
) -> tuple[float, float]:
    """The backward pass, which is also the gradient of the log-likelihood.

    ``pulls[t]`` becomes (r1, r2, N11, N12, N22): given all bars, the state has mean a + P r and covariance
    P - P N P, where (a, P) is ``laws[t]``. The derivatives by ``decay`` and ``shock`` are added to
    ``slopes[0]`` and ``slopes[1]``. It returns those by a common mean of y and by a common noise variance.
    """
    r1 = r2 = n11 = n12 = n22 = by_mean = by_noise = 0.0
    for t in range(y.size - 1, -1, -1):
        a1, a2, p11, p12, p22 = laws[t, 0], laws[t, 1], laws[t, 2], laws[t, 3], laws[t, 4]
        c1, c2, miss, precision = p11 + p12, p12 + p22, 0.0, 0.0
        if not math.isnan(y[t]):
            miss, precision = y[t] - a1 - a2, 1.0 / (c1 + c2 + noise[t])
        k1, k2, row = c1 * precision, c2 * precision, kind[t]
        d1, d2 = decay[row, 0], decay[row, 1]
        f11, f12, f22 = p11 - k1 * c1, p12 - k1 * c2, p22 - k2 * c2
        g11, g12, g22 = r1 * r1 - n11, r1 * r2 - n12, r2 * r2 - n22
        slopes[0, row, 0] += r1 * (a1 + k1 * miss) + g11 * d1 * f11 + g12 * d2 * f12
        slopes[0, row, 1] += r2 * (a2 + k2 * miss) + g22 * d2 * f22 + g12 * d1 * f12
        slopes[1, row, 0] += 0.5 * g11
        slopes[1, row, 1] += 0.5 * g22
        r1, r2, n11, n12, n22 = d1 * r1, d2 * r2, d1 * d1 * n11, d1 * d2 * n12, d2 * d2 * n22
        m1, m2 = n11 * k1 + n12 * k2, n12 * k1 + n22 * k2
        pull, firmness = precision * miss - k1 * r1 - k2 * r2, precision + k1 * m1 + k2 * m2
        by_mean += pull
        by_noise += 0.5 * (pull * pull - firmness)
        r1, r2 = r1 + pull, r2 + pull
        n11, n12, n22 = n11 - 2.0 * m1 + firmness, n12 - m1 - m2 + firmness, n22 - 2.0 * m2 + firmness
        pulls[t, 0], pulls[t, 1], pulls[t, 2], pulls[t, 3], pulls[t, 4] = r1, r2, n11, n12, n22
    return by_mean, by_noise
