"""Rolling out-of-sample evaluation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from estimators.core.arrays import Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.progress import track
from estimators.data import Bars
from estimators.forecasting.evaluation import coverage_tests, normal_scores, residual_tests
from estimators.forecasting.one_asset import SPANS, checked_levels
from estimators.forecasting.position import EQUAL_WEIGHTS, checked_weights
from estimators.models.bivariate import BivariateVolatility
from estimators.models.covariance import ConstantCovariance
from estimators.models.one_asset import StochasticVolatility
from estimators.results.approximate import ApproximateFit
from estimators.results.fit import Summary
from estimators.results.one_asset import VolatilityFit
from estimators.specifications.two_assets import TwoAssetModel
from estimators.storage import save
from estimators.workflows.pair_backtest import bars_between, middle_of_shared, pair_predictions


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Backtest:
    """The result of `backtest`: predictions of one bar ahead, each made from earlier bars alone.

    Print it for a summary.

    Attributes
    ----------
    predictions : pandas.DataFrame
        By date, the log returns ``open_to_close`` and ``close_to_close``, the ``predicted`` sigma, and the
        ``predictive_logpdf`` and ``predictive_cdf`` of the first return. A column such as
        ``close_to_close_value_at_risk_0.01`` holds the value at risk for each span and level. The automatic
        model adds ``close_to_close_logpdf``. For a pair the columns describe the position, but
        ``predictive_logpdf`` is that of both assets' returns. A pair adds the ``hedge_ratio``, and the
        ``hedged_return`` that it left.
    coverage : pandas.DataFrame
        By span and level, the number of ``bars``, how many losses ``exceeded`` the value at risk, and their
        ``rate``. The p-values are those of Kupiec's test of that rate (``p_rate``), Christoffersen's test of
        independence (``p_independence``), and both together (``p_joint``).
    params : pandas.DataFrame
        Each refit's estimates and whether it ``converged``, by the first bar that it predicted.

    Examples
    --------
    >>> model = est.StochasticVolatility(est.example_bars("nasdaq")["2017":], factors=1)
    >>> result = est.backtest(model, start="2018-01-01", every=300, levels=0.05, method="qmle")
    >>> result.coverage["bars"].tolist(), len(result.params)
    ([251, 251], 1)
    """

    _KIND: ClassVar[str] = "backtest"

    predictions: pd.DataFrame
    coverage: pd.DataFrame
    params: pd.DataFrame

    @property
    def log_score(self) -> float:
        """The mean predictive log density of the open-to-close log returns. Higher is better."""
        return float(self.predictions["predictive_logpdf"].mean())

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Test whether the normal scores of the predicted returns are independent standard normals.

        Parameters
        ----------
        lags : int
            The number of autocorrelations in the Ljung-Box tests.

        Returns
        -------
        pandas.DataFrame
            The ``statistic``, its ``expected`` value and a ``p_value``, as in `VolatilityFit.diagnose`.
        """
        return residual_tests(normal_scores(self.predictions["predictive_cdf"]), lags)

    def summary(self) -> Summary:
        """Describe the scores, the coverage of the values at risk, and the tests of the residuals.

        Returns
        -------
        str
            Text that shows as itself at a prompt and in a notebook.
        """
        first, last = self.predictions.index[[0, -1]].astype(str)
        fits = "1 fit" if len(self.params) == 1 else f"{len(self.params)} fits"
        if failed := int((~self.params["converged"]).sum()):
            fits += f" ({failed} NOT converged)"
        scores = f"{self.log_score:.4f}"
        if "close_to_close_logpdf" in self.predictions:
            scores += f"; of the close-to-close one: {self.predictions['close_to_close_logpdf'].mean():.4f}"
        scored = "the open-to-close log return"
        if "hedged_return" in self.predictions:
            scored = "both open-to-close log returns"
            scores += (
                f"\nSd of the first asset's hedged return: {self.predictions['hedged_return'].std():.3%}"
            )
        return Summary(
            f"Out of sample: {len(self.predictions):,} bars, {first} to {last}, from {fits}\n"
            f"Mean log density of {scored}: {scores}\n\n"
            "Value at risk one bar ahead; a small p-value speaks against the model\n"
            f"{self.coverage.to_string(float_format='{:.4f}'.format)}\n\n"
            "Residuals, against independent standard normals\n"
            f"{self.diagnose().to_string(float_format='{:.4f}'.format)}"
        )

    def save(self, path: str | Path) -> None:
        """Write the three tables to one file that `load` reads.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. If the write fails, an earlier file stays whole.
        """
        save(self, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def backtest(
    model: StochasticVolatility | BivariateVolatility | ConstantCovariance,
    *,
    start: int | str | None = None,
    every: int = 250,
    window: int | None = None,
    levels: float | Sequence[float] = (0.01, 0.05),
    weights: Sequence[float] | None = None,
    method: str = "mle",
    seed: Seed = None,
    progress: bool = False,
    **options: Any,
) -> Backtest:
    """Score a model out of sample: refit it as time goes on, and predict each bar from those before it.

    The bars are cleaned once, as a whole, before they are split.

    Parameters
    ----------
    model : StochasticVolatility, BivariateVolatility or ConstantCovariance
        The model, made with all the bars.
    start : int or str, optional
        The first bar to predict, as a position or a date. By default it is the middle one, and for a pair
        the middle one of those that the two series share.
    every : int
        The number of bars between refits.
    window : int, optional
        The number of bars in each fit. By default a fit has all the earlier ones.
    levels : float or sequence of float
        The tail probabilities of the values at risk, from 0.001 to 0.5.
    weights : pair of floats, optional
        For two assets, the position whose risk is tested. By default it holds half in each.
    method : str
        The method of each fit, as for the model's ``fit``.
    seed : int or numpy.random.Generator, optional
        The seed of a method that draws random numbers.
    progress : bool
        Whether to report the refits on standard error.
    **options
        The method's own options, as for the model's ``fit``.

    Returns
    -------
    Backtest
        The predictions, their scores, and tests of the values at risk.

    Examples
    --------
    >>> model = est.StochasticVolatility(est.example_bars("nasdaq")["2017":], factors=1)
    >>> result = est.backtest(model, start="2018-01-01", every=130, method="qmle")
    >>> print(f"{result.log_score:.1f}")
    3.0
    """
    if not isinstance(model, StochasticVolatility | TwoAssetModel):
        raise InputError(
            f"a backtest needs a StochasticVolatility or a model of two assets, not a {type(model).__name__}"
        )
    if isinstance(model, StochasticVolatility) and weights is not None:
        raise InputError("weights are for a position in two assets")
    position: Sequence[float] = EQUAL_WEIGHTS
    if isinstance(model, TwoAssetModel):
        position = position if weights is None else tuple(checked_weights(weights, model.names))
        start = middle_of_shared(model) if start is None else start
    index, tails = model._space.index, checked_levels(levels)
    every = whole_number("every", every)
    if window is not None:
        window = whole_number("window", window)
    starts = range(_position(index, start), len(index), every)
    pieces, estimates = [], []
    with track("Refits", len(starts), show=progress) as advance:
        for cut in starts:
            first = max(0, cut - window) if window else 0
            try:
                fit: Any = model.with_bars(*_between(model, first, cut)).fit(method, seed, **options)
            except InputError as error:
                span = " to ".join(index[[first, cut - 1]].astype(str))
                raise InputError(f"in the refit to the bars from {span}: {error}") from None
            onward = fit.apply(*_between(model, first, cut + every))
            if isinstance(model, TwoAssetModel):
                table, losses = pair_predictions(onward, len(fit.model.index), position, tails)
            else:
                table, losses = _predictions(fit, onward), fit._values_at_risk(onward, tails)
            columns = [_risk_column(span, tail) for span in SPANS for tail in tails]
            pieces.append(table.assign(**dict(zip(columns, losses.reshape(len(columns), -1), strict=True))))
            estimates.append({**fit.params, "converged": fit.converged})
            advance(1)
    predictions = pd.concat(pieces)
    tests = {}
    for span in SPANS:
        for tail in tails:
            both = predictions[[span, _risk_column(span, tail)]].dropna().to_numpy()
            tests[span, tail] = coverage_tests(-both[:, 0] > both[:, 1], tail)
    return Backtest(
        predictions=predictions,
        coverage=pd.DataFrame.from_dict(tests, orient="index").rename_axis(["span", "level"]),
        params=pd.DataFrame(estimates, index[starts]),
    )


def _between(model: StochasticVolatility | TwoAssetModel, start: int, stop: int) -> list[Bars]:
    return bars_between(model, start, stop) if isinstance(model, TwoAssetModel) else [model.bars[start:stop]]


def _risk_column(span: str, tail: float) -> str:
    return f"{span}_value_at_risk_{tail:g}"


def _position(index: pd.Index, start: int | str | None) -> int:
    if start is None:
        return len(index) // 2
    try:
        position = int(start if isinstance(start, int | np.integer) else index.slice_locs(start)[0])
    except (TypeError, ValueError, KeyError):
        raise InputError(f"start={start!r} is neither a position nor a date of these bars") from None
    if not 0 < position < len(index):
        raise InputError(f"start={start!r} must leave bars both before it and from it on")
    return position


def _predictions(fit: VolatilityFit, onward: VolatilityFit) -> pd.DataFrame:
    """The rows of ``onward`` that come after the bars of ``fit``."""
    bars, cut = onward.model.bars, len(fit.model.bars)
    table = pd.DataFrame(
        {SPANS[0]: bars.moves.close, SPANS[1]: bars.moves.close + bars._overnight_gaps()}, bars.index
    )
    table["predicted"] = onward.volatility["predicted"]
    for name in ("predictive_logpdf", "predictive_cdf"):
        table[name] = getattr(onward, name).mask(onward.model.idle)
    table = table.iloc[cut:].copy()
    if isinstance(onward, ApproximateFit):
        table["close_to_close_logpdf"] = onward.close_to_close_logpdf.mask(onward.model.idle).to_numpy()[cut:]
    return table
