"""The Gaussian filter's passes over the bars, compiled.

The factors (f, s) stay jointly normal. A bar's likelihood depends on them only through ln(sigma), so one
integral over that gives the bar's density and two moments, which pass to the factors as in a Kalman filter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from estimators.core.arrays import Floats
from fokkerplanck.compiled import inline, kernel

STEP = 0.125
"""Between nodes. The trapezoid rule errs by exp(-2 pi^2 sd^2 / step^2), and an sd is seldom under a step."""
FIRST_NODE, NODES = -2.5, 47
"""Around the bar's own log range. Further out its log density is nearly straight, or negligible."""
_NARROWEST = 0.9 * STEP  # a narrower prior takes Gauss-Hermite nodes
_NEGLIGIBLE = 1e-7  # of the largest term of a sum
_HERMITE_NODES, _HERMITE_WEIGHTS = roots_hermitenorm(5)
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class DensityTable(NamedTuple):
    """Each bar's log density on a lattice of ln(sigma), beyond which it is continued as a straight line."""

    first: Floats
    """ln(sigma) at the first node, shape (n,); NaN where nothing was observed."""
    logpdf: Floats
    """Shape (n, nodes)."""
    ratio: Floats
    """Each node's density over the one before it, shape (n, nodes - 1)."""


class Coefficients(NamedTuple):
    """The parameters of the state. The defaults switch a part off."""

    phi: float
    tau: float
    rho: float = 0.0
    phi_slow: float = 0.0
    tau_slow: float = 0.0
    rho_slow: float = 0.0
    omega: float = 0.0
    jump_rate: float = 0.0
    jump_mean: float = 0.0
    jump_sd: float = 0.0
    jump_carry: float = 0.0


class GaussianPass(NamedTuple):
    """One pass of the filter. Means are of (fast, slow), and covariances are (fast, both, slow)."""

    logliks: Floats
    predicted: Floats
    """Shape (n + 1, 2): given earlier bars, and before the bar's own push."""
    predicted_cov: Floats
    filtered: Floats
    filtered_cov: Floats
    onward_cov: Floats
    """Shape (n, 3, 2): given a bar, the covariance of its factors and ln(sigma) with the next factors."""
    log_sigma: Floats
    """Shape (n, 2): the filtered mean and variance of the whole of ln(sigma)."""


@inline
def _interpolated(logpdf: Floats, t: int, x: float) -> float:
    """The cubic through the four nodes around x, which is counted in nodes."""
    if x < 0:
        return logpdf[t, 0] + x * (logpdf[t, 1] - logpdf[t, 0])
    if x > NODES - 1:
        return logpdf[t, -1] + (x - NODES + 1) * (logpdf[t, -1] - logpdf[t, -2])
    k = min(max(int(x), 1), NODES - 3)
    u, a, b, c, d = x - k, logpdf[t, k - 1], logpdf[t, k], logpdf[t, k + 1], logpdf[t, k + 2]
    return b + u * (c - b + (u - 1) * ((a - 2 * b + c) / 2 + (u + 1) * (d - 3 * c + 3 * b - a) / 6))


@kernel
def _by_hermite(logpdf: Floats, t: int, centre: float, precision: float) -> tuple[float, float, float]:
    """As `_by_trapezoid`, for a prior too narrow for the lattice: Gauss-Hermite nodes at the posterior."""
    mode, curvature = centre, precision
    for _ in range(4):
        here = _interpolated(logpdf, t, mode)
        left, right = _interpolated(logpdf, t, mode - 0.5), _interpolated(logpdf, t, mode + 0.5)
        curvature = precision + max(4 * (2 * here - left - right), 0.0)
        mode += (right - left - precision * (mode - centre)) / curvature
    peak = _interpolated(logpdf, t, mode) - precision * (mode - centre) ** 2 / 2
    mass = first = second = 0.0
    for i in range(len(_HERMITE_NODES)):
        j = _HERMITE_NODES[i] / math.sqrt(curvature)
        log_density = _interpolated(logpdf, t, mode + j) - precision * (mode + j - centre) ** 2 / 2
        weight = _HERMITE_WEIGHTS[i] * math.exp(log_density - peak + _HERMITE_NODES[i] ** 2 / 2)
        mass, first, second = mass + weight, first + weight * j, second + weight * j * j
    evidence = peak + math.log(mass * math.sqrt(precision / curvature)) - _LOG_ROOT_2PI
    return evidence, mode + first / mass - centre, second / mass - (first / mass) ** 2


@inline
def _by_trapezoid(
    logpdf: Floats, ratio: Floats, t: int, centre: float, precision: float
) -> tuple[float, float, float]:
    """Bar t's log density under a normal prior, the shift of the mean, and the new variance, all in nodes.

    The sum runs outwards from the posterior's mode. Each term is the last times two ratios, so nothing
    underflows and the loop needs no exponential.
    """
    last = NODES - 1
    k = int(min(max(centre + 0.5, 0.0), last))
    while k > 0 and logpdf[t, k] - logpdf[t, k - 1] < precision * (k - 0.5 - centre):
        k -= 1
    while k < last and logpdf[t, k + 1] - logpdf[t, k] > precision * (k + 0.5 - centre):
        k += 1
    peak = logpdf[t, k]
    if k in (0, last):  # the mode may lie on the straight line beyond
        slope = logpdf[t, min(k + 1, last)] - logpdf[t, max(k - 1, 0)]
        beyond = math.floor(centre + slope / precision + 0.5) - k
        beyond = min(beyond, 0) if k == 0 else max(beyond, 0)
        peak, k = peak + beyond * slope, k + beyond
    decay, upward = math.exp(-precision), math.exp(-precision * (k + 0.5 - centre))
    mass, first, second = 1.0, 0.0, 0.0
    term, normal, j = 1.0, upward, 0
    while _NEGLIGIBLE < term < math.inf:
        term *= normal * ratio[t, min(max(k + j, 0), last - 1)]
        normal, j = normal * decay, j + 1
        mass, first, second = mass + term, first + term * j, second + term * j * j
    term, normal, j = 1.0, decay / upward, 0
    while _NEGLIGIBLE < term < math.inf:
        term *= normal / ratio[t, min(max(k + j - 1, 0), last - 1)]
        normal, j = normal * decay, j - 1
        mass, first, second = mass + term, first + term * j, second + term * j * j
    evidence = peak - precision * (k - centre) ** 2 / 2 + math.log(mass * math.sqrt(precision))
    return evidence - _LOG_ROOT_2PI, k + first / mass - centre, second / mass - (first / mass) ** 2


@inline
def _evidence(logpdf: Floats, ratio: Floats, t: int, mean: float, var: float) -> tuple[float, float, float]:
    """Bar t's log density if ln(sigma) less the first node is N(mean, var), and two derivatives in the mean.

    Whatever is jointly normal with ln(sigma), at covariance k, has its mean moved by k times the first
    derivative, and its variance by k^2 times the second.
    """
    if var < _NARROWEST**2:
        value, shift, spread = _by_hermite(logpdf, t, mean / STEP, STEP**2 / var)
    else:
        value, shift, spread = _by_trapezoid(logpdf, ratio, t, mean / STEP, STEP**2 / var)
    return value, shift * STEP / var, (spread * STEP**2 - var) / var**2


@inline
def _over_length(phi: float, tau: float, length: float) -> tuple[float, float]:
    if length == 1:
        return phi, tau
    decay = math.copysign(abs(phi) ** length, phi)
    return decay, tau * math.sqrt((1 - decay**2) / (1 - phi**2))


@kernel
def forward(
    table: DensityTable, news: Floats, length: Floats, offset: Floats, push: Floats, p: Coefficients
) -> GaussianPass:
    """Filter ln(sigma) = offset + fast + slow + jump + white noise, keeping (fast, slow) normal.

    Parameters
    ----------
    table
        The bars' densities.
    news
        Each return less its drift, over the root of its length; NaN where it is missing.
    length
        Each bar's duration, in ordinary bars.
    offset
        The known part of ln(sigma), alpha included.
    push
        Shape (n, 2), known shifts of the two factors at each bar's open.
    p
        The parameters.
    """
    n, first, logpdf, ratio = len(news), table.first, table.logpdf, table.ratio
    logliks, predicted, predicted_cov = np.zeros(n), np.empty((n + 1, 2)), np.empty((n + 1, 3))
    filtered, filtered_cov = np.empty((n, 2)), np.empty((n, 3))
    onward, log_sigma = np.empty((n, 3, 2)), np.empty((n, 2))
    usual_jump, jump_var = p.jump_rate * p.jump_mean, p.jump_sd**2
    f = s = fs = 0.0
    ff, ss = p.tau**2 / (1 - p.phi**2), p.tau_slow**2 / (1 - p.phi_slow**2)
    for t in range(n + 1):
        predicted[t, 0], predicted[t, 1] = f, s
        predicted_cov[t, 0], predicted_cov[t, 1], predicted_cov[t, 2] = ff, fs, ss
        if t == n:
            break
        f, s = f + push[t, 0], s + push[t, 1]
        mean, var = offset[t] + f + s, ff + 2 * fs + ss + p.omega**2

        # The bar's evidence without a jump and with one, and the posterior chance of a jump.
        slope = bend = jump_slope = jump_bend = 0.0
        chance = p.jump_rate
        if not math.isnan(first[t]):
            calm, slope, bend = _evidence(logpdf, ratio, t, mean - first[t], var)
            logliks[t] = calm
            if chance > 0:
                wild, jump_slope, jump_bend = _evidence(
                    logpdf, ratio, t, mean + p.jump_mean - first[t], var + jump_var
                )
                odds = math.exp(-abs(wild - calm))
                without, chance = (
                    (1 - chance, chance * odds) if calm > wild else ((1 - chance) * odds, chance)
                )
                logliks[t] = max(calm, wild) + math.log(without + chance)
                chance /= without + chance

        # Two moments of (fast, slow, jump), over both cases. An l stands for ln(sigma).
        split, apart, size = chance * (1 - chance), jump_slope - slope, p.jump_mean + jump_var * jump_slope
        slope += chance * apart
        bend += chance * (jump_bend - bend) + split * apart**2
        jump, jj = chance * size, chance * jump_var * (1 + jump_var * jump_bend) + split * size**2
        with_jump = chance * jump_var * jump_bend + split * apart * size
        kf, ks = ff + fs, fs + ss
        lf, ls, lj = (
            kf * (1 + var * bend + with_jump),
            ks * (1 + var * bend + with_jump),
            var * with_jump + jj,
        )
        f, s, fj, sj = f + kf * slope, s + ks * slope, kf * with_jump, ks * with_jump
        ff, fs, ss = ff + kf * kf * bend, fs + kf * ks * bend, ss + ks * ks * bend
        filtered[t, 0], filtered[t, 1] = f, s
        filtered_cov[t, 0], filtered_cov[t, 1], filtered_cov[t, 2] = ff, fs, ss
        log_sigma[t, 0] = mean + var * slope + jump
        log_sigma[t, 1] = var + var**2 * bend + 2 * var * with_jump + jj

        # The shock e = news exp(-y), with y = ln(sigma) less the white noise, is regressed on y.
        phi, tau = _over_length(p.phi, p.tau, length[t])
        phi_slow, tau_slow = _over_length(p.phi_slow, p.tau_slow, length[t])
        fy, sy, jy = ff + fs + fj, fs + ss + sj, fj + sj + jj
        yy, e, lever, lever_slow = fy + sy + jy, 0.0, 0.0, 0.0
        if not math.isnan(news[t]):
            e = news[t] * math.exp(yy / 2 - offset[t] - f - s - jump)
            lever, lever_slow = tau * p.rho, tau_slow * p.rho_slow
        a, b, c = lever * e, lever_slow * e, p.jump_carry
        f, s = phi * f + c * (jump - usual_jump) + a, phi_slow * s + b
        f_next, s_next = phi * ff + c * fj - a * fy, phi * fs + c * sj - a * sy
        j_next, y_next = phi * fj + c * jj - a * jy, phi * fy + c * jy - a * yy
        onward[t, 0, 0], onward[t, 1, 0] = f_next, s_next
        onward[t, 0, 1], onward[t, 1, 1] = phi_slow * fs - b * fy, phi_slow * ss - b * sy
        onward[t, 2, 0] = phi * lf + c * lj - a * (lf + ls + lj)
        onward[t, 2, 1] = phi_slow * ls - b * (lf + ls + lj)
        ff = phi * f_next + c * j_next - a * y_next + tau**2 - lever**2
        fs = phi_slow * s_next - b * y_next
        ss = phi_slow**2 * ss - 2 * phi_slow * b * sy + b * b * yy + tau_slow**2 - lever_slow**2
    return GaussianPass(logliks, predicted, predicted_cov, filtered, filtered_cov, onward, log_sigma)


@kernel
def smooth(run: GaussianPass, push: Floats) -> tuple[Floats, Floats]:
    """By Rauch, Tung and Striebel: the mean and variance, each (n, 2), of f + s and of ln(sigma)."""
    n = len(push)
    means, variances = np.empty((n, 2)), np.empty((n, 2))
    gains = np.zeros((3, 2))
    df = ds = dff = dfs = dss = 0.0  # the next bar's smoothed moments less its predicted ones
    for t in range(n - 1, -1, -1):
        ff, fs, ss = run.predicted_cov[t + 1]
        ss = max(ss, 1e-30)  # a factor that is switched off has no variance, and gets no gain
        for i in range(3):
            with_f, with_s = run.onward_cov[t, i]
            gains[i, 0] = (with_f * ss - with_s * fs) / (ff * ss - fs * fs)
            gains[i, 1] = (with_s * ff - with_f * fs) / (ff * ss - fs * fs)
        (a, b), (c, d), (u, v) = gains[0], gains[1], gains[2]
        f, s = run.filtered[t, 0] + a * df + b * ds, run.filtered[t, 1] + c * df + d * ds
        ff = run.filtered_cov[t, 0] + a * a * dff + 2 * a * b * dfs + b * b * dss
        fs = run.filtered_cov[t, 1] + a * c * dff + (a * d + b * c) * dfs + b * d * dss
        ss = run.filtered_cov[t, 2] + c * c * dff + 2 * c * d * dfs + d * d * dss
        means[t, 0], means[t, 1] = f + s, run.log_sigma[t, 0] + u * df + v * ds
        variances[t, 0] = ff + 2 * fs + ss
        variances[t, 1] = run.log_sigma[t, 1] + u * u * dff + 2 * u * v * dfs + v * v * dss
        df, ds = f - run.predicted[t, 0] - push[t, 0], s - run.predicted[t, 1] - push[t, 1]
        dff, dfs, dss = (
            ff - run.predicted_cov[t, 0],
            fs - run.predicted_cov[t, 1],
            ss - run.predicted_cov[t, 2],
        )
    return means, variances
