"""Tests of whether a value at risk is exceeded as often as it should be, and without clustering."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, xlogy


def coverage_tests(exceeded: NDArray[np.bool_], level: float) -> dict[str, float]:
    """Likelihood-ratio tests: Kupiec's of the rate, Christoffersen's of independence, and both together."""
    hits, count = int(exceeded.sum()), len(exceeded)
    expected = xlogy(hits, level) + xlogy(count - hits, 1 - level)
    rate = 2 * (_best_bernoulli(exceeded) - expected)
    earlier, later = exceeded[:-1], exceeded[1:]
    clustering = 2 * (
        _best_bernoulli(later[earlier]) + _best_bernoulli(later[~earlier]) - _best_bernoulli(later)
    )
    # abs: a ratio that is zero in exact arithmetic can round to just below it.
    p_values = (
        chdtrc([1, 1, 2], np.abs([rate, clustering, rate + clustering])) if count else np.full(3, np.nan)
    )
    return {
        "bars": count,
        "exceeded": hits,
        "rate": hits / count if count else np.nan,
        **dict(zip(("p_rate", "p_independence", "p_joint"), p_values, strict=True)),
    }


def _best_bernoulli(outcomes: NDArray[np.bool_]) -> float:
    counts = np.array([outcomes.sum(), (~outcomes).sum()])
    return float(xlogy(counts, counts / max(len(outcomes), 1)).sum())
