"""Rolling out-of-sample evaluation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.progress import track
from estimators.forecasting.coverage import coverage_tests
from estimators.forecasting.forecast import checked_levels
from estimators.forecasting.gap import GapModel, fit_gap
from estimators.forecasting.scenarios import RECENT_BARS, SCENARIOS, SPANS
from estimators.forecasting.thin import return_scale
from estimators.models.stochastic_volatility import StochasticVolatility
from estimators.results.paths import INTERVAL
from estimators.results.residuals import normal_scores, residual_tests
from estimators.results.summary import Summary
from estimators.results.volatility import VolatilityFit

_KNOT_STEP = 0.04


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Backtest:
    """One-bar-ahead predictions, each made from earlier bars alone."""

    _KIND: ClassVar[str] = "backtest"

    predictions: pd.DataFrame
    """By date: the two log returns, the ``predicted`` sigma, ``predictive_logpdf``, ``predictive_cdf``, and a
    value at risk for each span and level, such as ``close_to_close_value_at_risk_0.01``."""
    coverage: pd.DataFrame
    """By span and level: how often the loss exceeded the value at risk, and the p-values of the tests."""
    params: pd.DataFrame
    """Each refit's estimates and whether it ``converged``, by the first bar that it predicted."""

    @property
    def log_score(self) -> float:
        """The mean predictive log density of the open-to-close log returns."""
        return float(self.predictions["predictive_logpdf"].mean())

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Tests of the out-of-sample residuals, as in `VolatilityFit.diagnose`."""
        return residual_tests(normal_scores(self.predictions["predictive_cdf"]), lags)

    def summary(self) -> Summary:
        """The evaluation as readable text."""
        first, last = self.predictions.index[[0, -1]].astype(str)
        failed = int((~self.params["converged"]).sum())
        return Summary(
            f"Out of sample: {len(self.predictions):,} bars, {first} to {last}, "
            f"from {len(self.params)} fit{'s' * (len(self.params) > 1)}"
            f"{f' ({failed} NOT converged)' * bool(failed)}\n"
            f"Mean log density of the open-to-close log return: {self.log_score:.4f}\n\n"
            "Value at risk one bar ahead; a small p-value speaks against the model\n"
            f"{self.coverage.to_string(float_format='{:.4f}'.format)}\n\n"
            "Residuals, against independent standard normals\n"
            f"{self.diagnose().to_string(float_format='{:.4f}'.format)}"
        )

    def save(self, path: str | Path) -> None:
        """Write the evaluation to one file that `estimators.load` reads."""
        from estimators.storage import save

        save(self, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def backtest(
    model: StochasticVolatility,
    *,
    start: int | str | None = None,
    every: int = 250,
    window: int | None = None,
    levels: float | Sequence[float] = (0.01, 0.05),
    method: str = "mle",
    seed: Seed = None,
    progress: bool = False,
    **options: Any,
) -> Backtest:
    """Refit ``model`` as time goes on, and predict each later bar from those before it.

    Args:
        start: the first bar to predict, as a position or a date. By default, the middle one.
        every: bars between refits.
        window: bars in each fit. By default, all earlier ones.
        levels: tail probabilities of the values at risk.
        method, seed, options: as for `StochasticVolatility.fit`.
    """
    if not isinstance(model, StochasticVolatility):
        raise InputError(f"a backtest needs a StochasticVolatility, not a {type(model).__name__}")
    bars, tails = model.bars, checked_levels(levels)
    every = whole_number("every", every)
    if window is not None:
        window = whole_number("window", window)
    starts = range(_position(bars.index, start), len(bars), every)
    pieces, estimates = [], []
    with track("Refits", len(starts), show=progress) as advance:
        for cut in starts:
            first = max(0, cut - window) if window else 0
            fit = model.with_bars(bars[first:cut]).fit(method, seed, **options)
            pieces.append(_predictions(fit, fit.apply(bars[first : cut + every]), tails))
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
        params=pd.DataFrame(estimates, bars.index[starts]),
    )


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


def _predictions(fit: VolatilityFit, onward: VolatilityFit, tails: Floats) -> pd.DataFrame:
    """The rows of ``onward`` that come after the bars of ``fit``."""
    bars, cut = onward.model.bars, len(fit.model.bars)
    gap = fit_gap(fit.model.bars, fit.volatility["persistent"].to_numpy())
    table = pd.DataFrame(
        {SPANS[0]: bars.moves.close, SPANS[1]: bars.moves.close + bars._overnight_gaps()}, bars.index
    )
    table["predicted"] = onward.volatility["predicted"]
    for name in ("predictive_logpdf", "predictive_cdf"):
        table[name] = getattr(onward, name).mask(onward.model.idle)
    table, length = table.iloc[cut:].copy(), bars.lengths[cut:]
    lower, upper = np.log(onward.volatility[["predicted_lower", "predicted_upper"]].to_numpy()[cut:].T)
    median, spread = np.exp((lower + upper) / 2) * np.sqrt(length), (upper - lower) / (2 * ndtri(INTERVAL[1]))
    share, scale = fit.model._active_share(RECENT_BARS), return_scale(fit)
    drift = share * fit.params.get("mu", 0.0) * length
    for span, overnight in zip(SPANS, (GapModel(0.0, np.zeros(1)), gap), strict=True):
        quantiles = _return_quantiles(spread, overnight, share, scale, tails)
        for tail, quantile in zip(tails, quantiles, strict=True):
            table[_risk_column(span, tail)] = -(1 + overnight.slope) * drift - median * quantile
    return table


def _return_quantiles(spread: Floats, gap: GapModel, share: float, scale: float, tails: Floats) -> Floats:
    """Quantiles of a return, in units of the median sigma, where ln(sigma) is normal with sd ``spread``.

    A ``share`` of the bars move between their open and their close, with an sd of ``scale`` times sigma.
    """
    uniforms = qmc.Sobol(4, rng=0).random(SCENARIOS).T
    shock, noise = ndtri(uniforms[:2])
    noise *= scale * (uniforms[3] < share)
    # On a fixed lattice, so that no later bar moves the knots of an earlier one.
    knots = _KNOT_STEP * np.unique([np.floor(spread / _KNOT_STEP), np.ceil(spread / _KNOT_STEP)])
    returns = (1 + gap.slope) * np.exp(knots[:, None] * shock) * noise + gap.residuals_at(uniforms[2])
    return np.array([np.interp(spread, knots, row) for row in np.quantile(returns, tails, axis=1)])
