"""Stochastic volatility of high-frequency prices that are seen through noise."""

from __future__ import annotations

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
    """A model of the prices of single trades, in which noise hides a price with stochastic volatility.

    Trades bounce between bid and ask and are rounded, so their squared returns overstate the variance. With x
    the efficient log price, and independent standard normals g, e and z::

        ln price(t) = x(t) + xi g(t)
        x(t+1) = x(t) + mu + exp(h(t)) e(t)
        h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t))

    A bar runs from one sampled price to the next, and the parameters are per bar and in log units. The time
    between two sampled trades is that bar's length, which scales its variance and its persistence.

    Parameters
    ----------
    ticks : pandas.Series, table or path
        Prices by time, as a Series or as anything that `read_ticks` reads.
    every : str or int, optional
        Sample the last trade in each such span, as in ``"10s"``, or every so many trades. By default an
        evenly spaced series is used whole, and other trades get a round span that makes at most 5,000 bars.
        The noise is taken as independent between samples, so check that a result holds when you double this.
    tick : float, optional
        The price step, in units of price. By default it is read from the prices.
    spread : float
        The mean bid-ask spread, in units of price. With ``tick`` it sets the prior of ``xi``.
    period : str or None
        A pandas frequency. Each period gets an integrated variance, and moves between periods are left out.
        None makes one period of all the trades.
    closure : str
        A pause longer than this means that the market was shut, and the move over it is left out.
    leverage : bool
        Whether to estimate ``rho``, which is otherwise 0.
    drift : bool
        Whether to estimate ``mu``, which is otherwise 0.
    fixed : mapping, optional
        Values at which to hold parameters.

    Attributes
    ----------
    ticks : pandas.Series
        All the prices, oldest first.
    quoted_noise : float
        The ``xi`` that the quotes suggest: half the larger of ``tick`` and ``spread``, over the mean price.
    options : dict
        The keyword arguments that make the same model for other trades.

    References
    ----------
    Dinolov (2014). Estimation of Volatility Using Open, Close, High, and Low Prices: Application to
    Stochastic Volatility Models and High-Frequency Data, section 4.1.

    Examples
    --------
    >>> trades = est.simulate_ticks({"alpha": -9, "phi": 0.97, "tau": 0.1}, 600, spread=0.03, seed=1)
    >>> model = est.MicrostructureVolatility(trades["price"], every="5s", spread=0.03)
    >>> print(model.describe())
    Volatility under microstructure noise: bars of 5 s, leverage
    >>> print(f"{model.quoted_noise:.5f}")
    0.00015
    """

    _KIND: ClassVar[str] = "microstructure-volatility"

    ticks: pd.Series
    quoted_noise: float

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
        """Draw the parameters, the volatility and each period's integrated variance from their posterior.

        Parameters
        ----------
        method : {"mcmc"}
            The only method of this model.
        seed : int or numpy.random.Generator, optional
            The seed of the draws.
        progress : bool
            Whether to report long work on standard error.
        **options
            The method ``"mcmc"`` has these:

            - ``priors=None``: frozen scipy distributions by name, which override the defaults below.
            - ``chains=4``: the number of chains.
            - ``draws=None``: the draws in each chain. By default there are 500, and up to 4,000 until the
              chains have mixed.
            - ``warmup=None``: the sweeps that tune the sampler and are dropped. By default there are 300.

        Returns
        -------
        MicrostructureFit
            The posterior. Print it for a summary.

        Warns
        -----
        ConvergenceWarning
            If the chains have not mixed, in the parameters or in the integrated variances.

        Notes
        -----
        These are the default priors. A note in the summary says when the data contradict one.

        - ``xi`` is gamma, with the mean ``quoted_noise`` and a standard deviation of a quarter of that. It
          starts at 0.8 of the noise of rounding, which is tick / (sqrt(12) mean price). If the tick and the
          spread are both 0, it is half-normal with the scale of a typical return.
        - ``alpha`` is normal, with a mean of -8 and a standard deviation of 3.
        - ``phi`` is Beta(10, 0.7).
        - ``tau`` is gamma, with a shape of 1.5 and a mean of 0.12.
        - ``(rho + 1) / 2`` is Beta(2, 2).
        - ``mu`` is normal, with the standard deviation of a typical return.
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
