"""Weighted clouds of particles: random numbers, resampling, the auxiliary filter's step, and summaries."""

import json
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Indices, Seed
from fokkerplanck.compiled import inline, kernel, log

RESAMPLE_BELOW = 0.6
"""The share of the particles under which an effective size calls for resampling."""


# Taylor series, which within a quarter turn err by under 1e-10.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
# A quantile comes from a histogram, not a sort. With 64 bins between the two, a bin is under 2% of that.
_BINS, _FEWEST_BINS_BETWEEN = 512, 64
_MOST_ZOOMS = 20  # each narrows the bins at least sevenfold, so these reach rounding error


class Extinct(ArithmeticError):
    """Every particle has weight zero."""


@dataclass(frozen=True)
class Weights:
    """Weights that sum to 1, with their logarithms."""

    values: Floats
    logs: Floats

    @classmethod
    def equal(cls, particles: int) -> "Weights":
        return cls(np.full(particles, 1 / particles), np.full(particles, -math.log(particles)))

    @property
    def effective_size(self) -> float:
        """1 / sum(w^2): the number of equally weighted particles that would be as accurate."""
        return float(1 / (self.values @ self.values))

    def times(self, log_factors: Floats) -> tuple["Weights", float]:
        """The weights multiplied by exp(log_factors), and the logarithm of the factors' weighted mean."""
        logs = self.logs + log_factors
        peak = logs.max()
        if not math.isfinite(peak):
            raise Extinct
        logs -= peak
        values = np.exp(logs)
        total = values.sum()
        values *= 1 / total
        logs -= math.log(total)
        return Weights(values, logs), float(peak + math.log(total))


@kernel
def systematic(weights: Floats, uniform: float) -> Indices:
    """Sorted ancestors, among which particle i appears N w[i] times on average, and within 1 of that."""
    size = len(weights)
    # Each particle marks where its copies end; counting the marks needs no unpredictable branch.
    marks = np.zeros(size + 1, np.intp)
    last = size - 1
    while weights[last] == 0:
        last -= 1
    below = 0.0
    for i in range(last):
        below += weights[i]
        marks[np.uint64(min(int(below * size + uniform), size))] += 1
    for i in range(1, size):
        marks[i] += marks[i - 1]
    return marks[:size]


@dataclass(frozen=True)
class Cloud:
    """N particles, each with s states and d parameters."""

    states: Floats
    """(s, N)."""
    unconstrained: Floats
    """(d, N): the parameters, mapped to the real line. d is 0 in a filter at fixed parameters."""
    weights: Weights
    bars_unmoved: int = 0
    """Bars since the parameters were last moved."""
    has_copies: bool = False
    """Whether it has been resampled since then."""


class ParticleProposal(Protocol):
    """How a model takes a cloud over one bar."""

    log_lookahead: Floats
    """(N,): a guess at the bar's log density under each particle. Zeros make a bootstrap filter."""

    def draw(self, ancestors: Indices | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """New states, (s, N), for the given ancestors; None means that each particle is its own.

        Also returns ln(likelihood * transition / (proposal * lookahead)), of shape (N,).
        """


@dataclass(frozen=True)
class Step:
    """What one bar did to a cloud."""

    log_evidence: float
    """The log density of the bar given those before it. Its exponential is unbiased in a plain filter."""
    effective_size: float
    """The smaller of those before and after drawing, since resampling hides a collapse."""


def advance(cloud: Cloud, proposal: ParticleProposal, rng: np.random.Generator) -> tuple[Cloud, Step]:
    """Weigh by the lookahead, resample if the weights are uneven, draw, and correct the weights.

    Raises `Extinct` if no particle can explain the bar.
    """
    weights, expected = cloud.weights.times(proposal.log_lookahead)
    particles, size = len(weights.values), weights.effective_size
    unconstrained, ancestors = cloud.unconstrained, None
    if size < RESAMPLE_BELOW * particles:
        ancestors = systematic(weights.values, rng.random())
        unconstrained, weights = unconstrained.take(ancestors, axis=1), Weights.equal(particles)
    states, log_corrections = proposal.draw(ancestors, rng)
    weights, correction = weights.times(log_corrections)
    has_copies = cloud.has_copies or ancestors is not None
    after = Cloud(states, unconstrained, weights, cloud.bars_unmoved + 1, has_copies)
    return after, Step(expected + correction, min(size, weights.effective_size))


def stream_of(seed: Seed) -> np.random.Generator:
    """A generator of the filter's own, so that its state can be stored whatever kind ``seed`` is."""
    return np.random.Generator(np.random.SFC64(np.random.default_rng(seed).integers(2**63, size=4)))


def state_of(stream: np.random.Generator) -> str:
    """Text from which `resumed` carries the stream on."""
    return json.dumps(stream.bit_generator.state, default=np.ndarray.tolist)


def resumed(state: str) -> np.random.Generator:
    bits = np.random.SFC64()
    bits.state = json.loads(state)
    return np.random.Generator(bits)


def paired_normals(rng: np.random.Generator, rows: int, particles: int) -> Floats:
    """Standard normals, (rows, particles), in which neighbours are opposite.

    Resampling leaves the copies of a particle side by side, so their errors cancel, at half the cost.
    """
    normals = normals_from_bits(random_bits(rng, rows, particles).ravel())
    return np.ascontiguousarray(normals.reshape(rows, -1)[:, :particles])


def random_bits(rng: np.random.Generator, rows: int, particles: int) -> NDArray[np.uint64]:
    """What `normals_from_bits` needs for each of ``rows`` rows of normals."""
    return rng.bit_generator.random_raw((rows, -(-particles // 4)))


@kernel
def normals_from_bits(bits: NDArray[np.uint64]) -> Floats:
    """Two opposite pairs of normals from each word, by Box and Muller. Unlike a ziggurat, it vectorises."""
    first, second, normals = np.empty(len(bits)), np.empty(len(bits)), np.empty(4 * len(bits))
    for i in range(len(bits)):
        radius = math.sqrt(-2 * log(((bits[i] >> np.uint64(24)) + 0.5) * 2.0**-40))
        half_angle = math.pi * (((bits[i] & np.uint64(2**24 - 1)) + 0.5) * 2.0**-24 - 0.5)
        sine, cosine = half_angle * _series(_SINE, half_angle), _series(_COSINE, half_angle)
        first[i], second[i] = radius * 2 * sine * cosine, radius * (2 * cosine * cosine - 1)
    for i in range(len(bits)):
        normals[4 * i], normals[4 * i + 1] = first[i], -first[i]
        normals[4 * i + 2], normals[4 * i + 3] = second[i], -second[i]
    return normals


@inline
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * (x * x) + coefficient
    return total


def mean_and_sd(values: Floats, weights: Floats) -> tuple[float, float]:
    """Of (N,) values, under weights that sum to 1."""
    mean = float(values @ weights)
    return mean, math.sqrt(_squared_distances(values, mean) @ weights)


def mean_and_covariance(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Of (d, N) values, under weights that sum to 1."""
    mean = rows @ weights
    centred = rows - mean[:, None]
    return mean, (centred * weights) @ centred.T


def mean_and_quantiles(
    values: Floats, weights: Floats, levels: tuple[float, float]
) -> tuple[float, float, float]:
    """Of (N,) values, under weights that sum to 1. The quantiles err by under 2% of their distance."""
    mean, sd = mean_and_sd(values, weights)
    if sd <= 1e-14 * abs(mean):
        return mean, mean, mean
    # By Cantelli's inequality both quantiles lie within this distance of the mean.
    reach = sd / math.sqrt(min(levels[0], 1 - levels[1]))
    origin, width = mean - reach, 2 * reach / _BINS
    lower, upper = _positions(values, weights, origin, width, *levels)
    for _ in range(_MOST_ZOOMS):  # a heavy tail leaves the bulk in a few bins
        if upper - lower > _FEWEST_BINS_BETWEEN or width < 1e-13 * abs(origin):
            break
        origin, width = origin + width * (lower - 2), width * (upper - lower + 4) / _BINS
        lower, upper = _positions(values, weights, origin, width, *levels)
    return mean, origin + width * lower, origin + width * upper


@kernel
def _squared_distances(values: Floats, centre: float) -> Floats:
    squares = np.empty(len(values))
    for i in range(len(values)):
        squares[i] = (values[i] - centre) ** 2
    return squares


@kernel
def _positions(
    values: Floats, weights: Floats, origin: float, width: float, first: float, second: float
) -> tuple[float, float]:
    masses, inverse = np.zeros(_BINS), 1 / width
    bins = np.empty(len(values), np.uint16)
    for i in range(len(values)):
        bins[i] = np.int32(min(max((values[i] - origin) * inverse, 0.0), _BINS - 1.0))
    for i in range(len(values)):
        masses[bins[i]] += weights[i]
    below = lower = upper = 0.0
    for k in range(_BINS):
        if below < first <= below + masses[k]:
            lower = k + (first - below) / masses[k]
        if below < second <= below + masses[k]:
            upper = k + (second - below) / masses[k]
        below += masses[k]
    return lower, upper
