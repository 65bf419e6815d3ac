"""The likelihood of two simultaneous bars, given both volatilities and the correlation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import fokkerplanck as fp
from estimators.components.brownian import BrownianBar, censoring
from estimators.components.moments import surprise
from estimators.components.returns import NormalReturns, closes_only
from estimators.core.arrays import Floats, Mask, Params, Values
from estimators.data import Moves

OBSERVATION_NAMES = ("delta1", "delta2", "mu1", "mu2", "epps")
"""The parameters on which the density of two bars depends, given the sigmas and rho."""

_LARGEST_ARCTANH = 8.0  # a little further, and a correlation rounds to 1


@dataclass(frozen=True, eq=False)
class PairMoves:
    """The moves of two assets on one calendar. NaN marks what an asset lacks."""

    first: Moves
    second: Moves
    together: Mask
    """Where both have a return, and over the same span. Elsewhere they are scored as independent."""

    def __len__(self) -> int:
        return len(self.together)

    def __getitem__(self, rows: Any) -> PairMoves:
        return PairMoves(self.first[rows], self.second[rows], self.together[rows])

    @property
    def assets(self) -> tuple[Moves, Moves]:
        return self.first, self.second

    @property
    def length(self) -> Floats:
        """The time over which the state moves on, in ordinary bars."""
        lengths = [np.where(np.isnan(moves.close), np.nan, moves.length) for moves in self.assets]
        return np.nan_to_num(np.fmax(*lengths), nan=1.0)


@dataclass(frozen=True)
class BrownianPair:
    """Two correlated Brownian bars, each observed as its `BrownianBar` says.

    Where both bars are whole, this is their joint density. Otherwise it is the product of the one-asset
    densities and the copula of the closes, which is exact if either asset shows no more than its close.
    """

    first: BrownianBar
    second: BrownianBar

    def logpdf(self, moves: PairMoves, sigma1: Floats, sigma2: Floats, rho: Floats, params: Params) -> Floats:
        """Log densities (n, k) of n pairs, for sigmas and a rho that all have shape (1, k) or all (n, k).

        ``params`` has the mus, the deltas and perhaps epps, as floats or (k,). An empty date scores 0.
        """
        whole, own = self._whole(moves), [asset_params(params, number) for number in (1, 2)]
        joint = partial(self._attenuated, params["epps"]) if np.any(params.get("epps", 0)) else self._joint
        if whole.all() or not whole.any():
            density = joint if whole.any() else self._through_closes
            return density(moves[:, None], sigma1, sigma2, rho, own)
        values = np.empty((len(moves), rho.shape[1]))
        for density, rows in ((joint, whole), (self._through_closes, ~whole)):
            s1, s2, r = (array if len(array) == 1 else array[rows] for array in (sigma1, sigma2, rho))
            values[rows] = density(moves[rows, None], s1, s2, r, own)
        return values

    def _whole(self, moves: PairMoves) -> Mask:
        a, b = moves.assets
        whole = moves.together & np.isfinite(a.high - a.low + b.high - b.low)
        if self.first.discrete:
            return whole
        # A continuous path's density is infinite or zero where both opens, or both closes, are extremes.
        for end1, end2 in ((0.0, 0.0), (a.close, b.close)):
            whole &= ~(((a.high == end1) | (a.low == end1)) & ((b.high == end2) | (b.low == end2)))
        return whole

    def _joint(
        self, moves: PairMoves, sigma1: Floats, sigma2: Floats, rho: Floats, own: list[Params]
    ) -> Floats:
        a, b = moves.assets
        sigma = _both(sigma1 * np.sqrt(a.length), sigma2 * np.sqrt(b.length))
        mu = _both(own[0]["mu"] * a.length, own[1]["mu"] * b.length)
        if not self.first.discrete:
            return fp.ochl2_logpdf(*_prices(a, b), sigma, rho, mu)
        (a, delta1), (b, delta2) = censoring(a, sigma1, own[0]), censoring(b, sigma2, own[1])
        return fp.censored_ochl2_logpdf(*_prices(a, b), sigma, rho, _both(delta1, delta2), mu)

    def _attenuated(
        self, epps: Values, moves: PairMoves, sigma1: Floats, sigma2: Floats, rho: Floats, own: list[Params]
    ) -> Floats:
        """Closes with the correlation ``rho``, joined to the opens by bridges with a weaker one."""
        within, drifts = within_bar(rho, epps), (own[0]["mu"], own[1]["mu"])
        swap = closes_copula(moves, sigma1, sigma2, rho, *drifts) - closes_copula(
            moves, sigma1, sigma2, within, *drifts
        )
        return self._joint(moves, sigma1, sigma2, within, own) + swap

    def _through_closes(
        self, moves: PairMoves, sigma1: Floats, sigma2: Floats, rho: Floats, own: list[Params]
    ) -> Floats:
        values = self.first.logpdf(moves.first, sigma1, own[0])
        values = values + self.second.logpdf(moves.second, sigma2, own[1])
        return values + closes_copula(moves, sigma1, sigma2, rho, own[0]["mu"], own[1]["mu"])


def closes_alone(closes: Floats) -> PairMoves:
    """Ordinary bars of which only the returns, (2, n), are known."""
    return PairMoves(closes_only(closes[0]), closes_only(closes[1]), np.ones(closes.shape[1], bool))


def within_bar(rho: Values, epps: Values) -> Floats:
    """The correlation of the paths between open and close: its logit is exp(-epps) times that of ``rho``."""
    return np.tanh(np.clip(np.exp(-epps) * np.arctanh(rho), -_LARGEST_ARCTANH, _LARGEST_ARCTANH))


def asset_params(params: Params, number: int) -> Params:
    """The drift and the shortfall of asset 1 or 2, under their one-asset names."""
    return {"mu": params[f"mu{number}"], "delta": params[f"delta{number}"]}


def returns_logpdf(
    moves: PairMoves, sigma1: Values, sigma2: Values, rho: Values, mu1: Values, mu2: Values
) -> Floats:
    """The normal log density of the returns that are there; 0 if neither is. All arguments broadcast."""
    values = closes_copula(moves, sigma1, sigma2, rho, mu1, mu2)
    for own, sigma, mu in ((moves.first, sigma1, mu1), (moves.second, sigma2, mu2)):
        alone = NormalReturns(mu, sigma, own.length).logpdf(own.close)
        values = values + np.where(np.isnan(own.close), 0.0, alone)
    return values


def closes_copula(
    moves: PairMoves, sigma1: Values, sigma2: Values, rho: Values, mu1: Values, mu2: Values
) -> Floats:
    """The log of the returns' joint density over the product of their own."""
    x, y = surprise(moves.first, mu1) / sigma1, surprise(moves.second, mu2) / sigma2
    rest = (1 - rho) * (1 + rho)
    return np.where(moves.together, (y * y - (y - rho * x) ** 2 / rest - np.log(rest)) / 2, 0.0)


def _prices(a: Moves, b: Moves) -> tuple[Floats, Floats, Floats]:
    return _both(a.close, b.close), _both(a.low, b.low), _both(a.high, b.high)


def _both(first: Values, second: Values) -> Floats:
    both = np.empty((*np.broadcast(first, second).shape, 2))
    both[..., 0], both[..., 1] = first, second
    return both


def sample_correlation(moves: PairMoves) -> float:
    """The correlation of the returns about zero, kept from the ends so that a search can start there."""
    x, y = (own.close / np.sqrt(own.length) for own in moves[moves.together].assets)
    size = math.sqrt((x @ x) * (y @ y))
    return float(np.clip(x @ y / size, -0.99, 0.99)) if size > 0 else 0.0
