"""Bars of a CKLS diffusion against the solver layer and SciPy's square-root transition density."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds

Array = NDArray[np.float64]
Model = tuple[Callable[[Array], Array], Callable[[Array], Array]]

_KAPPA, _THETA, _VOLATILITY, _GAMMA = 0.02, 20.0, 0.07, 1.3  # a day of a volatility index
_TRADES, _FITTED, _SOLVED = 200, 5000, 10
_DELTA = 0.5826 / _TRADES**0.5
_WHOLE, _SOLVER = "diffusion_ochl_logpdf", "solve(problem, 'bernstein').joint_density"
_ROOT, _NCX2 = "diffusion_close_logpdf, square root", "scipy.stats.ncx2.logpdf, the same"


def run(settings: Settings) -> Report:
    size = settings.size(20_000, 200_000)
    bars, model = (
        _traded_bars(size, np.random.default_rng(settings.seed)),
        _ckls(_KAPPA, _THETA, _VOLATILITY, _GAMMA),
    )
    open, close, low, high = bars
    square_root, few = _ckls(_KAPPA, _THETA, _VOLATILITY, 0.5), bars[:, :_SOLVED]
    jobs: dict[str, tuple[Callable[[], Array], int]] = {
        _WHOLE: (lambda: fp.diffusion_ochl_logpdf(open, close, low, high, *model), size),
        "censored_diffusion_ochl_logpdf": (
            lambda: fp.censored_diffusion_ochl_logpdf(open, close, low, high, *model, _DELTA),
            size,
        ),
        "diffusion_high_close_logpdf": (
            lambda: fp.diffusion_high_close_logpdf(open, close, high, *model),
            size,
        ),
        "diffusion_close_logpdf": (lambda: fp.diffusion_close_logpdf(open, close, *model), size),
        _SOLVER: (lambda: _by_the_solver(few, model), _SOLVED),
        _ROOT: (lambda: fp.diffusion_close_logpdf(open, close, *square_root), size),
        _NCX2: (lambda: _by_the_closed_form(open, close), size),
    }
    seconds = cpu_seconds(*(job for job, _ in jobs.values()), repeats=3)
    cost = pd.Series(
        [1e6 * took / count for took, (_, count) in zip(seconds, jobs.values(), strict=True)], list(jobs)
    )
    fits: list[optimize.OptimizeResult] = []
    (fitting,) = cpu_seconds(lambda: fits.append(_fit(bars[:, :_FITTED])), repeats=1, warm_up=False)
    from_solver = np.abs(jobs[_WHOLE][0]()[:_SOLVED] - jobs[_SOLVER][0]()).max()
    return Report(
        tables={f"One thread, {size:,} bars of {_TRADES} trades": pd.DataFrame({"µs per bar": cost})},
        checks=[
            Check(f"{_WHOLE}, µs per bar", cost[_WHOLE], at_most=20),
            Check(f"the solver / {_WHOLE}", cost[_SOLVER] / cost[_WHOLE], at_least=100),
            Check("distance from the solver", from_solver, at_most=1e-7),
            Check("distance from ncx2", np.abs(jobs[_ROOT][0]() - jobs[_NCX2][0]()).max(), at_most=1e-8),
            Check(f"seconds to fit {_FITTED:,} censored bars", fitting, at_most=20),
            Check(f"the fitted gamma, truly {_GAMMA}", fits[0].x[3], _GAMMA - 0.05, _GAMMA + 0.05),
        ],
        notes=[f"The fit is SciPy's L-BFGS-B with differences, and took {fits[0].nfev} likelihoods."],
    )


def _ckls(kappa: float, theta: float, volatility: float, gamma: float) -> Model:
    """``volatility`` is the relative one at the level _THETA."""
    return (lambda x: kappa * (theta - x)), (
        lambda x: (volatility * _THETA) ** 2 * (x / _THETA) ** (2 * gamma)
    )


def _traded_bars(size: int, rng: np.random.Generator) -> Array:
    """Rows of opens, closes, lows and highs. Each bar takes Euler steps from an open of its own."""
    drift, diffusion = _ckls(_KAPPA, _THETA, _VOLATILITY, _GAMMA)
    open = level = low = high = _THETA * rng.lognormal(0, 0.35, size)
    for _ in range(_TRADES):
        level = level + drift(level) / _TRADES + np.sqrt(diffusion(level) / _TRADES) * rng.normal(size=size)
        low, high = np.minimum(low, level), np.maximum(high, level)
    return np.array([open, level, low, high])


def _by_the_solver(bars: Array, model: Model) -> Array:
    logs = []
    with warnings.catch_warnings(action="ignore", category=fp.ConvergenceWarning):
        for open, close, low, high in bars.T:
            problem = fp.Problem((low, high), start=open, drift=model[0], diffusion=model[1])
            logs.append(fp.solve(problem, "bernstein").joint_density(close, 1).log().value)
    return np.array(logs)


def _by_the_closed_form(open: Array, close: Array) -> Array:
    variance = _VOLATILITY**2 * _THETA
    scale = variance * -np.expm1(-_KAPPA) / (4 * _KAPPA)
    return stats.ncx2.logpdf(
        close, 4 * _KAPPA * _THETA / variance, open * np.exp(-_KAPPA) / scale, scale=scale
    )


def _fit(bars: Array) -> optimize.OptimizeResult:
    open, close, low, high = bars

    def loss(point: Array) -> float:
        kappa, theta, volatility = np.exp(point[:3])
        model = _ckls(kappa, theta, volatility, point[3])
        return -fp.censored_diffusion_ochl_logpdf(open, close, low, high, *model, _DELTA).mean()

    start = np.array([np.log(0.05), np.log(open.mean()), np.log(np.log(close / open).std()), 0.5])
    return optimize.minimize(loss, start, method="L-BFGS-B", options={"eps": 1e-6, "ftol": 1e-12})
