"""What is observed in a bar: its likelihood given the volatility, the law of its return, and its draws."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

import fokkerplanck as fp
from estimators.components.returns import DerivedReturns, NormalReturns, ReturnLaw, at_scores, scores_returns
from estimators.core.arrays import Floats, Mask, Params
from estimators.core.parameters import Parameter
from estimators.data import Moves


class Observation(ABC):
    """The law of a bar given its sigma. Subclass it to fit your own; only `logpdf` is required."""

    _UNSCORED = "which only advance the state"  # what a note says of the bars that are set aside

    name = "custom"
    """Which data it scores. Likelihoods compare only between models that share this name."""

    discrete = False
    """Whether it censors ties. Such a likelihood does not compare with a continuous one."""

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """Its own parameters, with starting values that suit these bars. The drift ``mu`` is the model's."""
        return ()

    def usable(self, moves: Moves) -> tuple[Moves, tuple[str, ...]]:
        """The bars with NaN for what cannot be scored, and a note for each reason.

        The likelihood of a bar with one price throughout keeps growing as sigma falls, so a few of them
        would decide the whole fit.
        """
        flat = (moves.high == moves.low) & ~(np.abs(moves.close) > 0)
        return set_aside(moves, flat, f"flat bars, {self._UNSCORED}")

    @abstractmethod
    def logpdf(self, moves: Moves, sigma: Floats, params: Params) -> Floats:
        """Log densities of shape (n, k), for ``moves`` of shape (n, 1) and ``sigma`` of (1, k) or (n, k).

        The values of ``params`` are floats or have shape (k,). Any of a bar's fields may be NaN; a bar in
        which nothing was observed scores 0.
        """

    def return_law(self, moves: Moves, sigma: Floats, params: Params) -> ReturnLaw:
        """The law of ln(close / open), for scores, residuals, forecasts and the value at risk.

        Return a frozen scipy distribution, or any object with its ``logpdf``, ``cdf``, ``ppf`` and ``std``,
        whose arguments broadcast ``sigma`` against ``moves.length``. The prices in ``moves`` must not be
        read. By default it is the law that `logpdf` gives to a bar without extremes. If that is no law, it
        is N(mu length, sigma^2 length), and the model's notes say so.
        """
        if scores_returns(self.logpdf, float(np.median(sigma)), params):
            return DerivedReturns(self.logpdf, moves, sigma, params)
        return NormalReturns(params["mu"], sigma, moves.length)

    def draw_bars(self, moves: Moves, sigma: Floats, params: Params, rng: np.random.Generator) -> Moves:
        """``moves``, of shape (n,), with a new close, low and high at each of the n values of ``sigma``.

        By default the close comes from `return_law`, and the extremes are a Brownian bridge's to it.
        """
        close = at_scores(self.return_law(moves, sigma, params), rng.standard_normal(len(sigma)))
        # Given its close, a Brownian bar does not depend on its drift. Under one seed `sample_ochl` draws the
        # same standardised return whatever the drift, so the drift can steer it to this close.
        unit, seed = sigma * np.sqrt(moves.length), int(rng.integers(2**63))
        near, low, high = fp.sample_ochl(unit, close - fp.sample_ochl(unit, seed=seed).close, seed=seed)
        low, high = (
            close.clip(max=0) - (near.clip(max=0) - low),
            close.clip(min=0) + (high - near.clip(min=0)),
        )
        return replace(moves, close=close, low=low, high=high)


def assumes_normal_returns(observation: Observation, sigma: float, params: Params) -> bool:
    """Whether ``observation`` neither states a law of its return nor implies one."""
    states_one = type(observation).return_law is not Observation.return_law
    return not (states_one or scores_returns(observation.logpdf, sigma, params))


def normal_returns_note(observation: Observation) -> str:
    return (
        f"{type(observation).__name__} gives no law of the return, so scores, residuals, forecasts, risk and "
        "simulations assume a normal one; define return_law, or let logpdf score a bar without extremes"
    )


def set_aside(moves: Moves, rows: Mask, what: str) -> tuple[Moves, tuple[str, ...]]:
    """``moves`` with nothing observed in ``rows``, and a note that counts them."""
    if not rows.any():
        return moves, ()
    note = f"{what}: {rows.sum():,}"
    return without(moves, close=rows, low=rows, high=rows), (note,)


def without(moves: Moves, **where: Mask | bool) -> Moves:
    """``moves`` with NaN in the named prices, where their masks say."""
    blanked: Params = {name: np.where(mask, np.nan, getattr(moves, name)) for name, mask in where.items()}
    return replace(moves, **blanked)
