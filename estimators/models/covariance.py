"""Two volatilities and one correlation for all bars."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from estimators.components.pair_observation import sample_correlation
from estimators.core.arrays import Seed
from estimators.core.parameters import Parameter
from estimators.methods.two_assets.constant import loglik
from estimators.results.covariance import CovarianceFit
from estimators.specifications.model import BarSource
from estimators.specifications.two_assets import TwoAssetModel


class ConstantCovariance(TwoAssetModel):
    """Two assets whose volatilities and correlation never change.

    Within every bar the two log prices are Brownian motions with the volatilities ``sigma1`` and ``sigma2``
    and the correlation ``rho``. The sigmas and the drifts are per bar, in log units, from open to close.

    Parameters
    ----------
    bars1, bars2 : Bars, DataFrame or path
        The two assets' bars, which are lined up by date. A bar that only one has still informs that one.
    observe : {"ochl", "close"}
        Whether the likelihood reads all four prices of a bar, or only its return.
    discrete : bool
        Whether the high and the low fall short of the path's own by ``delta1`` or ``delta2`` sigmas, as they
        do when prices are seen only at trades. It also allows for ties and for coarse ticks.
    drift : bool
        Whether to estimate the drifts ``mu1`` and ``mu2``, which are otherwise 0.
    trades : float, optional
        The number of trades in a bar. It sets both deltas to ``0.5826 / sqrt(trades)``.
    fixed : mapping, optional
        Values at which to hold parameters, by name.

    Raises
    ------
    InputError
        If the series have no dates in common, have bars of different lengths, or are the same series.

    Examples
    --------
    >>> first, second = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": 0.6}, 500, seed=0)
    >>> print(f"{est.ConstantCovariance(first, second).fit().params['rho']:.1f}")
    0.6
    """

    _KIND: ClassVar[str] = "constant-covariance"

    _METHODS: ClassVar[Mapping[str, str]] = {"mle": "estimators.methods.two_assets.constant"}

    def __init__(
        self,
        bars1: BarSource,
        bars2: BarSource,
        observe: str = "ochl",
        discrete: bool = True,
        *,
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(bars1, bars2, observe, discrete, drift, trades)
        sigmas = (replace(one.parameters[0], name=f"sigma{i}") for i, one in enumerate(self._alone, 1))
        rho = Parameter("rho", sample_correlation(self.moves), lower=-1, upper=1, meaning="correlation")
        self.options = {"observe": observe, "discrete": discrete, "drift": drift, "trades": trades}
        self._declare((*sigmas, rho), fixed, dict.fromkeys(("mu1", "mu2", "delta1", "delta2"), 0.0))

    def describe(self) -> str:
        return f"Constant covariance: {self._observed()}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """Evaluate the log-likelihood.

        Parameters
        ----------
        params : mapping
            A value for each free parameter, by name.

        Returns
        -------
        float
            The log density of all the bars, in log-price units.
        """
        return loglik(self._space, self.complete(params))

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> CovarianceFit[Self]:
        """Estimate the free parameters by maximum likelihood. Free deltas come from the shapes of the bars.

        Parameters
        ----------
        method : {"mle"}
            There is only this one.
        seed, progress : optional
            They have no effect, since the fit is quick and draws no random numbers.
        **options
            ``robust=False``
                True gives standard errors that allow for a covariance that moves.
            ``shrink=0.0``
                Multiplies the likelihood by ``(1 - rho**2) ** shrink``. That draws rho towards 0, so it errs
                less near 0 and more near 1.

        Returns
        -------
        CovarianceFit
            The estimates, with their standard errors.
        """
        if "rho" not in self.fixed:
            self._require_pairs()
        return CovarianceFit(model=self, **self._estimate(method, seed, progress, options))
