"""The filter of Liu and West for any model: the particles carry the parameters as well as the states.

Its kernel gives copied particles new parameters without spreading the cloud. It keeps only a mean and a
covariance, and what it loses is never regained. So now and then the cloud is anchored: moved to the mean and
covariance of the posterior, which a model works out in another way.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, constrained
from estimators.core.priors import Prior
from estimators.core.progress import Advance
from estimators.core.tables import bar_name
from estimators.numerics.particles import (
    Cloud,
    Extinct,
    Weights,
    mean_and_covariance,
    paired_normals,
    resumed,
    state_of,
    systematic,
)

_SINGULAR = 1e-12  # a direction with less of the cloud's variance has collapsed
_PRIOR_NODES = np.linspace(-10, 10, 401)  # in prior sds
# Fewer particles than these cannot span the states and the parameters.
_FEWEST, _FEWEST_PER_DIMENSION = 10, 3
_LEAST_SHARE_KEPT = 0.4  # of the effective size, in one stage of a surprising bar
_STAGE_DISCOUNT = 0.625  # keeps 0.7 of each particle's distance from the mean
_SCORES = np.arange(-2.0, 3.0)  # the knots of a map to normal scores; further out a cloud has few particles

Moments: TypeAlias = tuple[Floats, Floats]
"""A mean and a covariance."""


@dataclass(frozen=True)
class Checkpoint:
    """A cloud, with the meaning of its parameter rows, its discount and its random stream."""

    cloud: Cloud
    axes: tuple[Parameter, ...]
    """One for each row of ``cloud.unconstrained``."""
    discount: float
    rng: np.random.Generator

    def values(self, cloud: Cloud) -> dict[str, Floats]:
        """The parameters of each particle of ``cloud``, by name."""
        return constrained(self.axes, cloud.unconstrained)

    def covariance(self) -> pd.DataFrame:
        """Of the cloud's parameters, in their own units."""
        values, weights = self.values(self.cloud), self.cloud.weights.values
        rows = np.reshape(list(values.values()), self.cloud.unconstrained.shape)
        return pd.DataFrame(mean_and_covariance(rows, weights)[1], list(values), list(values))

    def to_data(self) -> dict[str, Any]:
        """Numbers, text and arrays, from which `from_data` rebuilds it exactly."""
        cloud = self.cloud
        return {
            "states": cloud.states,
            "reals": cloud.unconstrained,
            "weights": cloud.weights.values,
            "log_weights": cloud.weights.logs,
            "bars_unmoved": cloud.bars_unmoved,
            "has_copies": cloud.has_copies,
            "names": tuple(axis.name for axis in self.axes),
            "supports": np.array([(axis.lower, axis.upper) for axis in self.axes], dtype=float),
            "discount": self.discount,
            "random_state": state_of(self.rng),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Checkpoint":
        weights = Weights(data["weights"], data["log_weights"])
        cloud = Cloud(data["states"], data["reals"], weights, data["bars_unmoved"], data["has_copies"])
        axes = tuple(
            Parameter(name, np.nan, lower=float(lower), upper=float(upper))
            for name, (lower, upper) in zip(data["names"], data["supports"], strict=True)
        )
        return cls(cloud, axes, data["discount"], resumed(data["random_state"]))


class LiuWestFilter(ABC):
    """The loop over the bars. A model says when to anchor, to what, and how the cloud crosses a bar."""

    def __init__(self, start: Checkpoint, index: pd.Index) -> None:
        self._start, self._index, self.axes, self.rng = start, index, start.axes, start.rng
        self.cloud, self.values = start.cloud, start.values(start.cloud)

    @property
    def checkpoint(self) -> Checkpoint:
        return replace(self._start, cloud=self.cloud)

    def run(self, bars: range, tick: Advance) -> None:
        for bar in bars:
            try:
                self.become(rejuvenate(self.cloud, self._start.discount, self.rng))
                self.cross(bar, self.anchor(bar) if self.is_due(bar) else 0.0)
            except Extinct:
                raise InputError(
                    f"no particle can explain {bar_name(self._index, bar)}; check that bar, "
                    "the priors and any fixed parameters"
                ) from None
            tick(1)

    def become(self, cloud: Cloud) -> None:
        if cloud is not self.cloud:
            self.cloud, self.values = cloud, self._start.values(cloud)

    def anchor(self, bars: int, afresh: bool = False) -> float:
        """Move the cloud to the posterior given this many bars, and say by how many sds its mean was off.

        With ``afresh`` the parameters are drawn anew, and not merely shifted and stretched.
        Without a mode the cloud stays as it was, and the distance is NaN.
        """
        if (target := self.posterior(bars)) is None:
            return math.nan
        distance = float(distances(self.cloud, target).max())
        self.become((redraw if afresh else transport)(self.cloud, *target, self.rng))
        return max(distance, np.finfo(float).tiny)  # 0 marks a bar without an anchoring

    @abstractmethod
    def is_due(self, bar: int) -> bool:
        """Whether to anchor before this bar."""

    @abstractmethod
    def posterior(self, bars: int) -> Moments | None:
        """Of the unconstrained parameters given this many bars; None if there is no mode."""

    @abstractmethod
    def cross(self, bar: int, correction: float) -> None:
        """Take the cloud over the bar, and record it. ``correction`` is what `anchor` just gave, or 0."""


def first_checkpoint(
    parameters: Iterable[Parameter],
    drawn: Params,
    shape: tuple[int, int],
    discount: float,
    rng: np.random.Generator,
) -> Checkpoint:
    """A cloud of ``shape`` (states, particles) with these draws of the parameters."""
    # With scales of 1: their own may depend on the data, and a checkpoint does not keep them.
    axes = tuple(replace(parameter, scale=1.0) for parameter in parameters)
    points = np.reshape([axis.to_real(drawn[axis.name]) for axis in axes], (len(axes), shape[1]))
    return Checkpoint(Cloud(np.zeros(shape), points, Weights.equal(shape[1])), axes, discount, rng)


def distances(cloud: Cloud, target: Moments) -> Floats:
    """How many of the target's sds each mean of the cloud lies from it."""
    return np.abs(target[0] - moments(cloud)[0]) / np.sqrt(np.diag(target[1]))


def rejuvenate(cloud: Cloud, discount: float, rng: np.random.Generator) -> Cloud:
    """Move each parameter vector to N(a x + (1 - a) mean, (1 - a^2) V), V being the cloud's covariance.

    Per bar a = (3 discount - 1) / (2 discount). The move waits until resampling has made copies, and then
    stands for all the bars since the last one. The states follow along their regression on the parameters:
    otherwise each move would weaken the correlation through which the bars inform the parameters.
    """
    count, particles = cloud.unconstrained.shape
    if count == 0 or not cloud.has_copies:
        return cloud
    kept = ((3 * discount - 1) / (2 * discount)) ** cloud.bars_unmoved
    weights = cloud.weights.values
    centred = cloud.unconstrained - (cloud.unconstrained @ weights)[:, None]
    weighted = centred * weights
    root, whitener = _root_and_whitener(weighted @ centred.T)
    slopes = (cloud.states @ weighted.T) @ whitener.T @ whitener
    change = np.matmul(math.sqrt(1 - kept**2) * root, paired_normals(rng, count, particles), out=weighted)
    centred *= 1 - kept
    change -= centred
    moved = np.add(cloud.unconstrained, change, out=centred)
    return Cloud(cloud.states + slopes @ change, moved, cloud.weights)


def moments(cloud: Cloud) -> Moments:
    """The mean, (d,), and the covariance, (d, d), of the unconstrained parameters."""
    return mean_and_covariance(cloud.unconstrained, cloud.weights.values)


def transport(cloud: Cloud, mean: Floats, covariance: Floats, rng: np.random.Generator) -> Cloud:
    """Shift and stretch the parameters to the given moments. Collapsed directions are drawn afresh."""
    old_mean, old_covariance = moments(cloud)
    old_root, whitener = _root_and_whitener(old_covariance)
    collapsed = np.eye(len(mean)) - whitener @ old_root
    normals = paired_normals(rng, *cloud.unconstrained.shape)
    white = whitener @ (cloud.unconstrained - old_mean[:, None]) + collapsed @ normals
    return replace(cloud, unconstrained=mean[:, None] + _root_and_whitener(covariance)[0] @ white)


def redraw(cloud: Cloud, mean: Floats, covariance: Floats, rng: np.random.Generator) -> Cloud:
    """Resample the states, and give them new parameters from a normal law with these moments."""
    count, particles = cloud.unconstrained.shape
    states = cloud.states.take(systematic(cloud.weights.values, rng.random()), axis=1)
    unconstrained = mean[:, None] + _root_and_whitener(covariance)[0] @ paired_normals(rng, count, particles)
    return Cloud(states, unconstrained, Weights.equal(particles))


def _root_and_whitener(covariance: Floats) -> tuple[Floats, Floats]:
    """A square root and its pseudo-inverse, whatever the units, and even if the cloud has collapsed."""
    spreads = np.sqrt(np.diag(covariance))
    spreads[spreads == 0] = 1.0
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    axes, sds = axes[:, variances > _SINGULAR], np.sqrt(variances[variances > _SINGULAR])
    return spreads[:, None] * ((axes * sds) @ axes.T), (axes / sds) @ axes.T / spreads


def bearable_share(weights: Weights, log_lookahead: Floats) -> float:
    """How much of a lookahead, 1 or a power of 0.7, the cloud can take at once and stay diverse."""
    share, least = 1.0, _LEAST_SHARE_KEPT * weights.effective_size
    while weights.times(share * log_lookahead)[0].effective_size < least and share > 1e-6:
        share *= 0.7
    return share


def part_way(cloud: Cloud, log_factors: Floats, rng: np.random.Generator) -> tuple[Cloud, float]:
    """Weigh, resample, and spread the copies out again, states and parameters together.

    The kernel acts on normal scores. On the values themselves a few stages would make each law normal, and
    give the logarithm of an sd an upper tail as long as its lower one. Also returns the log of the factors'
    mean.
    """
    (weights, log_mean), states = cloud.weights.times(log_factors), len(cloud.states)
    ancestors = systematic(weights.values, rng.random())
    both = np.vstack([cloud.states, cloud.unconstrained]).take(ancestors, axis=1)
    quantiles = np.quantile(both, ndtr(_SCORES), axis=1).T
    varied = np.flatnonzero((np.diff(quantiles) > 0).all(axis=1))
    for row in varied:
        both[row] = make_interp_spline(quantiles[row], _SCORES, k=1)(both[row])
    copies = Cloud(both[:0], both, Weights.equal(both.shape[1]), bars_unmoved=1, has_copies=True)
    both = rejuvenate(copies, _STAGE_DISCOUNT, rng).unconstrained
    for row in varied:
        both[row] = make_interp_spline(_SCORES, quantiles[row], k=1)(both[row])
    return Cloud(both[:states], both[states:], copies.weights), log_mean


def tabulate_prior(prior: Prior, start: Checkpoint) -> Floats:
    """(d, 2, K): nodes along each axis and the log prior at them, so that a result holds only plain data."""
    axes, unconstrained = start.axes, start.cloud.unconstrained
    middles = np.median(unconstrained, axis=1)
    centre, tables = constrained(axes, middles), []
    for axis, middle, spread in zip(axes, middles, unconstrained.std(axis=1), strict=True):
        nodes = middle + spread * _PRIOR_NODES
        with np.errstate(all="ignore"):
            log_density = prior.logpdf(centre | {axis.name: axis.from_real(nodes)})
            tables.append((nodes, log_density + axis.log_slope(nodes)))
    return np.reshape(tables, (len(axes), 2, len(_PRIOR_NODES)))


def checked_discount(discount: float) -> float:
    if not isinstance(discount, Real) or not 0.5 < float(discount) <= 1:
        raise InputError(f"discount must lie in (0.5, 1], not at {discount!r}")
    return float(discount)


def collapses(effective_sizes: pd.Series, particles: int, dimensions: ArrayLike) -> tuple[str, ...]:
    """A line naming the worst bar, if any left too few particles to span the states and the parameters."""
    sizes = effective_sizes.to_numpy()
    collapsed = sizes < np.maximum(_FEWEST, np.multiply(_FEWEST_PER_DIMENSION, dimensions))
    count = int(collapsed.sum())
    if count == 0:
        return ()
    worst = int(np.where(collapsed, sizes, np.inf).argmin())
    others = f", and at {count - 1:,} more" if count > 1 else ""
    return (
        f"the filter collapsed at {bar_name(effective_sizes.index, worst)}, to an effective size of "
        f"{sizes[worst]:.1f} out of {particles:,}{others}; check that bar, or use more particles",
    )


def impoverished(unconstrained: Floats) -> tuple[str, ...]:
    """A line if the (d, N) parameters of a cloud are copies of too few, however even their weights."""
    if not len(unconstrained) or (distinct := len(np.unique(unconstrained[0]))) >= _FEWEST:
        return ()
    return (f"the particles hold {distinct} distinct sets of parameters; use more, or a lower discount",)
