"""Twelve real pairs: log score, hedged variance and value at risk, beside DCC-t with range-GARCH margins.

Every model is fitted to the first 60% of a pair's last 2,500 shared days, and then held.
"""

import math
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import estimators as est
from estimators.core.arrays import Floats
from estimators.forecasting.evaluation import coverage_tests
from estimators.workflows.pair_backtest import pair_predictions
from validation.report import Check, Report, Settings
from validation.studies._covariance_peers import dcc, log_density
from validation.studies._garch_rivals import Span, log_returns, range_garch_laws

_PAIRS = (
    *(("stock_XOM", "etf_XLE"), ("stock_KO", "stock_JNJ"), ("stock_CAT", "stock_BA")),
    *(("stock_AMZN", "stock_NVDA"), ("stock_C", "stock_SPG"), ("stock_FCX", "etf_EEM")),
    *(("etf_LQD", "etf_IEF"), ("etf_GLD", "etf_IEF"), ("fx_AUDUSD", "fx_GBPUSD")),
    *(("crypto_DOGE", "crypto_BTC"), ("world_0700_HK", "index_HSI"), ("world_TTE_PA", "index_FCHI")),
)
FILES = {f"{name}.csv.gz": f"daily bars of {name.partition('_')[2]}" for pair in _PAIRS for name in pair}
_DAYS, _TRAINING = 2500, 0.6
_POSITIONS, _LEVELS = ((0.5, 0.5), (0.6, -0.4)), np.array([0.01, 0.05])
_OURS, _RIVAL = "mle", "DCC-t"


class Rival:
    """DCC with bivariate t errors, on the returns of one span."""

    def __init__(self, bars: list[est.Bars], dates: pd.Index, cut: int, span: Span) -> None:
        laws = [range_garch_laws(one, one.index.get_loc(dates[cut]), span).loc[dates] for one in bars]
        self.returns = np.column_stack([pd.Series(log_returns(one, span), one.index)[dates] for one in bars])
        self.means, self.sds = (np.column_stack([law[name] for law in laws]) for name in ("mean", "sd"))
        white = (self.returns - self.means) / self.sds
        self.rho, freedom = dcc(np.nan_to_num(white), cut, heavy=True)
        self.freedom = freedom or math.inf
        self.scores = log_density(white, self.rho, freedom) - np.log(self.sds).sum(axis=1)

    def values_at_risk(self, weights: tuple[float, float]) -> Floats:
        first, second = (self.sds * weights).T
        sd = np.sqrt(first**2 + second**2 + 2 * self.rho * first * second)
        quantiles = stdtrit(self.freedom, _LEVELS) * math.sqrt(1 - 2 / self.freedom)
        return -self.means @ weights - np.outer(quantiles, sd)


def measure(
    folder: Path, filtered: Collection[tuple[str, str]], names: tuple[str, str]
) -> dict[tuple[str, str], float]:
    """One pair's figures, by table and column. Liu-West is slow, so it fits only the ``filtered`` pairs."""
    bars = [est.read_bars(folder / f"{name}.csv.gz") for name in names]
    moving = [one.index[one.moves.high > one.moves.low] for one in bars]
    dates = moving[0].intersection(moving[1])[-_DAYS:]
    bars, cut = [one[dates[0] : dates[-1]] for one in bars], int(_TRAINING * len(dates))
    training = bars[0][: dates[cut - 1]], bars[1][: dates[cut - 1]]
    fits = {_OURS: est.BivariateVolatility(*training).fit("mle")}
    fits["with a season"] = est.BivariateVolatility(*training, season="auto").fit("mle")
    if names in filtered:
        fits["Liu-West"] = est.BivariateVolatility(*training).fit(seed=0)
    later, tested = {name: fit.apply(*bars) for name, fit in fits.items()}, dates[cut:]
    day, whole = Rival(bars, dates, cut, "open_to_close"), Rival(bars, dates, cut, "close_to_close")
    scores = pd.DataFrame({name: fit.predictive_logpdf[dates] for name, fit in later.items()})
    scores = scores.assign(**{_RIVAL: day.scores})[cut:]
    found = {("score", "in percent"): scores[_OURS].mean(skipna=False) - 2 * math.log(100)}
    for name in scores.columns[1:]:
        gain = scores[_OURS] - scores[name]
        found |= {("score", f"over {name}"): gain.mean(skipna=False), ("score", f"error, {name}"): gain.sem()}
    found["score", "converged"] = all(fit.converged for fit in fits.values())
    ratios = {_OURS: later[_OURS].hedge_ratio["predicted"][dates], _RIVAL: day.rho * np.divide(*day.sds.T)}
    for name, ratio in ratios.items():
        hedged = day.returns[:, 0] - np.asarray(ratio) * day.returns[:, 1]
        found["hedge", name] = hedged[cut:].var() / day.returns[cut:, 0].var()
    for weights in _POSITIONS:
        table, losses = pair_predictions(later[_OURS], len(fits[_OURS].model.index), weights, _LEVELS)
        rows = table.index.get_indexer(tested)
        returns = whole.returns[cut:] @ weights
        # After a date that one asset lacks, the position's return spans more than the rival's.
        alike = np.isclose(table["close_to_close"].iloc[rows], returns)
        for name, risks in {
            _OURS: losses[1][:, rows],
            _RIVAL: whole.values_at_risk(weights)[:, cut:],
        }.items():
            for level, risk in zip(_LEVELS, risks, strict=True):
                tests = coverage_tests((-returns > risk)[alike], level)
                found[f"{weights}", f"{name} {level:.0%}"] = tests["rate"]
                found["rejected", f"{name} {weights} {level}"] = tests["p_rate"] < 0.05
    return found


def run(settings: Settings) -> Report:
    filtered = _PAIRS[:: settings.size(4, 1)]
    with ProcessPoolExecutor(settings.workers, get_context("spawn")) as pool:
        rows = list(pool.map(partial(measure, settings.data or Path(), filtered), _PAIRS))
    found = pd.DataFrame(
        rows, [", ".join(name.partition("_")[2] for name in pair) for pair in _PAIRS], dtype=float
    )
    found.columns = pd.MultiIndex.from_tuples(found.columns)
    scores, hedges = (
        found["score"],
        found["hedge"].assign(ratio=found["hedge", _OURS] / found["hedge", _RIVAL]),
    )
    tables = {
        "Mean log density of both open-to-close returns, and the gain of mle over the others": scores.round(
            4
        ),
        "Variance of the first asset's hedged return, over that of its own": hedges.round(4),
        **{
            f"Close to close, how often the weights {w} lose more than the value at risk": found[
                f"{w}"
            ].round(4)
            for w in _POSITIONS
        },
    }
    rejected = {name: found["rejected"].filter(like=name).to_numpy() for name in (_OURS, _RIVAL)}
    notes = [
        f"Kupiec's test at 5% rejects {int(x.sum())} of {x.size} rates of {name}."
        for name, x in rejected.items()
    ]
    checks = [Check("pairs with a fit that did not converge", (scores["converged"] == 0).sum(), at_most=0)]
    gains = scores["over Liu-West"][[pair in filtered for pair in _PAIRS]]
    checks.append(Check("mean gain over Liu-West", gains.mean(skipna=False), at_least=0))
    for level in _LEVELS:
        rate = np.mean([found[f"{weights}", f"{_OURS} {level:.0%}"] for weights in _POSITIONS])
        checks.append(
            Check(f"how often the {level:.0%} value at risk is exceeded", rate, 0.8 * level, 1.2 * level)
        )
    return Report(tables, checks, notes)
