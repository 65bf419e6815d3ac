"""What is observed in a bar: its likelihood given the volatility, the law of its return, and its draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

import fokkerplanck as fp
from estimators.components.returns import DerivedReturns, NormalReturns, ReturnLaw, at_scores, scores_returns
from estimators.core.arrays import Floats, Mask, Params
from estimators.core.parameters import Parameter
from estimators.data import Moves


class Observation(ABC):
    """The law of a bar given its volatility. Subclass it and pass an instance as a model's ``observe``.

    Only `logpdf` is required. The methods must broadcast as NumPy does, and need no derivatives.

    Attributes
    ----------
    name : str
        Which data it scores, such as ``"close"`` or ``"ochl"``. `compare` ranks by likelihood only the models
        that share this name. The default is ``"custom"``, which matches only the same class.
    discrete : bool
        Whether it gives a probability to an extreme that equals the open or the close. Such a likelihood does
        not compare with a continuous one. The default is False.

    Examples
    --------
    Returns with Student's t law:

    >>> from scipy import stats
    >>> class Student(est.Observation):
    ...     name = "close"
    ...
    ...     def parameters(self, moves):
    ...         return (est.Parameter("nu", 8.0, lower=2, search=(2.1, 200)),)
    ...
    ...     def return_law(self, moves, sigma, params):
    ...         return stats.t(params["nu"], params["mu"] * moves.length, sigma * np.sqrt(moves.length))
    ...
    ...     def logpdf(self, moves, sigma, params):
    ...         values = self.return_law(moves, sigma, params).logpdf(moves.close)
    ...         return np.where(np.isnan(moves.close), 0.0, values)
    >>> fit = est.ConstantVolatility(est.example_bars("nasdaq")["2015":], observe=Student()).fit()
    >>> print(f"{fit.params['nu']:.1f}")
    2.9
    """

    _UNSCORED = "which only advance the state"  # what a note says of the bars that are set aside

    name = "custom"

    discrete = False

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """Declare this observation's own parameters. The drift ``mu`` is the model's, and is not among them.

        Parameters
        ----------
        moves : Moves
            All the bars, from which starting values may be worked out.

        Returns
        -------
        tuple of Parameter
            By default there are none.
        """
        return ()

    def usable(self, moves: Moves) -> tuple[Moves, tuple[str, ...]]:
        """Set aside what cannot be scored. By default that is each bar with one price throughout.

        The likelihood of such a bar keeps growing as sigma falls, so a few would decide the whole fit.

        Parameters
        ----------
        moves : Moves
            All the bars.

        Returns
        -------
        moves : Moves
            The same bars, with NaN for each price that is set aside.
        notes : tuple of str
            A line for the summary on each reason.
        """
        flat = (moves.high == moves.low) & ~(np.abs(moves.close) > 0)
        return set_aside(moves, flat, f"flat bars, {self._UNSCORED}")

    @abstractmethod
    def logpdf(self, moves: Moves, sigma: Floats, params: Params) -> Floats:
        """The log-likelihood of each of n bars at each of k volatilities. It must be smooth in ln(sigma).

        Parameters
        ----------
        moves : Moves
            The bars as a column, of shape (n, 1). Any price may be NaN.
        sigma : ndarray
            Volatilities per ordinary bar, of shape (1, k) or (n, k).
        params : mapping
            The parameters by name, with the drift as ``"mu"``. Each is a float or has shape (k,).

        Returns
        -------
        ndarray
            Log densities, of shape (n, k). A bar in which nothing was observed scores 0, and an impossible
            one scores ``-inf``. NaN is an error.
        """

    def return_law(self, moves: Moves, sigma: Floats, params: Params) -> ReturnLaw:
        """The law of ln(close / open), which the scores, residuals, forecasts and values at risk all use.

        By default it is the law that `logpdf` gives to a bar without extremes, integrated numerically. If
        that is not a density, it is N(mu length, sigma^2 length), and the model's notes say so.

        Parameters
        ----------
        moves : Moves
            The bars, whose lengths, dates and inputs may be read. Their prices must not be.
        sigma : ndarray
            Volatilities per ordinary bar, which broadcast against ``moves.length``.
        params : mapping
            The parameters by name, with the drift as ``"mu"``.

        Returns
        -------
        distribution
            A frozen scipy distribution, or any object with its ``logpdf``, ``cdf``, ``ppf`` and ``std``.
        """
        if scores_returns(self.logpdf, float(np.median(sigma)), params):
            return DerivedReturns(self.logpdf, moves, sigma, params)
        return NormalReturns(params["mu"], sigma, moves.length)

    def draw_bars(self, moves: Moves, sigma: Floats, params: Params, rng: np.random.Generator) -> Moves:
        """Draw new prices for a simulation.

        By default the close comes from `return_law`, and the extremes are those of a Brownian bridge to it.

        Parameters
        ----------
        moves : Moves
            The n bars to fill, of shape (n,).
        sigma : ndarray
            Each bar's volatility, of shape (n,).
        params : mapping
            The parameters by name, with the drift as ``"mu"``.
        rng : numpy.random.Generator
            The source of all random numbers.

        Returns
        -------
        Moves
            The same bars with a new close, low and high.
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
