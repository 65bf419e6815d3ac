"""One-step log scores of two returns by the usual rivals: exponential weights, and Engle's DCC-GARCH."""

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit, gammaln

from estimators.core.arrays import Floats

_DECAY = 0.94
_REFIT_EVERY = 250


def exponential_scores(returns: Floats) -> Floats:
    """RiskMetrics' covariance and a normal law, for returns (n, 2). The first 50 bars start it."""
    products = _products(returns)
    a, b, across = _recursion(_DECAY, (1 - _DECAY) * products, products[:, :50].mean(axis=1))
    return log_density(returns / np.sqrt([a, b]).T, across / np.sqrt(a * b), None) - np.log(a * b) / 2


def dcc_scores(returns: Floats, first: int, heavy: bool) -> Floats:
    """Scores from bar ``first`` on, refitted to all earlier bars each year.

    GARCH(1,1) and a normal law; or, if ``heavy``, GJR-GARCH and a bivariate t law.
    """
    from arch import arch_model

    scores = np.full(len(returns), np.nan)
    models = [
        arch_model(100 * x, "Zero", o=int(heavy), dist="t" if heavy else "normal", rescale=False)
        for x in returns.T
    ]
    for start in range(first, len(returns), _REFIT_EVERY):
        fits = [model.fit(last_obs=start, disp="off", show_warning=False) for model in models]
        # A forecast made at one bar is the variance of the next.
        variances = np.column_stack([fit.forecast(start=0, reindex=True).variance["h.1"] for fit in fits])
        sigmas = np.sqrt(np.vstack([variances[:1], variances[:-1]])) / 100
        white, rows = returns / sigmas, slice(start, start + _REFIT_EVERY)
        scores[rows] = (log_density(white, *dcc(white, start, heavy)) - np.log(sigmas).sum(axis=1))[rows]
    return scores


def dcc(white: Floats, known: int, heavy: bool) -> tuple[Floats, float | None]:
    """Each bar's correlation, and the t law's degrees of freedom, fitted to the first ``known`` residuals."""
    products = _products(white)
    target = products[:, :known].mean(axis=1)

    def law(point: Floats) -> tuple[Floats, float | None]:
        total, share = expit(point[:2])
        news = (1 - total) * target[:, None] + total * share * products
        a, b, across = _recursion(total * (1 - share), news, target)
        return across / np.sqrt(a * b), 2 + np.exp(point[2]) if heavy else None

    start = [4.0, -3.0, 1.7][: 2 + heavy]
    bounds = [(-8, 8)] * len(start)
    return law(minimize(lambda x: -log_density(white, *law(x))[:known].sum(), start, bounds=bounds).x)


def _products(pairs: Floats) -> Floats:
    return np.stack([pairs[:, 0] ** 2, pairs[:, 1] ** 2, pairs.prod(axis=1)])


def _recursion(decay: float, news: Floats, start: Floats) -> Floats:
    """q(t) = decay q(t-1) + news(t-1), along each row."""
    return lfilter([1], [1, -decay], np.column_stack([start, news[:, :-1]]))


def log_density(white: Floats, rho: Floats, freedom: float | None) -> Floats:
    """Of the normal or the t law with unit variances."""
    rest = 1 - rho**2
    distance = (np.sum(white**2, axis=1) - 2 * rho * white.prod(axis=1)) / rest
    if freedom is None:
        return -np.log(2 * np.pi) - (np.log(rest) + distance) / 2
    constant = gammaln(freedom / 2 + 1) - gammaln(freedom / 2) - np.log(np.pi * (freedom - 2))
    return constant - np.log(rest) / 2 - (freedom / 2 + 1) * np.log1p(distance / (freedom - 2))
