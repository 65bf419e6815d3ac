"""The Kalman filter and smoother of a proxy y = x1 + x2 + noise, where x1 and x2 are independent AR(1)s.

In the kernels, bar t is followed by a step with the persistences ``decay[kind[t]]`` and the innovation
variances ``shock[kind[t]]``. A state's law is a row (mean 1, mean 2, variance 1, covariance, variance 2).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, roots_hermitenorm, wrightomega

import fokkerplanck as fp
from estimators.components.dynamics import LinearFactor
from estimators.components.moments import MEAN_LOG_RANGE, MEAN_LOG_RETURN
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Indices, Params
from estimators.core.tables import INTERVAL
from estimators.data import Moves
from estimators.filters.paths import Paths
from estimators.numerics.quadrature import hermite_rule
from fokkerplanck.compiled import kernel

NOISE = "measurement_variance"

# The paper's rounded figure, so that its estimates are reproduced. The exact sd is 0.286672.
_RANGE_VARIANCE = 0.29**2
_RETURN_VARIANCE = math.pi**2 / 8
_NODES = 20  # of Gauss-Hermite, over a normal ln(sigma)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KalmanPaths(Paths):
    """What a Kalman filter says about a series of bars. ``loglik`` is that of the proxy."""

    proxy_residuals: pd.DataFrame
    """By date: the ``proxy``, centred on ln(sigma); its standardised prediction error (``innovation``),
    white noise if the model is right; and its distance from the smoothed ln(sigma) (``measurement``)."""


class Normal(NamedTuple):
    """A normal law for each bar."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Proxy:
    """ln(sigma) plus noise of mean 0, for each bar; NaN where there is no measurement."""

    name: str
    values: Floats
    variance: float
    """Of the noise, in theory."""
    excess: Floats
    """What a bar adds to that variance because its return stands in for a missing range."""
    remarks: tuple[str, ...] = ()


def measure(moves: Moves, observe: str, mu: float, delta: float) -> Proxy:
    """The log absolute return for ``"close"``, and otherwise the log range.

    Where ``observe`` includes the close, a bar without a range is measured by its return.
    """
    width = moves.high - moves.low
    by_range = (width > 0) & (observe != "close")
    by_return = np.isfinite(moves.close) & ~by_range & (observe != "range")
    mean, variance = _log_range_moments(delta)
    values = np.log(np.where(by_range, width, np.nan)) - mean
    remarks: tuple[str, ...] = ()
    if by_return.any():
        size = np.abs(moves.close - mu * moves.length)
        values[by_return] = (np.log(_without_zeros(size, moves.tick)) - MEAN_LOG_RETURN)[by_return]
        if zeros := (size[by_return] == 0).sum():
            remarks += (f"zero returns, taken as moves of less than half a price step: {zeros:,}",)
    values -= 0.5 * np.log(moves.length)
    if observe == "close":
        return Proxy("log absolute return", values, _RETURN_VARIANCE, np.zeros(len(moves)), remarks)
    if by_return.any():
        remarks += (f"bars without a range, measured by their absolute return: {by_return.sum():,}",)
    excess = np.where(by_return, _RETURN_VARIANCE - variance, 0.0)
    return Proxy("log range", values, variance, excess, remarks)


def _without_zeros(size: Floats, tick: Floats) -> Floats:
    """A zero becomes step / (2 e), the geometric mean of the moves that round to it.

    Where the tick is not known, the step is the smallest move so far.
    """
    step = np.where(tick > 0, tick, np.fmin.accumulate(np.where(size > 0, size, np.nan)))
    return np.where(size == 0, step / (2 * math.e), size)


def _log_range_moments(delta: float) -> tuple[float, float]:
    """The mean and the variance of ln(range / sigma), when each extreme falls short by delta sigma."""
    if delta == 0:
        return MEAN_LOG_RANGE, _RANGE_VARIANCE
    points = np.linspace(-25, 2.5, 1101)
    weights = np.exp(fp.censored_range_logpdf(np.exp(points), 1.0, delta) + points)
    mean = np.average(points, weights=weights)
    return float(mean), float(np.average((points - mean) ** 2, weights=weights))


class KalmanFilter:
    """The linear Gaussian model of a proxy. Its bars are sorted into kinds by their length."""

    def __init__(self, proxy: Proxy, lengths: Floats, factors: Sequence[LinearFactor]) -> None:
        self.proxy, self.factors = proxy, factors
        distinct, self.kind = np.unique(lengths, return_inverse=True)
        self.lengths = distinct[:, None]

    @classmethod
    def of(cls, space: StateSpace, params: Params) -> Self:
        """White noise is a factor without persistence."""
        proxy = measure(space.moves, space.observation.name, params.get("mu", 0.0), params.get("delta", 0.0))
        factors = [part for part in space.components if isinstance(part, LinearFactor)]
        return cls(proxy, space.moves.length, factors)


class KalmanPass:
    """One pass of the filter."""

    def __init__(self, kalman: KalmanFilter, params: Mapping[str, float]) -> None:
        self._kalman, self._alpha = kalman, params["alpha"]
        first, second, *_ = (*(factor.coefficients(params) for factor in kalman.factors), (0.0, 0.0))
        self._phi, self._tau = np.transpose([first, second])
        self._long_run = self._tau**2 / (1 - self._phi**2)
        self._decay = np.sign(self._phi) * np.abs(self._phi) ** kalman.lengths
        self._y, self._noise = kalman.proxy.values - self._alpha, kalman.proxy.excess + params[NOISE]
        self._laws = np.empty((len(self._y) + 1, 5))
        self._laws[0] = 0.0, 0.0, self._long_run[0], 0.0, self._long_run[1]
        shock = self._long_run * (1 - self._decay**2)
        self.loglik = _filter(self._y, self._noise, kalman.kind, self._decay, shock, self._laws)

    def gradient(self) -> dict[str, float]:
        """The derivatives of the log-likelihood, by name."""
        pulls, (by_decay, by_shock), by_mean, by_noise = self._backward()
        phi, lengths, first = self._phi, self._kalman.lengths, pulls[0]
        by_long_run = (by_shock * (1 - self._decay**2)).sum(axis=0) + (first[:2] ** 2 - first[2::2]) / 2
        by_long_run /= 1 - phi**2
        with np.errstate(divide="ignore", invalid="ignore"):  # |phi|^length has a cusp at phi = 0
            turn = (by_decay - 2 * by_shock * self._long_run * self._decay) * np.abs(phi) ** (lengths - 1)
            by_phi = (turn * lengths).sum(axis=0) + 2 * by_long_run * self._long_run * phi
        by_tau = 2 * by_long_run * self._tau
        found = {"alpha": by_mean, NOISE: by_noise}
        for i, factor in enumerate(self._kalman.factors):
            found |= factor.gradient(by_phi[i], by_tau[i])
        return found

    def predicted(self) -> Normal:
        """ln(sigma) given the earlier bars."""
        a1, a2, p11, p12, p22 = self._laws[:-1].T
        return Normal(self._alpha + a1 + a2, p11 + 2 * p12 + p22)

    def innovations(self) -> Normal:
        """The error in predicting each measurement, and its variance."""
        mean, variance = self.predicted()
        return Normal(self._kalman.proxy.values - mean, variance + self._noise)

    def logliks(self) -> Floats:
        """Each bar's term of the log-likelihood."""
        miss, variance = self.innovations()
        return np.where(np.isnan(miss), 0.0, -0.5 * (np.log(2 * np.pi * variance) + miss**2 / variance))

    def filtered(self) -> Normal:
        """ln(sigma) given the bars up to each one."""
        (mean, variance), (miss, total) = self.predicted(), self.innovations()
        gain = np.where(np.isnan(miss), 0.0, variance / total)
        return Normal(mean + gain * np.nan_to_num(miss), variance * (1 - gain))

    def smoothed(self) -> tuple[Normal, Normal]:
        """ln(sigma), and its persistent factor h, given all bars."""
        r1, r2, n11, n12, n22 = self._backward()[0].T
        a1, _, p11, p12, p22 = self._laws[:-1].T

        def given_all(prior: Normal, c1: Floats, c2: Floats) -> Normal:
            explained = c1 * c1 * n11 + 2 * c1 * c2 * n12 + c2 * c2 * n22
            # Without measurement noise the difference is zero, give or take rounding.
            return Normal(prior.mean + c1 * r1 + c2 * r2, np.abs(prior.variance - explained))

        persistent = Normal(self._alpha + a1, p11)
        return given_all(self.predicted(), p11 + p12, p12 + p22), given_all(persistent, p11, p12)

    def next_law(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of (h, g) at the bar after the last."""
        a1, a2, p11, p12, p22 = self._laws[-1]
        return np.array([self._alpha + a1, a2]), np.array([[p11, p12], [p12, p22]])

    def _backward(self) -> tuple[Floats, Floats, float, float]:
        pulls, by_step = np.empty((len(self._y), 5)), np.zeros((2, *self._decay.shape))
        known = self._y, self._noise, self._kalman.kind, self._decay, self._laws
        return pulls, by_step, *_smooth(*known, pulls, by_step)


def kalman_paths(space: StateSpace, params: Mapping[str, float], noise: float) -> KalmanPaths:
    """Filter and smooth, with the measurement variance ``noise``."""
    kalman, index, moves = KalmanFilter.of(space, params), space.index, space.moves
    found = KalmanPass(kalman, {**params, NOISE: noise})
    (smoothed, persistent), predicted = found.smoothed(), found.predicted()
    laws = {"smoothed": smoothed, "filtered": found.filtered(), "predicted": predicted}
    columns: dict[str, Floats] = {}
    for kind, law in laws.items():
        lower, upper = (np.exp(law.mean + ndtri(level) * np.sqrt(law.variance)) for level in INTERVAL)
        columns |= {kind: _mean_sigma(law), f"{kind}_lower": lower, f"{kind}_upper": upper}
    scaled = Normal(predicted.mean + 0.5 * np.log(moves.length), predicted.variance)
    logpdf, cdf = lognormal_mixture(moves.close - params.get("mu", 0.0) * moves.length, scaled)
    (miss, variance), proxy = found.innovations(), kalman.proxy.values
    residuals = {"proxy": proxy, "innovation": miss / np.sqrt(variance), "measurement": proxy - smoothed.mean}
    return KalmanPaths(
        loglik=found.loglik,
        volatility=pd.DataFrame(columns | {"persistent": _mean_sigma(persistent)}, index),
        predictive_logpdf=pd.Series(logpdf, index, name="predictive_logpdf"),
        predictive_cdf=pd.Series(cdf, index, name="predictive_cdf"),
        next_state=_points(*found.next_law(), len(space.factors)),
        proxy_residuals=pd.DataFrame(residuals, index),
    )


def _mean_sigma(law: Normal) -> Floats:
    return np.exp(law.mean + law.variance / 2)


def lognormal_mixture(surprise: Floats, law: Normal) -> tuple[Floats, Floats]:
    """The log density and the distribution function of N(0, exp(2 s)) when s has the normal ``law``.

    The quadrature is centred on the mode of s given the surprise, so a crash is as accurate as a quiet bar.
    """
    mean, variance, size = law.mean[:, None], law.variance[:, None], np.abs(surprise)[:, None]
    with np.errstate(divide="ignore"):
        lift = wrightomega(np.log(2 * variance * size**2) - 2 * (mean - variance))
    nodes, weights = roots_hermitenorm(_NODES)
    shift = lift / 2 - variance + np.sqrt(variance / (1 + lift)) * nodes
    log_weights = np.log(weights) + (nodes**2 - shift**2 / variance - np.log(2 * np.pi * (1 + lift))) / 2
    z = size * np.exp(-mean - shift)
    terms = log_weights - shift - z * z / 2
    central = terms[:, _NODES // 2, None]
    logpdf = np.log(np.exp(terms - central).sum(axis=1)) + central[:, 0] - law.mean - 0.5 * np.log(2 * np.pi)
    tail = (np.exp(log_weights) * ndtr(-z)).sum(axis=1)
    return logpdf, np.where(surprise > 0, 1 - tail, tail)


def _points(mean: Floats, covariance: Floats, factors: int) -> pd.DataFrame:
    """Gauss-Hermite points for the first ``factors`` of (h, g)."""
    nodes, weights = hermite_rule(_NODES, dimensions=factors)
    spreads, axes = np.linalg.eigh(covariance[:factors, :factors])
    points = mean[:factors] + nodes.T @ (axes * np.sqrt(np.abs(spreads))).T
    return pd.DataFrame(points, columns=["h", "g"][:factors]).assign(weight=weights)


@kernel
def _filter(y: Floats, noise: Floats, kind: Indices, decay: Floats, shock: Floats, laws: Floats) -> float:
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
def _smooth(
    y: Floats, noise: Floats, kind: Indices, decay: Floats, laws: Floats, pulls: Floats, by_step: Floats
) -> tuple[float, float]:
    """The backward pass, which is also the gradient of the log-likelihood.

    ``pulls[t]`` becomes (r1, r2, N11, N12, N22): given all bars, the state has mean a + P r and covariance
    P - P N P, where (a, P) is ``laws[t]``. The derivatives by ``decay`` and ``shock`` are added to
    ``by_step[0]`` and ``by_step[1]``. It returns those by a common mean of y and by a common noise variance.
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
        by_step[0, row, 0] += r1 * (a1 + k1 * miss) + g11 * d1 * f11 + g12 * d2 * f12
        by_step[0, row, 1] += r2 * (a2 + k2 * miss) + g22 * d2 * f22 + g12 * d1 * f12
        by_step[1, row, 0] += 0.5 * g11
        by_step[1, row, 1] += 0.5 * g22
        r1, r2, n11, n12, n22 = d1 * r1, d2 * r2, d1 * d1 * n11, d1 * d2 * n12, d2 * d2 * n22
        m1, m2 = n11 * k1 + n12 * k2, n12 * k1 + n22 * k2
        pull, firmness = precision * miss - k1 * r1 - k2 * r2, precision + k1 * m1 + k2 * m2
        by_mean += pull
        by_noise += 0.5 * (pull * pull - firmness)
        r1, r2 = r1 + pull, r2 + pull
        n11, n12, n22 = n11 - 2.0 * m1 + firmness, n12 - m1 - m2 + firmness, n22 - 2.0 * m2 + firmness
        pulls[t, 0], pulls[t, 1], pulls[t, 2], pulls[t, 3], pulls[t, 4] = r1, r2, n11, n12, n22
    return by_mean, by_noise
