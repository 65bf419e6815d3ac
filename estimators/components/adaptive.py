"""A law of returns with its own scale, drift, skew and tails, which follow the surprises of earlier returns.

Ranges and returns disagree about sigma, by a ratio that differs between markets and drifts. So a filter's
prediction is only the first guess of a return's size:

    ln sd = first guess + scale + fast h + slow s + a quick and a slow correction

The corrections move by the score of each return, and the skew and the tails by Hermite polynomials of it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.data.frequency import spacing
from fokkerplanck.compiled import kernel

MEMORIES = (0.9, 0.998)
"""Of the two corrections: half-lives of 7 and of 350 bars."""
# The shape has a half-life of 700 bars. These gains, like the memories, scored best over 43 markets.
_SHAPE_MEMORY, _TAIL_GAIN, _SKEW_GAIN = 0.999, 0.0015, 0.0008
_LARGEST_SCORE = 3.5  # one return moves the shape no more than a normal score of this size does
_HEAVIEST_TAIL = 1.5  # a kurtosis of several thousands
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

_DAILY_PARAMETERS = {
    Parameter("scale", 0.0): 0.3,
    Parameter("drift", 0.015): 0.015,
    Parameter("skew", -0.07): 0.07,
    Parameter("tail", 0.549, lower=0, upper=_HEAVIEST_TAIL): 0.17,
    Parameter("quick_gain", 0.008): 0.008,
    Parameter("slow_gain", 0.0025, lower=0): 0.6,
    Parameter("fast", 0.0): 0.2,
    Parameter("slow", -0.03): 0.05,
}


def return_parameters(index: pd.Index) -> dict[Parameter, float]:
    """Each starts at what is usual across markets. Beside it is its sd across them, on the real line."""
    root = math.sqrt(
        np.nan_to_num(spacing(index), nan=1.0)
    )  # a drift in sds grows as the root of a bar's days
    return dict(
        (replace(p, start=root * p.start), root * sd) if p.name == "drift" else (p, sd)
        for p, sd in _DAILY_PARAMETERS.items()
    )


class JohnsonSU(NamedTuple):
    """The law of location + spread sinh(tail x + skew), with x standard normal. It is a `ReturnLaw`."""

    location: Floats
    spread: Floats
    skew: Floats
    tail: Floats

    def logpdf(self, x: Floats) -> Floats:
        stretch = self.tail * np.hypot(self.spread, x - self.location)
        return -(self._score(x) ** 2) / 2 - np.log(stretch) - _LOG_ROOT_2PI

    def cdf(self, x: Floats) -> Floats:
        return ndtr(self._score(x))

    def ppf(self, q: Floats) -> Floats:
        return self.location + self.spread * np.sinh(self.tail * ndtri(q) + self.skew)

    def std(self) -> Floats:
        square = self.tail**2
        return self.spread * np.sqrt(np.expm1(square) * (np.exp(square) * np.cosh(2 * self.skew) + 1) / 2)

    def at(self, rows: slice) -> "JohnsonSU":
        return JohnsonSU(*(values[rows] for values in self))

    def _score(self, x: Floats) -> Floats:
        return (np.arcsinh((x - self.location) / self.spread) - self.skew) / self.tail


class Tracked(NamedTuple):
    law: JohnsonSU
    corrections: Floats
    """(n, 2): the quick and the slow one."""
    logliks: Floats


def track_returns(returns: Floats, log_sd: Floats, factors: Floats, params: Params) -> Tracked:
    """Each return's law given the earlier ones, from first guesses and the predicted ``factors``, (n, 2)."""
    log_sd = log_sd + params["scale"] + factors @ [params["fast"], params["slow"]]
    tail = math.log(params["tail"] / (_HEAVIEST_TAIL - params["tail"]))
    rows = _track(
        returns, log_sd, params["drift"], params["skew"], tail, params["quick_gain"], params["slow_gain"]
    )
    return Tracked(JohnsonSU(*rows[:4]), rows[4:6].T, rows[6])


@kernel
def _track(
    returns: Floats,
    log_sd: Floats,
    drift: float,
    skew: float,
    tail: float,
    quick_gain: float,
    slow_gain: float,
) -> Floats:
    """Rows: the four fields of each bar's `JohnsonSU`, the two corrections of ln(sd), and the log density.

    A NaN return teaches nothing. ``drift`` is in sds, ``tail`` a logit.
    """
    out = np.zeros((7, len(returns)))
    quick = slow = more_skew = more_tail = 0.0
    for t in range(len(returns)):
        g, d = skew + more_skew, _HEAVIEST_TAIL / (1 + math.exp(-tail - more_tail))
        root, up = math.exp(d * d / 2), math.exp(g)
        unit_mean = root * (up - 1 / up) / 2
        unit_sd = math.sqrt((root**2 - 1) * (root**2 * (up**2 + 1 / up**2) / 2 + 1) / 2)
        spread = math.exp(log_sd[t] + quick + slow) / unit_sd
        location = spread * (drift * unit_sd - unit_mean)
        out[0, t], out[1, t], out[2, t], out[3, t], out[4, t], out[5, t] = location, spread, g, d, quick, slow
        if math.isnan(returns[t]):
            continue
        y = (returns[t] - location) / spread
        stretch = math.sqrt(1 + y * y)
        x = (math.copysign(math.log(abs(y) + stretch), y) - g) / d
        out[6, t] = -x * x / 2 - math.log(spread * stretch * d) - _LOG_ROOT_2PI
        score = (y - unit_mean) * (y / stretch + x / d) / stretch - 1
        quick, slow = MEMORIES[0] * quick + quick_gain * score, MEMORIES[1] * slow + slow_gain * score
        # The third and fourth Hermite polynomials have mean zero when the shape is right.
        x = min(max(x, -_LARGEST_SCORE), _LARGEST_SCORE)
        more_skew = _SHAPE_MEMORY * more_skew + _SKEW_GAIN * x * (x * x - 3)
        more_tail = _SHAPE_MEMORY * more_tail + _TAIL_GAIN * (x**4 - 6 * x * x + 3)
    return out
