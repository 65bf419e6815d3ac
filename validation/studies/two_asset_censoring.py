"""What is approximate in the censored two-asset density, and its bias on discretely sampled paths."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array, Bars, censor
from validation.studies._pair_integrals import tie_error

_SHORTFALL = 0.5826  # of a discrete maximum, in standard deviations of one step


def run(settings: Settings) -> Report:
    random = np.random.default_rng(settings.seed)
    rhos = settings.size((0.5, 0.9), (0.5, 0.9, 0.99))
    means = pd.DataFrame(
        _tie_errors(rho, delta, settings.size(25, 300), random)
        for rho in rhos
        for delta in settings.size((0.06, 0.2), (0.02, 0.06, 0.2))
    ).set_index(["rho", "delta"])
    fits = pd.DataFrame(
        _estimates(rho, trades, settings.replications(2_500, 20_000), random)
        for rho in rhos
        for trades in settings.size((100,), (10, 50, 100, 1000))
    ).set_index(["true rho", "trades"])
    levels = means.index.to_frame()
    relative = means["median"] / (levels["delta"] / np.sqrt(1 - levels["rho"] ** 2))
    busy = fits.query("trades >= 100").reset_index()
    return Report(
        tables={"Log error of the mean over tied walls": means, "Estimates with true sigmas 1": fits},
        checks=[
            Check("median error over delta / sqrt(1 - rho^2)", relative.max(skipna=False), at_most=0.2),
            Check("bias of sigma from 100 trades up", (busy["sigma"] - 1).abs().max(), at_most=0.035),
            Check(
                "bias of rho from 100 trades up", (busy["rho"] - busy["true rho"]).abs().max(), at_most=0.03
            ),
        ],
        notes=[
            "Both assets trade at the same evenly spaced times. sigma is the geometric mean of the two, "
            "and delta is estimated too. The plain density is fitted to the bars on which it is finite."
        ],
    )


def _tie_errors(rho: float, delta: float, count: int, random: np.random.Generator) -> dict[str, float]:
    """Against quadrature of the plain density, on bars with one or two ties."""
    close, low, high = fp.sample_ochl2(1.0, rho, size=int(count / delta), seed=random)
    close, low, high = censor((close, low, high), delta)
    ties = (low == close.clip(max=0)).sum(axis=1) + (high == close.clip(0)).sum(axis=1)
    chosen = np.flatnonzero((ties == 1) | (ties == 2))[:count]
    errors = np.abs([tie_error(close[row], low[row], high[row], rho, delta, 48) for row in chosen])
    return {"rho": rho, "delta": delta, "median": np.median(errors), "worst": errors.max()}


def _walk(rho: float, trades: int, size: int, random: np.random.Generator) -> Bars:
    mixing = np.linalg.cholesky([[1, rho], [rho, 1]]).T / np.sqrt(trades)
    close, low, high = np.zeros((3, size, 2))
    for _ in range(trades):
        close += random.standard_normal((size, 2)) @ mixing
        low, high = np.minimum(low, close), np.maximum(high, close)
    return close, low, high


def _estimates(rho: float, trades: int, size: int, random: np.random.Generator) -> dict[str, float]:
    close, low, high = _walk(rho, trades, size, random)
    finite = np.isfinite(fp.ochl2_logpdf(close, low, high, 1.0, rho))

    def censored(x: Array) -> float:
        return -fp.censored_ochl2_logpdf(close, low, high, np.exp(x[:2]), np.tanh(x[2]), np.exp(x[3])).mean()

    def plain(x: Array) -> float:
        return -float(
            np.mean(fp.ochl2_logpdf(close[finite], low[finite], high[finite], np.exp(x[:2]), np.tanh(x[2])))
        )

    start = np.array([0, 0, np.arctanh(rho), np.log(_SHORTFALL / np.sqrt(trades))])
    best, naive = minimize(censored, start, tol=1e-4).x, minimize(plain, start[:3], tol=1e-4).x
    return {
        "true rho": rho,
        "trades": trades,
        "sigma": np.exp(best[:2].mean()),
        "rho": np.tanh(best[2]),
        "delta": np.exp(best[3]),
        "plain sigma": np.exp(naive[:2].mean()),
        "plain rho": np.tanh(naive[2]),
        "share finite": finite.mean(),
    }
