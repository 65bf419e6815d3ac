"""Stochastic volatility of high-frequency prices that are seen through noise."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from estimators.core.arrays import Seed
from estimators.core.checks import price_step, switch
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.models.dynamics import autoregression_parameters
from estimators.models.model import Model, record_of
from estimators.models.tick_bars import checked_prices, sample_bars, tick_of

if TYPE_CHECKING:
    from estimators.results.microstructure import MicrostructureFit

_FEWEST_BARS = 30
_FEWEST_CHANGES = 10


def noise_parameters(sigma: float, xi: float) -> tuple[Parameter, ...]:
    """All that the model can have, starting from this volatility and this noise."""
    return (
        *autoregression_parameters(math.log(sigma), 0.97, 0.08),
        Parameter("xi", xi, lower=0, closed=True, scale=2 * xi, meaning="sd of the noise in a log price"),
        Parameter("mu", 0.0, scale=sigma, meaning="drift per bar"),
    )


class MicrostructureVolatility(Model):
    """An efficient log price x with stochastic volatility, of which each trade shows x plus noise.

        ln price(t) = x(t) + xi g(t)
        x(t+1) = x(t) + mu + exp(h(t)) e(t)
        h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t))

    with g, e and z independent standard normals (Dinolov, section 4.1). A bar runs from one sampled price to
    the next, and one of another length is scaled as in `StochasticVolatility`.

    Args:
        ticks: prices by time, as a Series or as anything that `read_ticks` reads.
        every: take the last price in each such span, as in ``"10s"``, or every so many ticks. By default an
            evenly spaced series is used whole, and trades get a round span that makes at most 5,000 bars.
        tick, spread: the price grid and the mean bid-ask spread, in units of price. The prior of xi centres
            on half the larger, over the mean price. The default tick is read from the prices.
        period: a pandas frequency, for the integrated variances. Moves between periods are left out.
        closure: a longer pause means that the market was shut, and the move over it is left out.
        leverage: False sets rho to 0.
        drift: estimate mu, which is otherwise 0.
        fixed: values at which to hold parameters.
    """

    _KIND: ClassVar[str] = "microstructure-volatility"

    ticks: pd.Series
    """All the prices, oldest first."""
    quoted_noise: float
    """The sd of the noise that the tick and the spread suggest; 0 if both are 0."""

    _METHODS: ClassVar[Mapping[str, str]] = {"mcmc": "estimators.inference.microstructure"}
    _SWITCHED_OFF: ClassVar[Mapping[str, float]] = {"rho": 0.0, "mu": 0.0}

    def __init__(
        self,
        ticks: Any,
        *,
        every: str | int | None = None,
        tick: float | None = None,
        spread: float = 0.0,
        period: str | None = "D",
        closure: str = "30min",
        leverage: bool = True,
        drift: bool = False,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.ticks = checked_prices(ticks)
        self._bars = sample_bars(self.ticks, every, period, closure)
        self._require_moves()
        step = tick_of(self.ticks) if tick is None else price_step("tick", tick)
        self.quoted_noise = float(max(step, price_step("spread", spread)) / (2 * self.ticks.mean()))
        self._rounding_noise = float(step / (math.sqrt(12) * self.ticks.mean()))
        given = by_name("fixed", fixed)
        wanted = {"rho": switch("leverage", leverage), "mu": switch("drift", drift) or "mu" in given}
        self.parameters = tuple(p for p in noise_parameters(*self._rough_sds()) if wanted.get(p.name, True))
        self.fixed = checked_values(given, self.parameters)
        self.options = {
            "every": every,
            "tick": tick,
            "spread": spread,
            "period": period,
            "closure": closure,
            "leverage": leverage,
            "drift": drift,
            "fixed": None if fixed is None else self.fixed,
        }

    @property
    def data(self) -> tuple[pd.Series]:
        return (self.ticks,)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.ticks.attrs.get("notes", ()), *self._bars.notes)

    def _data_record(self) -> dict[str, Any]:
        name = self.ticks.name
        symbol = name if isinstance(name, str) and name != "price" else None
        return record_of(self._bars.prices.index, symbol) | {"ticks": len(self.ticks)}

    def describe(self) -> str:
        span, count = self._bars.span, self.options["every"] or 1
        size = f"{count} tick{'s' * (count != 1)}" if span is None else f"{span.total_seconds():g} s"
        return (
            f"Volatility under microstructure noise: bars of {size}" + ", leverage" * self.options["leverage"]
        )

    def fit(
        self, method: str = "mcmc", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> MicrostructureFit:
        """Draw the parameters, the volatility, the efficient price and each period's integrated variance.

        Args:
            progress: report long work on standard error.
            options: ``priors``, ``chains``, ``draws`` and ``warmup``.
        """
        return self._fit(method, seed, progress, options)

    def _require_moves(self) -> None:
        if len(self._bars) < _FEWEST_BARS:
            raise InputError(
                f"too few bars: the sampled prices give {len(self._bars)} returns within periods, "
                f"and this model needs {_FEWEST_BARS}; check every, period and closure"
            )
        if (changes := np.count_nonzero(self._bars.returns)) < _FEWEST_CHANGES:
            raise InputError(
                f"the sampled price changes {changes} times, and this model needs {_FEWEST_CHANGES}"
            )

    def _rough_sds(self) -> tuple[float, float]:
        """Sigma and xi by moments: neighbouring returns have the covariance -xi^2."""
        returns = self._bars.returns
        square = np.mean(returns**2)
        noise = float(np.clip(-np.mean(returns[1:] * returns[:-1]), 0.05 * square, 0.45 * square))
        return math.sqrt((square - 2 * noise) / self._bars.length.mean()), max(
            math.sqrt(noise), self._rounding_noise
        )
