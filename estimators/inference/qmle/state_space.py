"""The Gaussian state-space model of a proxy: its likelihood, gradient and laws of ln(sigma)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.qmle.kernels import run_filter, run_smoother
from estimators.inference.qmle.proxy import Proxy

NOISE = "measurement_variance"


class Normal(NamedTuple):
    """A normal law for each bar."""

    mean: Floats
    variance: Floats


class Sweep:
    """One pass of the filter. A white-noise factor is an AR(1) without persistence."""

    def __init__(self, space: "StateSpace", params: Mapping[str, float]) -> None:
        self._space, self._alpha = space, params["alpha"]
        self._phi = np.array([params["phi"], params.get("phi2", 0.0)])
        self._tau = np.array([params["tau"], params.get("tau2", params.get("omega", 0.0))])
        self._long_run = self._tau**2 / (1 - self._phi**2)
        self._decay = np.sign(self._phi) * np.abs(self._phi) ** space.lengths
        self._y, self._noise = space.proxy.values - self._alpha, space.proxy.excess + params[NOISE]
        self._laws = np.empty((len(self._y) + 1, 5))
        self._laws[0] = 0.0, 0.0, self._long_run[0], 0.0, self._long_run[1]
        shock = self._long_run * (1 - self._decay**2)
        self.loglik = run_filter(self._y, self._noise, space.kind, self._decay, shock, self._laws)

    def gradient(self) -> dict[str, float]:
        """The derivatives of the log-likelihood, by name."""
        pulls, (by_decay, by_shock), by_mean, by_noise = self._backward()
        phi, lengths, first = self._phi, self._space.lengths, pulls[0]
        by_long_run = (by_shock * (1 - self._decay**2)).sum(axis=0) + (first[:2] ** 2 - first[2::2]) / 2
        by_long_run /= 1 - phi**2
        with np.errstate(divide="ignore", invalid="ignore"):  # |phi|^length has a cusp at phi = 0
            turn = (by_decay - 2 * by_shock * self._long_run * self._decay) * np.abs(phi) ** (lengths - 1)
            by_phi = (turn * lengths).sum(axis=0) + 2 * by_long_run * self._long_run * phi
        by_tau = 2 * by_long_run * self._tau
        first_factor = {"alpha": by_mean, "phi": by_phi[0], "tau": by_tau[0], NOISE: by_noise}
        return first_factor | {"phi2": by_phi[1], "tau2": by_tau[1], "omega": by_tau[1]}

    def predicted(self) -> Normal:
        """ln(sigma) given the earlier bars."""
        a1, a2, p11, p12, p22 = self._laws[:-1].T
        return Normal(self._alpha + a1 + a2, p11 + 2 * p12 + p22)

    def innovations(self) -> Normal:
        """The error in predicting each measurement, and its variance."""
        mean, variance = self.predicted()
        return Normal(self._space.proxy.values - mean, variance + self._noise)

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
        pulls, slopes = np.empty((len(self._y), 5)), np.zeros((2, *self._decay.shape))
        known = self._y, self._noise, self._space.kind, self._decay, self._laws
        return pulls, slopes, *run_smoother(*known, pulls, slopes)


class StateSpace:
    """A proxy, with its bars sorted into kinds by their length."""

    def __init__(self, proxy: Proxy, lengths: Floats) -> None:
        self.proxy = proxy
        distinct, self.kind = np.unique(lengths, return_inverse=True)
        self.lengths = distinct[:, None]
