"""Maximum likelihood for a constant covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from estimators.components.moments import disagreeing_sd
from estimators.components.pair_observation import BrownianPair, PairMoves, returns_logpdf, sample_correlation
from estimators.components.pair_space import PairSpace
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, constrained
from estimators.methods.estimates import Estimates
from estimators.methods.one_asset.constant import shortfall_of
from estimators.numerics.differences import sandwich
from estimators.numerics.newton import Quadratic, by_stencil, newton

SCALES = ("sigma1", "sigma2", "rho")
_VALUES_AT_ONCE = 2**18  # bounds the memory of one call

# The first search is on about this many bars, which leaves a long series two steps of its own.
_PILOT_BARS = 600
_LARGEST_LOGIT, _LARGEST_LOG = 14.0, 200.0  # a little further, rho rounds to 1 and a variance overflows
_DIFFERENCE, _NUDGE = 1e-3, 1e-4  # along an axis and in a delta: wide, since the density is a fitted one
_GAIN, _ITERATIONS = 1e-3, 60  # as for one asset; only a rho that runs up to 1 needs so many steps


@dataclass(frozen=True)
class BarLogliks:
    """Each bar's log density at many unconstrained values of ``axes``: a call costs more than 200 values."""

    observation: BrownianPair
    moves: PairMoves
    axes: Sequence[Parameter]
    constants: Params
    shrink: float = 0.0
    """Multiply the likelihood by (1 - rho^2)^shrink, a factor that the bars share out equally."""

    def thinned(self) -> Self:
        """Of evenly spaced bars, about `_PILOT_BARS` of them."""
        return replace(self, moves=self.moves[:: max(len(self.moves) // _PILOT_BARS, 1)])

    def values(self, points: Floats) -> dict[str, Floats]:
        """All parameters at points of shape (axes,) or (k, axes)."""
        return {**self.constants, **constrained(self.axes, points.T)}

    def __call__(self, points: Floats) -> Floats:
        """(bars, k), for points (k, axes)."""
        values = self.values(points)
        scales = np.array([np.broadcast_to(values[name], len(points)) for name in SCALES])
        distinct, copies = np.unique(scales, axis=1, return_inverse=True)
        (sigma1, sigma2, rho), (each1, each2, each_rho) = scales, distinct[:, None]
        size, blocks = max(_VALUES_AT_ONCE // len(points), 1), []
        for start in range(0, len(self.moves), size):
            moves = self.moves[start : start + size]
            block = self.observation.logpdf(moves, each1, each2, each_rho, self.constants)[:, copies.ravel()]
            if any(axis.name.startswith("mu") for axis in self.axes):
                # By Girsanov's theorem a drift changes the density as it changes that of the closes.
                closes = partial(returns_logpdf, moves[:, None], sigma1, sigma2, rho)
                block += closes(values["mu1"], values["mu2"])
                block -= closes(self.constants["mu1"], self.constants["mu2"])
            blocks.append(block)
        penalty = self.shrink * np.log1p(-(rho**2)) / len(self.moves)
        return np.concatenate(blocks) + penalty


def fit(
    space: PairSpace, *, seed: Seed = None, progress: bool = False, robust: bool = False, shrink: float = 0.0
) -> Estimates:
    """Maximise the likelihood. It draws no random numbers, so ``seed`` has no effect.

    Parameters
    ----------
    robust
        Standard errors that allow for a covariance that moves.
    shrink
        Maximise the likelihood times (1 - rho^2)^shrink. That is the mode of arctanh(rho) under a
        Beta(shrink, shrink) prior on (rho + 1) / 2. It errs less near rho = 0, and more near 1.
    """
    if not (isinstance(shrink, Real) and 0 <= shrink < np.inf):
        raise InputError(f"shrink must be a number of at least 0, not {shrink!r}")
    shortfalls = _shortfalls(space)
    constants = space.starting_values() | {name: value for name, (value, _) in shortfalls.items()}
    axes = [parameter for parameter in space.free if parameter.name not in shortfalls]
    logliks, names = BarLogliks(space.observation, space.moves, axes, constants, shrink), space.free_names
    covariance = pd.DataFrame(0.0, names, names)
    problems: tuple[str, ...] = ()
    if axes:
        optimum, reached = _search(logliks, np.array([axis.to_real(axis.start) for axis in axes]))
        constants = {name: float(value) for name, value in logliks.values(optimum.point).items()}
        covariance = _covariance(logliks, optimum if reached else None, shortfalls, robust)
        if not reached:
            rho = constants["rho"]
            problems = (f"rho ran up to {rho:.0f}" if abs(rho) > 0.99999 else "the search found no maximum",)
    for name, (_, variance) in shortfalls.items():
        covariance.loc[name, name] = variance or np.nan  # without ties delta is at its limit
    remarks = _sigma_misfits(space, constants) + _misfit(space, constants["rho"])
    if robust:
        remarks += ("the standard errors are robust",)
    if shrink > 0:
        remarks += ("rho is shrunk towards 0",)
    return Estimates(
        params=space.as_series(constants),
        covariance=covariance.loc[names, names],
        loglik=loglik(space, constants),
        problems=problems,
        remarks=remarks,
    )


def loglik(space: PairSpace, params: Params) -> float:
    """At a full set of ``params``."""
    sigma1, sigma2, rho = (np.full((1, 1), params[name]) for name in SCALES)
    return float(space.observation.logpdf(space.moves, sigma1, sigma2, rho, params).sum())


def maximum(logliks: BarLogliks, start: Floats, bounds: Floats) -> tuple[Quadratic, bool]:
    """Where a search within +-``bounds`` ends, and whether that is a maximum."""

    def expand(point: Floats, least: float = -math.inf) -> Quadratic | None:
        return by_stencil(logliks, point.clip(-bounds, bounds), _DIFFERENCE)

    if (first := expand(start)) is None:
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")
    end, gain = newton(first, expand, _GAIN, _ITERATIONS)
    return end, gain < _GAIN


def _search(logliks: BarLogliks, start: Floats) -> tuple[Quadratic, bool]:
    bounds = np.array([_LARGEST_LOGIT if axis.name == "rho" else _LARGEST_LOG for axis in logliks.axes])
    if len((pilot := logliks.thinned()).moves) < len(logliks.moves):
        first, reached = maximum(pilot, start, bounds)
        start = first.point if reached else start
    return maximum(logliks, start, bounds)


def _shortfalls(space: PairSpace) -> dict[str, tuple[float, float]]:
    """Each free delta and its variance. The likelihood would read quiet bars as a large shortfall."""
    free, found = {parameter.name: parameter for parameter in space.free}, {}
    for number, one in enumerate(space.margins, 1):
        if (name := f"delta{number}") in free:
            mu = None if f"mu{number}" in free else space.fixed.get(f"mu{number}", 0.0)
            found[name] = shortfall_of(one, mu) or (free[name].start, 0.0)
    return found


def _covariance(
    logliks: BarLogliks, optimum: Quadratic | None, shortfalls: dict[str, tuple[float, float]], robust: bool
) -> pd.DataFrame:
    """The inverse information or the sandwich, and what the deltas' own uncertainty adds."""
    own, names = len(logliks.axes), [*(axis.name for axis in logliks.axes), *shortfalls]
    if optimum is None:
        return pd.DataFrame(np.nan, names, names)
    total = np.zeros((len(names), len(names)))
    inverse = np.linalg.inv(optimum.information)
    total[:own, :own] = sandwich(pd.DataFrame(inverse), optimum.scores) if robust else inverse
    for i, (name, (_, variance)) in enumerate(shortfalls.items()):
        if variance:
            response = np.append(inverse @ _mixed(logliks, optimum.point, name), np.eye(len(shortfalls))[i])
            total += variance * np.outer(response, response)
    jacobian = np.ones(len(total))
    jacobian[:own] = [np.exp(axis.log_slope(x)) for axis, x in zip(logliks.axes, optimum.point, strict=True)]
    return pd.DataFrame(total * np.outer(jacobian, jacobian), names, names)


def _mixed(logliks: BarLogliks, point: Floats, name: str) -> Floats:
    """How the gradient changes with a delta. A share of the bars is enough for an error's error."""
    before = logliks.thinned()
    after = replace(before, constants={**logliks.constants, name: logliks.constants[name] + _NUDGE})
    points = point + 10 * _NUDGE * np.vstack([np.zeros(len(point)), np.eye(len(point))])
    gains = (after(points).sum(axis=0) - before(points).sum(axis=0)) / _NUDGE
    return (gains[1:] - gains[0]) / (10 * _NUDGE) * len(logliks.moves) / len(before.moves)


def _misfit(space: PairSpace, rho: float) -> tuple[str, ...]:
    """A remark if the returns disagree with rho by five standard errors."""
    seen, count = sample_correlation(space.moves), space.moves.together.sum()
    if abs(np.arctanh(seen) - np.arctanh(np.clip(rho, -0.99, 0.99))) * np.sqrt(count) < 5:
        return ()
    return (
        f"the returns alone have a correlation of {seen:.3f}, so a constant covariance fits badly: "
        "it moves, or the two assets' extremes are not those of simultaneous random walks",
    )


def _sigma_misfits(space: PairSpace, params: dict[str, float]) -> tuple[str, ...]:
    """A remark for each sigma that its returns disagree with."""
    remarks = []
    for number, own in enumerate(space.moves.assets, 1):
        if (spread := disagreeing_sd(own, params[f"mu{number}"], params[f"sigma{number}"])) is not None:
            remarks.append(
                f"the returns of {space.labels[number - 1]} have an sd of {100 * spread:#.3g}% per bar; "
                f"where volatility moves, sigma{number} is its typical level and not its root mean square"
            )
    return tuple(remarks)
