"""What is observed in a bar, and its likelihood given the volatility."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import fokkerplanck as fp
from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.data import Moves
from estimators.models import idle
from estimators.models.rounding import censoring, unchanged_logpdf

OBSERVE = ("close", "range", "range-close", "ochl")

_Density: TypeAlias = Callable[[Moves, Floats, Params], Floats]
# Each of a bar's four possible ties has a probability of about delta sqrt(2 / pi).
_TIES_PER_DELTA = 4 * math.sqrt(2 / math.pi)
# The continuous model scores repeated closes as they stand, up to this share of the bars.
_HARMLESS_REPEATS = 0.05


class Observation(ABC):
    """The likelihood of a bar given its sigma. Subclass it to fit your own."""

    name = "custom"
    """Which data it scores. Likelihoods compare only between models that share this name."""

    discrete = False
    """Whether it censors ties. Such a likelihood does not compare with a continuous one."""

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """Its own parameters, with starting values that suit these bars. The drift ``mu`` is the model's."""
        return ()

    def usable(self, moves: Moves) -> tuple[Moves, tuple[str, ...]]:
        """The bars with NaN for what cannot be scored, and a note for each reason."""
        return _set_aside(moves, idle.flat(moves), "flat bars")

    @abstractmethod
    def logpdf(self, moves: Moves, sigma: Floats, params: Params) -> Floats:
        """Log densities of shape (n, k), for ``moves`` of shape (n, 1) and ``sigma`` of (1, k) or (n, k).

        The values of ``params`` are floats or have shape (k,). Any of a bar's fields may be NaN; a bar in
        which nothing was observed scores 0.
        """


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
            moves, more = _set_aside(moves, idle.nearly_flat(moves), "nearly flat bars")
            notes += more
        if (stale := idle.stale(moves)).sum() > (0 if self.discrete else _HARMLESS_REPEATS * len(moves)):
            moves, more = _set_aside(moves, stale, "repeated closes")
            notes += more
        if self.name == "close":
            return _without(moves, low=True, high=True), notes
        if self.name != "ochl":
            no_range = np.isnan(moves.high - moves.low)
            moves = _without(moves, low=no_range, high=no_range)
        if self.discrete or self.name == "range":
            return moves, notes
        if self.name == "ochl":
            low, high = ((moves.close == 0) & (extreme == 0) for extreme in (moves.low, moves.high))
        else:
            low = high = moves.high - moves.low == np.abs(moves.close)
        note = (
            f"bars that no continuous path makes, scored without their tied extremes: {(low | high).sum():,}"
        )
        return _without(moves, low=low, high=high), notes + (note,) * bool((low | high).any())

    def logpdf(self, moves: Moves, sigma: Floats, params: Params) -> Floats:
        seen = 4 * np.isfinite(moves.close) + 2 * np.isfinite(moves.low) + np.isfinite(moves.high)
        seen = seen.ravel()
        patterns = np.unique(seen)
        if len(patterns) == 1 and (density := self._density(patterns[0])):
            return density(moves, sigma, params)
        values = np.zeros(np.broadcast_shapes(moves.close.shape, sigma.shape))
        for pattern in patterns:
            if density := self._density(pattern):
                rows = seen == pattern
                values[rows] = density(moves[rows], sigma if len(sigma) == 1 else sigma[rows], params)
        return values

    def _density(self, seen: int) -> _Density | None:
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
        values = return_logpdf(m, sigma, params["mu"])
        unchanged = ((m.close == 0) & (m.tick > 0)).ravel()
        if self.discrete and unchanged.any():
            rows = np.broadcast_to(sigma, values.shape)[unchanged]
            values[unchanged] = unchanged_logpdf(m[unchanged], rows, params["mu"])
        return values


def count_ties(moves: Moves) -> int:
    """How many highs and lows equal their bar's open or close."""
    return int(np.sum([moves.high == np.maximum(moves.close, 0), moves.low == np.minimum(moves.close, 0)]))


def return_logpdf(moves: Moves, sigma: Floats, mu: Any) -> Floats:
    """The log density of N(mu l, sigma^2 l) at the close, l being the bar's length."""
    surprise = (moves.close - mu * moves.length) ** 2 / (2 * moves.length)
    return -0.5 * np.log(2 * np.pi * moves.length) - np.log(sigma) - surprise / sigma**2


def _set_aside(moves: Moves, rows: NDArray[np.bool_], what: str) -> tuple[Moves, tuple[str, ...]]:
    if not rows.any():
        return moves, ()
    note = f"{what}, which only advance the state: {rows.sum():,}"
    return _without(moves, close=rows, low=rows, high=rows), (note,)


def _without(moves: Moves, **where: Any) -> Moves:
    blanked: dict[str, Any] = {
        name: np.where(mask, np.nan, getattr(moves, name)) for name, mask in where.items()
    }
    return replace(moves, **blanked)
