"""The volatility behind noisy high-frequency prices."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from estimators.models.microstructure import MicrostructureVolatility
from estimators.results.fit import Fit
from estimators.results.posterior import Posterior
from estimators.results.summary import volatility_text

_PERIODS_SHOWN = 5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MicrostructureFit(Fit[MicrostructureVolatility], Posterior):
    """The result of `MicrostructureVolatility.fit`. ``params`` are posterior means, and ``loglik`` is NaN."""

    _KIND: ClassVar[str] = "microstructure-fit"

    volatility: pd.DataFrame
    """Sigma per ordinary bar, by the time at which each bar ends: ``smoothed``, with a 90% interval."""
    efficient_price: pd.Series
    """The price without its noise, at the same times."""
    integrated_variance: pd.DataFrame
    """The sum of sigma^2 length over each period: a row for each, with the columns of ``posterior``."""
    integrated_variance_draws: pd.DataFrame
    """A column for each period, indexed as ``draws`` is."""

    def to_frame(self) -> pd.DataFrame:
        """The sampled prices, the efficient ones and the volatility, by time."""
        prices = {"price": self.model._bars.prices, "efficient_price": self.efficient_price}
        return self.volatility.assign(**{name: values.to_numpy() for name, values in prices.items()})

    def plot(self, axes: Any = None) -> Any:
        """Draw the traded and the efficient price, and the volatility, on two axes."""
        from estimators.plots.microstructure import plot_prices

        return plot_prices(self, axes)

    def _facts(self) -> dict[str, str]:
        median, xi = self.volatility["smoothed"].median(), self.params["xi"]
        facts = {
            "Volatility": f"median {volatility_text(median, None)}",
            "Noise": f"{2 * xi**2 / (2 * xi**2 + median**2):.0%} of the variance of a typical bar's return",
        }
        shown = self.integrated_variance.tail(_PERIODS_SHOWN)
        for label, (_, row) in zip(shown.index.astype(str), shown.iterrows(), strict=True):
            facts[label if len(self.integrated_variance) > 1 else "Whole series"] = (
                f"integrated variance {row['mean']:.3e} (90% interval {row['lower']:.3e} to "
                f"{row['upper']:.3e}), or {100 * math.sqrt(row['mean']):#.3g}%"
            )
        return facts | self._chain_facts()
