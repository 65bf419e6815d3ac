"""Out-of-sample forecasts beside range GARCH, on the price files under --data or on two indices.

Each model is fitted to the first 60% of a series' last 5,000 bars (12,000 within the day), and then held.
If --data has a subfolder named panel, only that is scored.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import estimators as est
from estimators.data.frequency import is_intraday
from validation.report import Check, Difference, Report, Settings
from validation.studies._garch_rivals import Span, gjr_garch, log_returns, range_garch

_SPANS: tuple[Span, ...] = ("open_to_close", "close_to_close")
_DAILY_BARS, _INTRADAY_BARS, _TRAINING = 5000, 12000, 0.6
_LEVELS, _HORIZON = (0.01, 0.05), 22
_MEMORY = 1000  # bars that the default model filters before a forecast; its half-life is under a hundred
# The least median gain over range GARCH on daily bars, and the least share of the series won.
_LEAST = {"open_to_close": (0.004, 0.9), "close_to_close": (0.003, 0.75)}
_WORST_LOSS = 0.01
_FAR_AHEAD = Difference(
    "A month ahead, the automatic model beats the default on the markets for which its constants were "
    "chosen. On others the two are about level.",
    0.5,
    1.03,
)
_ZEROS = Difference(
    "Most of this series' returns are exactly zero. The rival's variance collapses onto them, and a density "
    "then means little. The series is left out of the other figures.",
    -4,
    1,
)


def measure(source: Path | str, stride: int) -> pd.Series | str:
    """One series' figures by (what, span, model), or why it has none. A forecast starts every ``stride``."""
    try:
        bars = est.read_bars(source) if isinstance(source, Path) else est.example_bars(source)
        bars = bars[-(_INTRADAY_BARS if is_intraday(bars.index) else _DAILY_BARS) :]
        cut = int(_TRAINING * len(bars))
        fits = {
            "automatic": est.auto_model(bars[:cut]).fit(),
            "default": est.StochasticVolatility(bars[:cut]).fit(),
        }
    except est.InputError as error:
        return str(error) if str(source) in str(error) else f"{source}: {error}"
    later = {name: fit.apply(bars) for name, fit in fits.items()}
    figures: dict[tuple, float] = {}
    for span, attribute in zip(_SPANS, ("predictive_logpdf", "close_to_close_logpdf"), strict=True):
        scores = {name: getattr(fit, attribute) for name, fit in later.items()}
        rival = range_garch(bars, cut, span)[cut:].dropna()
        for name, score in (scores | {"GJR-GARCH-t": gjr_garch(bars, cut, span)}).items():
            figures["gain", span, name] = (score[rival.index] - rival).mean(skipna=False)
    coverage = est.backtest(fits["automatic"].model.with_bars(bars), start=cut, every=len(bars)).coverage
    for level in _LEVELS:
        for column in ("bars", "exceeded"):
            figures[column, "close_to_close", str(level)] = coverage.loc[("close_to_close", level), column]
    if not is_intraday(bars.index):
        figures |= _variance_losses(bars, fits, range(cut, len(bars) - _HORIZON, stride))
    figures["facts", "", "zeros"] = pd.Series(log_returns(bars, "close_to_close")[cut:]).dropna().eq(0).mean()
    figures["facts", "", "intraday"] = is_intraday(bars.index)
    figures["facts", "", "converged"] = fits["automatic"].converged
    return pd.Series(figures, dtype=float)


def _variance_losses(bars: est.Bars, fits: dict[str, est.VolatilityFit], starts: range) -> dict[tuple, float]:
    """QLIKE, x - ln x - 1, of x = the sum of the squared returns over its forecast."""
    squares = pd.DataFrame({span: log_returns(bars, span) ** 2 for span in _SPANS})
    realised = np.array([_HORIZON * squares[start : start + _HORIZON].mean() for start in starts])
    losses = {}
    for name, fit in fits.items():
        pasts = (bars[max(start - _MEMORY, 0) if name == "default" else 0 : start] for start in starts)
        ratios = realised / [(fit.apply(past).forecast(_HORIZON)[list(_SPANS)] ** 2).sum() for past in pasts]
        for span, x in zip(_SPANS, ratios.T, strict=True):
            losses["QLIKE", span, name] = np.mean(x[x > 0] - np.log(x[x > 0]) - 1)
    return losses


def run(settings: Settings) -> Report:
    sources: dict[str, Path | str] = {name: name for name in ("sp500", "nasdaq")}
    if settings.data:
        folder = settings.data / "panel" if (settings.data / "panel").is_dir() else settings.data
        files = sorted(path for path in folder.rglob("*.*") if path.suffix != ".md")
        sources = {str(path.relative_to(folder)).split(".csv")[0]: path for path in files}
    with ProcessPoolExecutor(settings.workers, get_context("spawn")) as pool:
        results = pool.map(partial(measure, stride=settings.size(30, 2) * _HORIZON), sources.values())
        found = dict(zip(sources, results, strict=True))
    report = Report(notes=[f"Left out: {reason}" for reason in found.values() if isinstance(reason, str)])
    table = pd.DataFrame({name: row for name, row in found.items() if not isinstance(row, str)}).T
    report.checks.append(Check("series scored", len(table), at_least=1))
    if table.empty:
        return report
    report.tables["Gain in mean log density over range GARCH"] = table["gain"].round(4)
    still = table["facts", "", "zeros"] > 0.5
    for name, row in table[still].iterrows():
        worst = row["gain"][:, "automatic"].min(skipna=False)
        report.checks.append(Check(f"{name}: the lesser gain", worst, -_WORST_LOSS, difference=_ZEROS))
    if (table := table[~still]).empty:
        return report
    intraday = table["facts", "", "intraday"] == 1
    for label, rows in (("Daily", table[~intraday]), ("Intraday", table[intraday])):
        if len(gains := rows["gain"]):
            summary = {"median": gains.median(), "share won": (gains > 0).mean(), "worst": gains.min()}
            report.tables[f"{label}: {len(rows)} series"] = pd.DataFrame(summary).round(4)
            report.checks += [
                check for span in _SPANS for check in _checks(label, span, gains[span, "automatic"])
            ]
    rates = table["exceeded"].sum() / table["bars"].sum()
    for level, rate in zip(_LEVELS, rates, strict=True):
        if table["bars"].sum().min() * level >= 200:  # with fewer, chance alone would miss by a fifth
            report.checks.append(Check(f"{level:.0%} value at risk exceeded", rate, 0.8 * level, 1.2 * level))
    report.tables["Share of bars beyond the automatic model's value at risk"] = rates.to_frame("pooled")
    if not intraday.all():
        daily = table[~intraday]["QLIKE"]
        losses = daily.mean(skipna=False).unstack()
        report.tables[f"QLIKE of the {_HORIZON}-day variance"] = daily.round(3)
        report.tables["Its mean over the daily series"] = losses
        for span, row in losses.iterrows() if settings.full else ():
            ratio = row["automatic"] / row["default"]
            report.checks.append(Check(f"{span}: QLIKE over the default's", ratio, 0, 1, _FAR_AHEAD))
    report.checks.append(Check("share converged", table["facts", "", "converged"].mean(), at_least=1))
    return report


def _checks(label: str, span: Span, gains: pd.Series) -> list[Check]:
    name, worst = f"{label.lower()}, {span}", gains.min(skipna=False)
    if label == "Intraday":
        return [Check(f"{name}: worst gain", worst, at_least=0)]
    median, share = _LEAST[span]
    return [
        Check(f"{name}: median gain", gains.median(), at_least=median),
        Check(f"{name}: share won", (gains > 0).mean(), at_least=share),
        Check(f"{name}: worst gain", worst, at_least=-_WORST_LOSS),
    ]
