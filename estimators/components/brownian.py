"""The observation of a Brownian bar: its exact density, with discrete trades, ticks and idle bars."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

import fokkerplanck as fp
from estimators.components.observations import Observation, set_aside, without
from estimators.components.returns import Density, NormalReturns
from estimators.core.arrays import Floats, Mask, Params, Values
from estimators.core.parameters import Parameter
from estimators.data import Moves

OBSERVE = ("close", "range", "range-close", "ochl")
# Each of a bar's four possible ties has a probability of about delta sqrt(2 / pi).
_TIES_PER_DELTA = 4 * math.sqrt(2 / math.pi)
# The continuous model scores repeated closes as they stand, up to this share of the bars.
_HARMLESS_REPEATS = 0.05

# A tick below this share of a bar's range moves sigma by less than half a percent, and is ignored.
_COARSE_TICK = 0.005
# A bar is judged idle against earlier bars alone, so that later ones never change the verdict.
_RANGES_COMPARED, _SMALLEST_RANGE = 21, 1 / 50  # a month of days; no Brownian range is that much narrower
_CLOSES_COUNTED = 250  # a year of days


@dataclass(frozen=True)
class BrownianBar(Observation):
    """The exact density of the observed part of a Brownian bar. What is missing is integrated out.

    With ``discrete``, observed extremes fall short of the true ones by delta sigma, and ties are censored.
    """

    name: str = "ochl"
    discrete: bool = True

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        extremes = np.isfinite(moves.high).sum() + np.isfinite(moves.low).sum()
        if not self.discrete or self.name == "close" or extremes == 0:
            return ()
        start = max(2 * count_ties(moves) / int(extremes) / _TIES_PER_DELTA, 0.005)
        meaning = "shortfall of the observed extremes, in sigmas"
        return (Parameter("delta", start, lower=0, closed=True, search=(0, 3), meaning=meaning),)

    def usable(self, moves: Moves) -> tuple[Moves, tuple[str, ...]]:
        moves, notes = super().usable(moves)
        if self.discrete:
            moves, more = set_aside(moves, _nearly_flat(moves), f"nearly flat bars, {self._UNSCORED}")
            notes += more
        if (repeated := _stale(moves)).sum() > (0 if self.discrete else _HARMLESS_REPEATS * len(moves)):
            moves, more = set_aside(moves, repeated, f"repeated closes, {self._UNSCORED}")
            notes += more
        if self.name == "close":
            return without(moves, low=True, high=True), notes
        if self.name != "ochl":
            no_range = np.isnan(moves.high - moves.low)
            moves = without(moves, low=no_range, high=no_range)
        if self.discrete or self.name == "range":
            return moves, notes
        if self.name == "ochl":
            low, high = ((moves.close == 0) & (extreme == 0) for extreme in (moves.low, moves.high))
        else:
            low = high = moves.high - moves.low == np.abs(moves.close)
        if count := (low | high).sum():
            notes += (f"bars that no continuous path makes, scored without their tied extremes: {count:,}",)
        return without(moves, low=low, high=high), notes

    def logpdf(self, moves: Moves, sigma: Floats, params: Params) -> Floats:
        seen = 4 * np.isfinite(moves.close) + 2 * np.isfinite(moves.low) + np.isfinite(moves.high)
        seen = seen.ravel()
        patterns = np.flatnonzero(np.bincount(seen)).tolist()
        if len(patterns) == 1 and (density := self._density(patterns[0])):
            return density(moves, sigma, params)
        values = np.zeros(np.broadcast_shapes(moves.close.shape, sigma.shape))
        for pattern in patterns:
            if density := self._density(pattern):
                rows = seen == pattern
                values[rows] = density(moves[rows], sigma if len(sigma) == 1 else sigma[rows], params)
        return values

    def return_law(self, moves: Moves, sigma: Floats, params: Params) -> NormalReturns:
        return NormalReturns(params["mu"], sigma, moves.length)

    def draw_bars(self, moves: Moves, sigma: Floats, params: Params, rng: np.random.Generator) -> Moves:
        close, low, high = fp.sample_ochl(sigma, params["mu"], moves.length, seed=rng)
        short = params["delta"] * sigma * np.sqrt(moves.length)
        low, high = np.minimum(low + short, close.clip(max=0)), np.maximum(high - short, close.clip(min=0))
        return replace(moves, close=close, low=low, high=high)

    def _density(self, seen: int) -> Density | None:
        """The density for a bar whose close, low and high are there as the bits of ``seen`` say."""
        if self.name == "range":
            return self._range if seen & 0b011 == 0b011 else None
        if self.name == "close":
            return self._close if seen & 0b100 else None
        if self.name == "range-close":
            return {0b111: self._range_close, 0b100: self._close, 0b011: self._range}.get(seen)
        return {
            0b111: self._ochl,
            0b110: self._low_close,
            0b101: self._high_close,
            0b100: self._close,
            0b011: self._range if self.discrete else self._high_low,
        }.get(seen)

    def _ochl(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        if not self.discrete:
            return fp.ochl_logpdf(m.close, m.low, m.high, sigma, params["mu"], m.length)
        m, delta = censoring(m, sigma, params)
        return fp.censored_ochl_logpdf(m.close, m.low, m.high, sigma, delta, params["mu"], m.length)

    def _high_close(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        if not self.discrete:
            return fp.high_close_logpdf(m.close, m.high, sigma, params["mu"], m.length)
        m, delta = censoring(m, sigma, params)
        return fp.censored_high_close_logpdf(m.close, m.high, sigma, delta, params["mu"], m.length)

    def _low_close(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        mirrored = replace(m, close=-m.close, low=-m.high, high=-m.low)
        return self._high_close(mirrored, sigma, {**params, "mu": -params["mu"]})

    def _range_close(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        if not self.discrete:
            return fp.range_close_logpdf(m.close, m.high - m.low, sigma, params["mu"], m.length)
        m, delta = censoring(m, sigma, params)
        return fp.censored_range_close_logpdf(m.close, m.high - m.low, sigma, delta, params["mu"], m.length)

    def _range(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        if not self.discrete:
            return fp.range_logpdf(m.high - m.low, sigma, m.length)
        return fp.censored_range_logpdf(m.high - m.low, sigma, params.get("delta", 0.0), m.length)

    def _high_low(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        return fp.high_low_logpdf(m.low, m.high, sigma, params["mu"], m.length)

    def _close(self, m: Moves, sigma: Floats, params: Params) -> Floats:
        values = self.return_law(m, sigma, params).logpdf(m.close)
        unchanged = ((m.close == 0) & (m.tick > 0)).ravel()
        if self.discrete and unchanged.any():
            rows = np.broadcast_to(sigma, values.shape)[unchanged]
            values[unchanged] = _unchanged_logpdf(m[unchanged], rows, params["mu"])
        return values


def count_ties(moves: Moves) -> int:
    """How many highs and lows equal their bar's open or close."""
    return int(np.sum([moves.high == np.maximum(moves.close, 0), moves.low == np.minimum(moves.close, 0)]))


def censoring(moves: Moves, sigma: Floats, params: Params) -> tuple[Moves, Values]:
    """The bars and the delta to score them with.

    Rounding hides a wick of up to half a tick, though it shortens none on average. So a tied wall moves out
    by half a tick more than delta says, and a wall without a tie stays where delta puts it.
    """
    top, bottom = np.maximum(moves.close, 0), np.minimum(moves.close, 0)
    coarse = moves.tick > _COARSE_TICK * (np.fmax(moves.high, top) - np.fmin(moves.low, bottom))
    delta = params.get("delta", 0.0)
    if not coarse.any():
        return moves, delta
    hidden = np.where(coarse, moves.tick / 2, 0.0)
    high = moves.high - np.minimum(hidden, (moves.high - top) / 2)
    low = moves.low + np.minimum(hidden, (bottom - moves.low) / 2)
    return replace(moves, low=low, high=high), delta + hidden / np.sqrt(moves.length) / sigma


def _unchanged_logpdf(moves: Moves, sigma: Floats, mu: Values) -> Floats:
    """The log of a return's mean density within half a tick of zero. Unlike that at zero, it is bounded."""
    spread, drift = sigma * np.sqrt(moves.length), np.abs(mu) * moves.length
    mass = ndtr((moves.tick / 2 - drift) / spread) - ndtr((-moves.tick / 2 - drift) / spread)
    with np.errstate(divide="ignore"):
        return np.log(mass / moves.tick)


def _nearly_flat(moves: Moves) -> Mask:
    """The bars whose range is under a fiftieth of the recent ones."""
    width = (moves.high - moves.low) / np.sqrt(moves.length)
    moving = width > 0
    recent = pd.Series(width[moving]).rolling(_RANGES_COMPARED, min_periods=1).median()
    tiny = np.zeros(len(moves), dtype=bool)
    tiny[moving] = width[moving] < _SMALLEST_RANGE * recent
    return tiny


def _stale(moves: Moves) -> Mask:
    """The bars without extremes whose close is unchanged, where that is more common than rounding explains.

    While most moves exceed one tick, rounding makes about half as many moves of no tick as of one.
    """
    size = np.where(np.isnan(moves.high) & np.isnan(moves.low), np.abs(moves.close), np.nan)
    unchanged = size == 0
    if not unchanged.any():
        return unchanged
    none, one, more = (
        pd.Series(rows).rolling(_CLOSES_COUNTED, min_periods=1).sum().to_numpy()
        for rows in (unchanged, (size > 0) & (size <= 1.5 * moves.tick), size > 1.5 * moves.tick)
    )
    return unchanged & (more >= one) & (none > one + 2 * np.sqrt(one))
