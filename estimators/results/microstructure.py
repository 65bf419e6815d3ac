"""The volatility behind noisy high-frequency prices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from estimators.components.ticks import TickSpace
from estimators.methods.ticks.mcmc import TickPaths
from estimators.results.bayesian import FromChains
from estimators.results.fit import Fit, volatility_text
from estimators.specifications.model import Model

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

_PERIODS_SHOWN = 5  # a week of days

Ticks = TypeVar("Ticks", bound=Model)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MicrostructureFit(Fit[Ticks], TickPaths, FromChains):
    """The result of `MicrostructureVolatility.fit`. ``params`` are posterior means, and ``loglik`` is NaN."""

    _KIND: ClassVar[str] = "microstructure-fit"

    def to_frame(self) -> pd.DataFrame:
        """The sampled prices, the efficient ones and the volatility, by time."""
        prices, efficient = cast(TickSpace, self.model._space).bars.prices, self.efficient_price
        return self.volatility.assign(price=prices.to_numpy(), efficient_price=efficient.to_numpy())

    def plot(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the traded and the efficient price, and the volatility, on two axes."""
        from estimators.plots.paths import plot_prices

        return plot_prices(self.to_frame(), axes)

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
