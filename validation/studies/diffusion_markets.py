"""The VIX and the ten-year yield as diffusions: which process fits, and where all of them fail."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.special import ndtri

import estimators as est
from validation.report import Check, Difference, Report, Settings

FILES = {"yahoo_VIX.csv": "daily bars of the VIX", "yahoo_TNX.csv": "daily bars of the US ten-year yield"}
_SERIES = dict(zip(("VIX", "ten-year yield"), FILES, strict=True))
_LAST = "2025-08-08"  # the source's later yields are unreliable
_WHOLE, _NIGHTS = "ckls, bars", "ckls, close to close"
_HORIZON = 20  # a month of days
_FAT_TAILS = Difference(
    "The market has fat tails and clustered volatility, and the process has not.", 2.5, 11
)


def fits_of(bars: est.Bars) -> dict[str, est.DiffusionFit]:
    models = {f"{process}, bars": est.Diffusion(bars, process) for process in ("ou", "cir", "ckls")} | {
        "ckls, open to close": est.Diffusion(bars, "ckls", observe="close"),
        _NIGHTS: est.Diffusion(bars.to_frame()["close"], "ckls"),
    }
    return {name: model.fit(robust=True) for name, model in models.items()}


def row_of(fit: est.DiffusionFit) -> dict[str, str]:
    return {name: f"{value:.3g} ({fit.standard_errors[name]:.2g})" for name, value in fit.params.items()}


def health_of(fit: est.DiffusionFit) -> dict[str, float]:
    """The residuals, and how often the close a month later lay in its 90% interval."""
    closes = fit.model.bars.to_frame()["close"].dropna()[::_HORIZON]
    months = est.read_bars(closes, levels=True, lengths=np.full(len(closes), _HORIZON))
    covered = (fit.apply(months).residuals.dropna().abs() < ndtri(0.95)).mean()
    tests = fit.diagnose()["statistic"]
    return {
        **tests[["standard deviation", "skewness", "kurtosis", "Ljung-Box of squares"]],
        "covered": covered,
    }


def run(settings: Settings) -> Report:
    report = Report()
    for title, file in _SERIES.items():
        bars = est.read_bars(Path(settings.data or ".") / file, title, levels=True)[:_LAST]
        fits = fits_of(settings.size(bars[-1000:], bars))
        whole = fits[_WHOLE]
        ranking = est.compare({name: fit for name, fit in fits.items() if name.endswith("bars")})
        span = " to ".join(whole.model.bars.index[[0, -1]].astype(str))
        health = pd.DataFrame({name: health_of(fits[name]) for name in (_WHOLE, _NIGHTS)})
        report.tables |= {
            f"{title}, {span}: estimates (robust standard errors)": pd.DataFrame(
                {name: row_of(fit) for name, fit in fits.items()}
            ).T.fillna(""),
            f"{title}: by BIC": ranking.table.round(),
            f"{title}: residuals, and the cover of 90% intervals {_HORIZON} bars ahead": health.T.round(2),
        }
        report.notes += [f"{title}: {note}." for note in whole.model.notes]
        gain = fits["ckls, open to close"].standard_errors["gamma"] / whole.standard_errors["gamma"]
        report.checks += [
            Check(f"{title}: fits that converged", sum(f.converged for f in fits.values()), len(fits)),
            Check(
                f"{title}: standard errors that are missing", whole.standard_errors.isna().sum(), at_most=0
            ),
            Check(f"{title}: gamma's robust error from closes over that from bars", gain, 1),
            Check(f"{title}: kurtosis of the residuals", health[_WHOLE]["kurtosis"], 2.5, 3.5, _FAT_TAILS),
        ]
        figure = whole.plot()[0].figure
        figure.savefig(settings.output / f"diffusion-{Path(file).stem}.png", dpi=120)
        pyplot.close(figure)
    return report
