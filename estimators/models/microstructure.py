"""Stochastic volatility of high-frequency prices that are seen through noise."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.components.ticks import TickSpace, checked_prices, noise_parameters, sample_bars, tick_of
from estimators.core.arrays import Seed
from estimators.core.checks import price_step, switch
from estimators.core.errors import InputError
from estimators.core.parameters import by_name, checked_values
from estimators.results.microstructure import MicrostructureFit
from estimators.specifications.model import BarSource, Model, record_of

_FEWEST_BARS, _FEWEST_CHANGES = 30, 10  # with fewer, the posterior is little but the prior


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

    _METHODS: ClassVar[Mapping[str, str]] = {"mcmc": "estimators.methods.ticks.mcmc"}

    def __init__(
        self,
        ticks: BarSource | ArrayLike,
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
        parameters = tuple(p for p in noise_parameters(*self._sds_by_moments()) if wanted.get(p.name, True))
        self._space = TickSpace(
            bars=self._bars,
            quoted_noise=self.quoted_noise,
            rounding_noise=self._rounding_noise,
            parameters=parameters,
            fixed=checked_values(given, parameters),
            switched_off={"rho": 0.0, "mu": 0.0},
        )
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
        ticks = "1 tick" if count == 1 else f"{count} ticks"
        size = ticks if span is None else f"{span.total_seconds():g} s"
        leverage = ", leverage" if self.options["leverage"] else ""
        return f"Volatility under microstructure noise: bars of {size}{leverage}"

    def fit(
        self, method: str = "mcmc", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> MicrostructureFit[Self]:
        """Draw the parameters, the volatility, the efficient price and each period's integrated variance.

        Args:
            progress: report long work on standard error.
            options: ``priors``, ``chains``, ``draws`` and ``warmup``.
        """
        return MicrostructureFit(model=self, **self._estimate(method, seed, progress, options))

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

    def _sds_by_moments(self) -> tuple[float, float]:
        """Sigma and xi by moments: neighbouring returns have the covariance -xi^2."""
        returns = self._bars.returns
        square = np.mean(returns**2)
        noise = float(np.clip(-np.mean(returns[1:] * returns[:-1]), 0.05 * square, 0.45 * square))
        sigma = math.sqrt((square - 2 * noise) / self._bars.length.mean())
        return sigma, max(math.sqrt(noise), self._rounding_noise)
