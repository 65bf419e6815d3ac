"""A level that follows a one-dimensional diffusion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from estimators.components.diffusion import Process
from estimators.core.arrays import Seed
from estimators.core.errors import InputError
from estimators.results.diffusion import DiffusionFit
from estimators.specifications.diffusion import DiffusionModel
from estimators.specifications.model import BarSource

_BARS_PER_PARAMETER = 2  # with one, a drift could pass through every close


class Diffusion(DiffusionModel):
    """A model of the bars of a level X that follows a diffusion, such as a spread, a yield or the VIX.

    The built-in processes are::

        dX = kappa (theta - X) dt + sigma X^gamma dW

    Time is counted in bars, and X is in the data's own units. Each bar is scored given its open, so a move
    from one close to the next open is not modelled. To include such moves, give the closes alone.

    Parameters
    ----------
    bars : Bars, DataFrame, Series of closes or path
        The levels, which may be zero or negative. A spread's bars must come from the spread itself, since
        the differences of its legs' highs and lows are not its extremes.
    process : {"ou", "cir", "ckls"} or Process
        ``"ou"`` (Ornstein-Uhlenbeck) has gamma = 0, and takes levels of any sign. ``"cir"`` (Cox, Ingersoll
        and Ross) has gamma = 1/2. ``"ckls"`` (Chan, Karolyi, Longstaff and Sanders) estimates gamma between
        -2 and 4. The last two need positive levels.
    observe : {"ochl", "close"}
        Whether the likelihood reads each whole bar, or only its open and its close.
    discrete : bool
        Whether to allow for discrete trades. The observed extremes then fall short of the path's by ``delta``
        local standard deviations, and one that equals the open or the close has a probability. False takes
        them as those of a continuous path.
    trades : float, optional
        The number of trades in a bar. It fixes ``delta`` at ``0.5826 / sqrt(trades)``.
    fixed : mapping, optional
        Values at which to hold parameters, such as ``{"gamma": 1}``.

    Attributes
    ----------
    bars : Bars
        The bars as they were read.
    process : Process
        The drift and the diffusion in use.
    options : dict
        The keyword arguments that make the same model for other bars.

    Examples
    --------
    >>> bars = est.simulate_diffusion("ou", {"kappa": 0.05, "theta": 1, "sigma": 0.2}, 300, seed=1)
    >>> fit = est.Diffusion(bars, "ou", discrete=False).fit()
    >>> print(f"{fit.params['sigma']:.2f}")
    0.20
    """

    _KIND: ClassVar[str] = "diffusion"

    _METHODS: ClassVar[Mapping[str, str]] = {"mle": "estimators.methods.diffusion"}

    def __init__(
        self,
        bars: BarSource,
        process: str | Process = "ou",
        observe: str = "ochl",
        discrete: bool = True,
        *,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self._specify(bars, process, observe, discrete, trades, fixed)

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> DiffusionFit[Self]:
        """Estimate the free parameters by maximising the exact likelihood. It needs no starting values.

        Parameters
        ----------
        method : {"mle"}
            The only method of this model.
        seed : int, optional
            It has no effect, since the fit draws no random numbers.
        progress : bool
            Whether to report long work on standard error.
        **options
            The method ``"mle"`` has these:

            - ``robust=False``: whether the standard errors allow for a wrong model. Set it for market data,
              whose volatility clusters.
            - ``delta_from="shapes"``: a free ``delta`` is estimated first, from the share of each range that
              lies beyond the open and the close. ``"likelihood"`` maximises over it too, which overstates it
              when trades are evenly spaced.
            - ``start=None``: values by name from which to start the search.

        Returns
        -------
        DiffusionFit
            The estimates, from which it can forecast the level. Print it for a summary.

        Raises
        ------
        InputError
            If a bar lies outside the state space, or there are fewer than two bars for each free parameter.
        """
        usable, fewest = self._space.scored.sum(), _BARS_PER_PARAMETER * len(self.free)
        if usable < fewest:
            raise InputError(f"too few bars: {usable} can be used, and this fit needs at least {fewest}")
        return DiffusionFit(model=self, **self._estimate(method, seed, progress, options))
