"""Next-day predictive scores of the one-asset models beside GJR-GARCH-t, on the example indices."""

import numpy as np
import pandas as pd
from scipy import stats

import estimators as est
from validation.report import Check, Report, Settings

_LAST_FITTED, _FIRST_SCORED = "2010-12-31", "2011-01-01"
_PEER, _DEFAULT = "GJR-GARCH-t (arch)", "and censoring (the default)"
_MODELS: dict[str, dict] = {
    "one factor, closes": {"observe": "close", "factors": 1},
    "one factor, OCHL": {"factors": 1, "discrete": False},
    "and a white-noise factor": {"discrete": False},
    _DEFAULT: {},
}


def garch_scores(bars: est.Bars) -> pd.Series:
    from arch import arch_model

    percent = pd.Series(100 * bars.moves.close, bars.index)
    fitted = arch_model(percent[:_LAST_FITTED], mean="zero", o=1, dist="t").fit(disp="off")
    sd = arch_model(percent, mean="zero", o=1, dist="t").fix(fitted.params).conditional_volatility
    nu = fitted.params["nu"]
    return pd.Series(stats.t.logpdf(percent, nu, scale=sd * np.sqrt(1 - 2 / nu)), bars.index)


def run(settings: Settings) -> Report:
    report = Report()
    columns: dict[tuple[str, str], pd.Series] = {}
    for name in ("sp500", "nasdaq"):
        bars = est.example_bars(name)
        scores = pd.DataFrame({_PEER: garch_scores(bars)})
        for label in settings.size([_DEFAULT], list(_MODELS)):
            fit = est.StochasticVolatility(bars[:_LAST_FITTED], **_MODELS[label]).fit()
            scores[label] = fit.apply(bars).predictive_logpdf - np.log(100)
        scores = scores[_FIRST_SCORED:]
        gain = scores.sub(scores[_PEER], axis=0)
        columns |= {
            (name, "score"): scores.mean(),
            (name, "gain"): gain.mean(),
            (name, "std error"): gain.sem(),
        }
        report.checks.append(
            Check(f"{name}: gain of the default model", gain[_DEFAULT].mean(), at_least=0.03)
        )
    title = (
        "Mean log density of the open-to-close return in percent; fitted on 1999-2010, scored on 2011-2018"
    )
    report.tables[title] = pd.DataFrame(columns)
    return report
