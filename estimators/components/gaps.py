"""The overnight gap, ln(open / previous close), as evidence about the volatility.

A gap is measured in recent sigmas, by the ranges, and against earlier gaps after the same kind of pause. So
what it says is known before any parameter is, and weekends, nights and lunch breaks need no calendar.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.components.moments import MEAN_LOG_RANGE
from estimators.core.arrays import Floats, Indices, Params
from estimators.core.parameters import Parameter
from estimators.data import Moves
from fokkerplanck.compiled import kernel

_KINDS = 32  # of pause: powers of 3 from a hundredth of a second to any length
# The weights of the latest bar in the running level of the ranges, and in that of the gaps.
_LEVEL_RATE, _GAP_RATE = 0.1, 0.02
_LARGEST_SHARE = 10.0  # one gap counts for at most this many usual ones in the variance of later nights
_FIRST_FEW = 3  # values of a kind, before their mean can judge the next
_LARGEST_SIGNED = 4.0  # recent sigmas, which bound what the sign of one gap does


@dataclass(frozen=True)
class OvernightGaps:
    """At the open, with k the surprise in the gap's size and g its bounded signed size:

    h += gap_fast k + gap_rho g,    s += gap_slow k + gap_rho_slow g,    ln sigma(today) += gap_today k
    """

    slow: bool
    """Whether there is a slow factor s."""

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        fast = (
            Parameter("gap_today", 0.15, meaning="effect of a large gap on its own bar"),
            Parameter("gap_fast", 0.09, lower=0, meaning="effect of a large gap on the factor"),
            Parameter("gap_rho", -0.03, meaning="effect of a rise overnight on the factor"),
        )
        slow = (
            Parameter("gap_slow", 0.03, meaning="effect of a large gap on the slow factor"),
            Parameter("gap_rho_slow", -0.01, meaning="effect of a rise overnight on the slow factor"),
        )
        return fast + slow if self.slow else fast

    def at_open(self, signals: Floats, params: Params) -> tuple[Floats, Floats]:
        """What (n, 2) `gap_signals` add to each bar's own ln(sigma), and to the two factors, (n, 2)."""
        weights = [
            [params.get(f"gap_{name}", 0.0) for name in row]
            for row in (("fast", "slow"), ("rho", "rho_slow"))
        ]
        return params["gap_today"] * signals[:, 0], signals @ weights


def log_sizes(moves: Moves) -> Floats:
    """The logarithm of what is seen of each bar's range, which is at least a tick; NaN where nothing is."""
    high, low = np.fmax(moves.high, np.fmax(moves.close, 0)), np.fmin(moves.low, np.fmin(moves.close, 0))
    # An unchanged close without a tick has the density 1 / sigma, for which any small size will do.
    size = np.where(high > low, high - low, np.where(moves.tick > 0, moves.tick, 1e-4))
    seen = np.isfinite(moves.close) | np.isfinite(moves.high - moves.low)
    return np.where(seen, np.log(size / np.sqrt(moves.length)), np.nan)


def pause_kinds(index: pd.Index) -> Indices:
    """The time since the bar before, in days, as its nearest power of 3."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return np.zeros(len(index), np.intp)
    days = np.asarray((index[1:] - index[:-1]) / pd.Timedelta(days=1)).clip(3.0 ** (-_KINDS // 2))
    kinds = np.round(np.log(days) / math.log(3)).clip(max=_KINDS // 2 - 1).astype(np.intp) + _KINDS // 2
    return np.append(kinds[0], kinds)


def recent_sigma(moves: Moves) -> Floats:
    """From the ranges of earlier bars, less their season; NaN for the first."""
    sizes = log_sizes(moves) - moves.inputs.get("season", 0.0)
    return np.exp(running_mean(sizes, np.zeros(len(sizes), np.intp), _LEVEL_RATE, math.inf) - MEAN_LOG_RANGE)


def gap_signals(scaled: Floats, kinds: Indices) -> Floats:
    """(n, 2): k and g, of gaps over their `recent_sigma`. Both are 0 where a gap is unknown."""
    large = np.log1p(scaled**2) / 2
    signed = scaled / np.hypot(1, scaled / _LARGEST_SIGNED)
    return np.nan_to_num(np.column_stack([large - running_mean(large, kinds, _GAP_RATE, math.inf), signed]))


def night_variances(scaled: Floats, kinds: Indices) -> Floats:
    """Of each of the ``scaled`` gaps, from earlier ones of its kind; 0 before there is any."""
    return np.nan_to_num(running_mean(scaled**2, kinds, _GAP_RATE, _LARGEST_SHARE))


@kernel
def running_mean(x: Floats, kinds: Indices, rate: float, cap: float) -> Floats:
    """For each bar, the mean of earlier x of its kind: plain at first, then exponentially weighted.

    It is NaN until there is an x. A new kind starts from the nearest known one, so that a first long holiday
    is taken for a weekend. No x counts for more than cap (mean + 0.1); the first few are judged afterwards.
    """
    means, counts, largest, out = np.zeros(_KINDS), np.zeros(_KINDS), np.zeros(_KINDS), np.empty(len(x))
    for t in range(len(x)):
        k = like = kinds[t]
        if not counts[k]:
            like = np.argmin(np.abs(np.arange(_KINDS) - k) + 2 * _KINDS * (counts == 0))
        out[t] = means[like] if counts[like] else math.nan
        if math.isnan(x[t]):
            continue
        if abs(like - k) == 1:  # near enough to count as one of its own
            means[k], counts[k] = means[like], 1
        counts[k] += 1
        value = min(x[t], cap * (abs(means[k]) + 0.1)) if counts[k] > _FIRST_FEW else x[t]
        means[k] += max(1 / counts[k], rate) * (value - means[k])
        largest[k] = max(largest[k], value)
        if counts[k] == _FIRST_FEW + 1:
            others = (counts[k] * means[k] - largest[k]) / _FIRST_FEW
            means[k] -= max(largest[k] - cap * (abs(others) + 0.1), 0.0) / counts[k]
    return out
