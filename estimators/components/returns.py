"""The law of a bar's return given its sigma: normal, or read off a density of the whole bar."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
import scipy
from scipy.special import logsumexp, ndtr, ndtri

from estimators.core.arrays import Floats, Params, Values
from estimators.data import Moves

# A derived law is tabulated at the returns sigma sinh(u): finely near 0, and out to 100,000 sigmas.
_NODES = np.linspace(-12.2, 12.2, 4001)
_SCORES = np.linspace(-8.5, 8.5, 1701)  # normal scores, as far as doubles tell a probability from 1
_LOG_SIGMA_STEP = 0.1  # between tables, where the law's shape changes with sigma
_MASS_TOLERANCE = 1e-3  # a density that is further from a mass of 1 is not that of the return
_SLOWEST_FALL = 1 - 1e-5  # that of a Student t with 2.002 degrees of freedom
_KNOTS = np.linspace(-4.5, 4.5, 451)  # normal scores, between which a mixture's quantiles are interpolated
_BISECTIONS = 36  # they leave 1e-11 of the bracket

Density: TypeAlias = Callable[[Moves, Floats, Params], Floats]
"""With the arguments of `Observation.logpdf`."""


class ReturnLaw(Protocol):
    """An array of laws of ln(close / open). A frozen scipy distribution is one."""

    def logpdf(self, x: Floats, /) -> Floats: ...

    def cdf(self, x: Floats, /) -> Floats: ...

    def ppf(self, q: Floats, /) -> Floats: ...

    def std(self) -> Floats: ...


@dataclass(frozen=True)
class NormalReturns:
    """N(mu l, sigma^2 l), l being the bar's length. It is much quicker than scipy's normal law."""

    mu: Values
    sigma: Values
    length: Floats

    def logpdf(self, x: Floats) -> Floats:
        square = (x - self.mu * self.length) ** 2 / (2 * self.length)
        return -0.5 * np.log(2 * np.pi * self.length) - np.log(self.sigma) - square / self.sigma**2

    def cdf(self, x: Floats) -> Floats:
        return ndtr((x - self.mu * self.length) / np.sqrt(self.length) / self.sigma)

    def ppf(self, q: Floats) -> Floats:
        return at_scores(self, ndtri(q))

    def std(self) -> Floats:
        return self.sigma * np.sqrt(self.length)


def at_scores(law: ReturnLaw, scores: Floats) -> Floats:
    """The quantiles that match these of the standard normal law."""
    if isinstance(law, NormalReturns):
        return law.mu * law.length + law.std() * scores
    return law.ppf(ndtr(scores))


def scores_returns(density: Density, sigma: float, params: Params) -> bool:
    """Whether, on bars that show only their close, ``density`` is a law of that close."""
    try:
        mass = _masses(density, np.array([sigma]), 1.0, params).sum()
    except Exception:  # whatever it cannot do with such a bar, it is no density there
        return False
    return bool(abs(mass - 1) < _MASS_TOLERANCE)


class DerivedReturns:
    """The law that a density of bars gives to a bar's close alone. Its integrals are numerical."""

    def __init__(self, density: Density, moves: Moves, sigma: Floats, params: Params) -> None:
        self._density, self._params = density, params
        self._sigma, self._length = np.broadcast_arrays(sigma, moves.length)
        self._centre, self._unit = params["mu"] * self._length, self._sigma * np.sqrt(self._length)

    def logpdf(self, x: Floats) -> Floats:
        shape = np.broadcast_shapes(np.shape(x), self._sigma.shape)
        close, sigma, length = (np.broadcast_to(values, shape) for values in (x, self._sigma, self._length))
        is_table = len(shape) == 2 and close.strides[1] == length.strides[1] == 0  # a row for each return
        close, sigma, length = (a if is_table else a.reshape(-1, 1) for a in (close, sigma, length))
        values = self._density(closes_only(close[:, :1], length[:, :1]), sigma, self._params)
        return np.where(np.isnan(close), np.nan, values).reshape(shape)

    def cdf(self, x: Floats) -> Floats:
        return ndtr(self._look_up(_scores, _NODES, np.arcsinh((x - self._centre) / self._unit)))

    def ppf(self, q: Floats) -> Floats:
        def quantiles(masses: Floats) -> Floats:
            return np.array([np.interp(_SCORES, row, _NODES) for row in _scores(masses)])

        return self._centre + self._unit * np.sinh(self._look_up(quantiles, _SCORES, ndtri(q)))

    def std(self) -> Floats:
        """NaN for a law without a variance."""

        def sds(masses: Floats) -> Floats:
            squares = masses * np.sinh(_NODES) ** 2
            # Past the table, a power tail goes on falling as it does between the outermost nodes.
            ends, ratios = squares[:, [0, -1]], squares[:, [0, -1]] / squares[:, [1, -2]].clip(min=1e-300)
            beyond = ends * ratios / np.where(ratios < _SLOWEST_FALL, 1 - ratios, np.nan)
            return np.sqrt(squares.sum(axis=1) + beyond.sum(axis=1) - (masses @ np.sinh(_NODES)) ** 2)[
                :, None
            ]

        return self._unit * self._look_up(sds, np.arange(2.0), np.zeros(()))

    def _look_up(self, tabulate: Callable[[Floats], Floats], axis: Floats, points: Floats) -> Floats:
        """Interpolate, in ln(sigma) and along ``axis``, a table that is made from each sigma's masses."""
        points, log_sigma, length = np.broadcast_arrays(points, np.log(self._sigma), self._length)
        values = np.full(points.shape, np.nan)
        for duration in np.unique(self._length):
            if not (rows := (length == duration) & ~np.isnan(points)).any():
                continue
            places = log_sigma[rows] / _LOG_SIGMA_STEP
            knots = np.arange(np.floor(places.min()), places.max() + 1)
            masses = _masses(self._density, np.exp(_LOG_SIGMA_STEP * knots[[0, -1]]), duration, self._params)
            if not np.allclose(masses[0], masses[1], rtol=1e-9, atol=1e-14):  # sigma is more than a scale
                masses = _masses(self._density, np.exp(_LOG_SIGMA_STEP * knots), duration, self._params)
            columns = (points[rows].clip(axis[0], axis[-1]) - axis[0]) / (axis[1] - axis[0])
            table = tabulate(masses / masses.sum(axis=1, keepdims=True))
            wanted = [places - knots[0], columns]
            values[rows] = scipy.ndimage.map_coordinates(table, wanted, order=1, mode="nearest")
        return values


@dataclass(frozen=True)
class MixedReturns:
    """For each of n bars, a mixture of the laws that ``law_of`` gives at (n, K) ``sigmas``."""

    law_of: Callable[[Moves, Floats], ReturnLaw]
    moves: Moves
    sigmas: Floats
    weights: Floats
    """(K,)."""

    @cached_property
    def _laws(self) -> ReturnLaw:
        return self.law_of(self.moves[:, None], self.sigmas)

    def logpdf(self, x: Floats) -> Floats:
        return logsumexp(self._laws.logpdf(x[:, None]), axis=1, b=self.weights)

    def cdf(self, x: Floats) -> Floats:
        return self._laws.cdf(x[:, None]) @ self.weights

    def ppf(self, q: Floats) -> Floats:
        """By bisection between the least and the greatest quantile of the parts."""
        if len(self.moves) == 1 and np.size(q) > len(_KNOTS):
            return np.interp(ndtri(q), _KNOTS, self.ppf(ndtr(_KNOTS)))
        parts = self._laws.ppf(np.reshape(q, (-1, 1)))
        low, high = parts.min(axis=1), parts.max(axis=1)
        for _ in range(_BISECTIONS):
            below = self.cdf(middle := (low + high) / 2) < q
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def std(self) -> Floats:
        return np.sqrt(self._laws.std() ** 2 @ self.weights)

    def at(self, rows: slice) -> "MixedReturns":
        return replace(self, moves=self.moves[rows], sigmas=self.sigmas[rows])


def closes_only(close: Floats, length: Values = 1.0) -> Moves:
    """Bars of which only the returns are known."""
    unseen = np.full(close.shape, np.nan)
    return Moves(close, unseen, unseen, np.full(close.shape, length), np.zeros(close.shape))


def _masses(density: Density, sigmas: Floats, length: float, params: Params) -> Floats:
    """For each sigma, the mass of the return at each of `_NODES`."""
    units = sigmas[:, None] * math.sqrt(length)
    moves = closes_only((params["mu"] * length + units * np.sinh(_NODES)).reshape(-1, 1), length)
    with np.errstate(all="ignore"):  # far in the tails a plug-in may underflow
        values = np.exp(density(moves, np.repeat(sigmas, len(_NODES))[:, None], params))
    return values.reshape(len(sigmas), -1) * units * np.cosh(_NODES) * (_NODES[1] - _NODES[0])


def _scores(masses: Floats) -> Floats:
    """The normal score of each node. Each tail is summed from its own end, and so keeps its digits."""
    below, above = np.cumsum(masses, axis=1), np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
    tail = np.maximum(np.minimum(below, above) - masses / 2, np.finfo(float).tiny)
    return np.sign(above - below) * ndtri(tail)
