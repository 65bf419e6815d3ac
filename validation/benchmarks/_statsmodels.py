"""Kalman quasi-maximum likelihood in statsmodels, as a peer."""

import warnings
from typing import Any

import numpy as np

import estimators as est

_VARIANCE = 0.29**2


def fit_log_range(bars: est.Bars, *, factors: int = 1, free_noise: bool = False) -> float:
    """Fit a constant, AR(1) factors and noise to the log range, and return the log-likelihood."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    log_range = np.log(bars.moves.high - bars.moves.low)
    phis, variances = slice(1, 1 + factors), slice(1 + factors, None)

    class Factors(MLEModel):
        def transform_params(self, real: np.ndarray) -> np.ndarray:
            return np.r_[real[0], np.tanh(real[phis]), real[variances] ** 2]

        def untransform_params(self, params: np.ndarray) -> np.ndarray:
            return np.r_[params[0], np.arctanh(params[phis]), np.sqrt(params[variances])]

        def update(self, params: np.ndarray, **options: Any) -> None:
            params = super().update(params, **options)
            self["obs_intercept", 0, 0] = params[0]
            self["transition"] = np.diag(params[phis])
            self["state_cov"] = np.diag(params[variances][:factors])
            self["obs_cov", 0, 0] = params[-1] if free_noise else _VARIANCE

    model = Factors(log_range, k_states=factors, initialization="stationary")
    model["design"], model["selection"] = np.ones((1, factors)), np.eye(factors)
    start = np.r_[log_range.mean(), [0.9, 0.2][:factors], [0.02, 0.05][:factors], [_VARIANCE] * free_noise]
    with warnings.catch_warnings(action="ignore"):
        return float(model.fit(start, disp=False, maxiter=200).llf)
