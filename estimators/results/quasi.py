"""The result of Kalman quasi-maximum likelihood."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from estimators.models.stochastic_volatility import StochasticVolatility
from estimators.results.paths import Paths
from estimators.results.volatility import VolatilityFit

_LAGS = (1, 2, 5, 10, 20)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KalmanPaths(Paths):
    """What a Kalman filter says about a series of bars. ``loglik`` is that of the proxy."""

    proxy_residuals: pd.DataFrame
    """By date: the ``proxy``, centred on ln(sigma); its standardised prediction error (``innovation``),
    white noise if the model is right; and its distance from the smoothed ln(sigma) (``measurement``)."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class QuasiFit(VolatilityFit, KalmanPaths):
    """The result of ``method="qmle"``. Its ``model`` has only the parts that the method could fit."""

    _KIND: ClassVar[str] = "quasi-fit"

    _observe: str
    """What the original model observed, which decides whether a return may stand in for a missing range."""

    def proxy_diagnostics(self) -> pd.DataFrame:
        """The moments and the autocorrelations of each of the `proxy_residuals`. A normal has kurtosis 3."""
        return pd.DataFrame({name: moments(series) for name, series in self.proxy_residuals.items()}).T

    def _paths(self, model: StochasticVolatility) -> KalmanPaths:
        from estimators.inference.qmle.paths import kalman_paths, state_space_of

        params, noise = self.params.to_dict(), self.diagnostics["measurement_variance"]
        return kalman_paths(model, state_space_of(model, self._observe, params), params, noise)

    def _facts(self) -> dict[str, str]:
        error = self.diagnostics.get("measurement_variance_error")
        status = "fixed" if error is None else f"std error {error:#.2g}"
        noise = f"noise variance {self.diagnostics['measurement_variance']:#.4g} ({status})"
        shape = moments(self.proxy_residuals["innovation"])
        lags = ", ".join(f"{shape[f'lag {lag}']:.2f}" for lag in _LAGS)
        return super()._facts() | {
            "Proxy": f"{self.diagnostics['proxy']}, {noise}. The log-likelihood is the proxy's, and does not "
            "compare with other methods'. Standard errors are robust.",
            "Innovations": f"skewness {shape['skewness']:.2f}, kurtosis {shape['kurtosis']:.2f}; "
            f"autocorrelations at lags {', '.join(map(str, _LAGS))}: {lags}",
        }


def moments(series: pd.Series) -> pd.Series:
    """The figures of Alizadeh, Brandt and Diebold's diagnostic tables. Missing values are passed over."""
    centred = series - series.mean()
    scaled = centred / (centred**2).mean() ** 0.5
    shape = {"mean": series.mean(), "sd": series.std(), "skewness": (scaled**3).mean()}
    lags = {f"lag {lag}": (scaled * scaled.shift(lag)).mean() for lag in _LAGS}
    return pd.Series(shape | {"kurtosis": (scaled**4).mean()} | lags, dtype=float)
