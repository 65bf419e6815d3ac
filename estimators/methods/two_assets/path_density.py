"""The joint density of two assets' bars and a path, and a Gaussian law close to that of the path.

The paths of k chains have shape (k, n, 3). As for one asset, the Gaussian takes a parabola for each bar,
fitted across the posterior spread, and a line for the leverage. It only proposes; the exact density decides.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigvalsh
from scipy.special import softmax

from estimators.components.moments import surprise
from estimators.components.pair_observation import OBSERVATION_NAMES, PairMoves
from estimators.components.pair_space import PairStateSpace
from estimators.core.arrays import Floats, Mask, Params
from estimators.core.errors import InputError
from estimators.methods.two_assets import noise_map
from estimators.methods.two_assets import path_kernels as kernels

_WILDEST_LOG_SIGMA = 50.0  # not far beyond, the density's powers of both sigmas overflow

# A product rule: with fewer nodes the volatilities' skew would pass for curvature in the correlation.
_NODES = math.sqrt(3) * np.array(list(product((-1, 0, 1), repeat=3)))
_WEIGHTS = np.prod(np.where(_NODES == 0, 2 / 3, 1 / 6), axis=1)
# High peaks would reward wild volatilities. But a real outlier has one, and must keep its width.
_WHOLE_PEAK, _CLOSES_PEAK, _HARMLESS_CURVATURE = 4.0, 1.0, 0.1
_LEAST_SHRINKAGE = 0.15  # so that every parabola keeps a peak
_MOST_FLATTENING = 0.3  # the share of the summed curvature, in any direction, that matching moments may take
_LONGEST_MOVE, _MOST_REFITS = 0.7, 30  # a parabola is good over about that distance in ln(sigma)
_PLAIN_REFITS, _SLOW_PACE = 4, 0.3  # the first steps may well grow, on the way from a poor start
_PATHS_FOR_SPREAD = 64  # they give each sd to within about a tenth, which is enough to place the nodes


class JointDensity:
    def __init__(self, space: PairStateSpace) -> None:
        self.space, self.bars = space, len(space.index)
        self.observed_by = tuple(parameter for parameter in space.free if parameter.name in OBSERVATION_NAMES)
        """The free parameters on which a bar's likelihood depends."""
        self.undefined = 0
        """How many paths were refused because a bar's likelihood was NaN."""
        self._earlier: dict[int, PairMoves] = {}

    def observed(self, noisy: Floats, params: Params) -> Floats:
        """(k, n): each bar's log likelihood at states with their white noise; -inf where there is none."""
        sane = (np.abs(noisy[..., :2]) < _WILDEST_LOG_SIGMA).all(axis=2) & np.isfinite(noisy[..., 2])
        sigma1, sigma2, rho = self.space.dynamics.observed(np.where(sane.T, noisy.T, 0.0))
        values = self.space.observation.logpdf(self.space.moves, sigma1, sigma2, rho, params).T
        undefined = np.isnan(values)
        self.undefined += int(undefined.any(axis=1).sum())
        return np.where(sane & ~undefined, values, -np.inf)

    def latent(self, path: Floats, params: Params) -> Floats:
        """(k, n): the log density of each bar's state given the one before, without its constant."""
        count, steps, dynamics = len(path), self.bars - 1, self.space.dynamics
        if count not in self._earlier:
            self._earlier[count] = self.space.moves[np.tile(np.arange(steps), count)]
        before, after = (np.ascontiguousarray(part.reshape(-1, 3).T) for part in (path[:, :-1], path[:, 1:]))
        first = _normal_logpdf(path[:, 0].T, *dynamics.initial(params))
        later = _normal_logpdf(after, *dynamics.step(before, self._earlier[count], _repeated(params, steps)))
        return np.fmax(np.column_stack([first, later.reshape(count, steps)]), -np.inf)


def _normal_logpdf(values: Floats, mean: Floats, covariance: Floats) -> Floats:
    whitener = _roots(covariance)[1]
    scores = np.einsum("...ij,j...->i...", whitener, values - mean)
    return np.log(whitener[:, 0, 0] * whitener[:, 1, 1] * whitener[:, 2, 2]) - np.sum(scores**2, axis=0) / 2


class Parabolas(NamedTuple):
    """A gradient, (n, 3), and a downward curvature, (n, 3, 3), for each bar, in its whitened state."""

    gradient: Floats
    curvature: Floats

    @classmethod
    def through(cls, weighted: Floats, nodes: Floats) -> Self:
        """By least squares, from values (n, m) times the weights of a normal rule with ``nodes`` (m, 3)."""
        return cls(weighted @ nodes, np.tensordot(weighted, np.eye(3) - nodes[..., None] * nodes[:, None], 1))

    def remainders(self, values: Floats, nodes: Floats) -> Floats:
        """What they leave of ``values``, (n, m). Nothing, for a bar that is impossible at a node."""
        rest = values - self.gradient @ nodes.T + np.sum(nodes @ self.curvature * nodes, axis=2) / 2
        return np.where(np.isfinite(rest).all(axis=1, keepdims=True), rest, 0.0)


@dataclass(frozen=True)
class Spread:
    """Each bar's state with its noise: the mean, (n, 3), and a root of the covariance, (n, 3, 3)."""

    centre: Floats
    root: Floats

    def values(self, density: JointDensity, params: Params) -> Floats:
        """The log likelihood at the nodes, (27, n)."""
        values = density.observed(self.centre + (self.root @ _NODES.T).transpose(2, 0, 1), params)
        if (impossible := ~np.isfinite(values).all(axis=0)).any():
            raise InputError(
                f"the likelihood of bar {impossible.argmax() + 1} is zero or NaN near its volatility; "
                "check that bar and any fixed parameters"
            )
        return values

    def gradient(self, white: Floats) -> Floats:
        """In the state's own units, from gradients (n, 3) in the whitened state."""
        return np.linalg.solve(self.root.mT, white[..., None])[..., 0].astype(float)

    def curvature(self, parabolas: Parabolas, whole: Mask) -> Floats:
        """Downward in every direction, so that each parabola has a peak.

        That adds curvature, which would mislead about the sizes of the shocks. So all bars give some back.
        Bars that are not ``whole`` (with both ranges) are least like parabolas, and get the lowest peaks.
        """
        gradient, raw = parabolas
        sizes, axes = np.linalg.eigh(raw)
        rises = (gradient[:, None] @ axes)[:, 0] ** 2 / 2
        usual = rises / np.where(whole, _WHOLE_PEAK, _CLOSES_PEAK)[:, None]
        least = np.minimum(usual, _HARMLESS_CURVATURE)
        peaked = (axes * np.maximum(sizes, least)[:, None]) @ axes.mT
        total = np.linalg.cholesky(peaked.sum(axis=0) + 1e-9 * np.eye(3))
        inverse = np.linalg.inv(total)
        shares, turn = np.linalg.eigh(inverse @ raw.sum(axis=0) @ inverse.T)
        shrink = total @ (turn * np.sqrt(shares.clip(_LEAST_SHRINKAGE, 1))) @ turn.T @ inverse
        outward = np.linalg.inv(self.root).mT @ shrink
        return outward @ peaked @ outward.mT


class Responses:
    """How the parabolas follow the density's own parameters: the gradient linearly, the level by a fit."""

    def __init__(self, density: JointDensity, spread: Spread, curvature: Floats, params: Params) -> None:
        self._parameters = density.observed_by
        self._origin = np.array([params[parameter.name] for parameter in self._parameters])
        self._pairs, size = np.triu_indices(len(self._origin)), len(self._origin)
        self._positive = np.array([parameter.lower == 0 for parameter in self._parameters], bool)
        self._units = np.where(self._positive, self._origin, [p.scale for p in self._parameters])
        axes = np.eye(size)
        pairs = (axes[:, None] + axes)[np.triu_indices(size, 1)]
        offsets = np.vstack([0 * axes[:1], -2 * axes, -axes, axes, pairs])
        step = min(4 / math.sqrt(density.bars), 0.5)
        shifts = np.where(self._positive, np.expm1(2 * step * offsets), step * offsets / 2)
        names = [parameter.name for parameter in self._parameters]
        points = (dict(zip(names, self._origin + row * self._units, strict=True)) for row in shifts)
        values = np.array([spread.values(density, {**params, **point}) for point in points])
        changes = values - values[0]
        per_shift = np.tensordot(np.linalg.pinv(shifts), changes, 1)
        self.gradients = np.stack([spread.gradient((own.T * _WEIGHTS) @ _NODES) for own in per_shift], 1)
        self._levels = np.linalg.pinv(self._features(shifts)) @ (changes.sum(axis=2) @ _WEIGHTS)
        self.translations = self.gradients.sum(axis=0) @ np.linalg.pinv(curvature.sum(axis=0)) @ curvature
        """The part of ``gradients`` that moves every peak alike. The rest would raise the peaks without
        bound, so the evidence counts it only by its effect at the present spread."""
        rest = (self.gradients - self.translations) @ spread.root
        self._quadratic = np.sum(rest @ rest.mT, axis=0) / 2
        # With the path free to follow, the quadratic must not curve upward, or a walk would run away on it.
        total, whole = np.zeros((size, size)), self.gradients.sum(axis=0)
        total[self._pairs] = self._levels[size : size + len(self._pairs[0])] / 2
        total += total.T + self._quadratic + whole @ np.linalg.pinv(curvature.sum(axis=0)) @ whole.T / 2
        sizes, directions = np.linalg.eigh(total)
        self._quadratic -= (directions * sizes.clip(min=0)) @ directions.T

    def at(self, params: Params, count: int) -> tuple[Floats, Floats]:
        """The multiples of ``gradients`` that apply, (k, p), and the change in the parabolas' total level."""
        shifts = np.empty((count, len(self._origin)))
        for i, parameter in enumerate(self._parameters):
            shifts[:, i] = (params[parameter.name] - self._origin[i]) / self._units[i]
        # Far from where it was fitted the regression is not to be trusted, so a wall rises there.
        # It stands outside the posterior, which on a short series is as wide as the prior.
        bars = len(self.gradients)
        wall = bars / 50 * np.maximum(np.abs(shifts) - 1 - 40 / math.sqrt(bars), 0) ** 2
        quadratic = np.sum(shifts @ self._quadratic * shifts - wall, axis=1)
        return shifts, self._features(shifts) @ self._levels + quadratic

    def _features(self, shifts: Floats) -> Floats:
        """A quadratic, and a logarithm for each delta, to which the chance of a tie is proportional."""
        squares = shifts[:, self._pairs[0]] * shifts[:, self._pairs[1]]
        return np.hstack([shifts, squares, np.log1p(shifts[:, self._positive])])


@dataclass(frozen=True)
class PairGaussian:
    """k laws of the unknowns, (k, n, 2, 3), as maps from standard normals. See `path_kernels`."""

    rows: Floats
    starts: Floats
    log_jacobian: Floats

    @property
    def level(self) -> Floats:
        return self.starts[:, None, 6]

    def colour(self, z: Floats) -> Floats:
        return kernels.colour(self.rows, z)

    def whiten(self, unknowns: Floats) -> Floats:
        return kernels.whiten(self.rows, unknowns)

    def states(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The persistent state, and the same with its white noise."""
        path = self.level + unknowns[:, :, 1]
        return path, path + unknowns[:, :, 0] @ self.starts[:, 3:6].mT


class PairApproximation:
    _bars: Floats
    """As `kernels.factorise` takes them. For the evidence, ``_plain_bars`` has the safer responses."""

    def __init__(self, density: JointDensity, params: Params) -> None:
        self._density, self._dynamics, moves = density, density.space.dynamics, density.space.moves
        traits = np.column_stack([moves.length, *(np.isnan(own.close) for own in moves.assets)])
        _, examples, self._kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self._examples, self._tiled = _with_unit_surprises(moves[examples]), dict[int, PairMoves]()
        self._whole = np.isfinite(sum(own.high - own.low for own in moves.assets))
        third = next(p.scale for p in density.space.parameters if p.name == "alpha_rho")
        self._units = np.array([1.0, 1.0, third])
        self._path = np.tile(self._dynamics.initial(params)[0][:, 0], (density.bars, 1))
        self._spread = Spread(self._path, np.tile(np.diag(0.2 * self._units), (density.bars, 1, 1)))
        self.refit(params)

    def refit(self, params: Params) -> None:
        """Fit the parabolas under the law that they imply, at these floats: damped Newton steps."""
        self._responses: Responses | None = None
        normals = np.random.default_rng(0).standard_normal((_PATHS_FOR_SPREAD + 1, len(self._path), 2, 3))
        normals[0] = 0
        # The parameters' own uncertainty, which is all the spread that a constant correlation has.
        doubt = np.diag(self._units**2 * (0.5 / len(self._path) + 1e-4))
        pace, previous = 1.0, math.inf
        for step in range(_MOST_REFITS):
            self._set_bars(self._least_squares(params), params)
            law = self.at(params, 1)
            path, noisy = law.states(law.colour(normals))
            if not np.isfinite(noisy).all():
                raise InputError(
                    "the dynamics give no finite path; check the priors and any fixed parameters"
                )
            move, offsets = noisy[0] - self._spread.centre, (noisy[1:] - noisy[0]).transpose(1, 2, 0)
            sizes = np.abs(move / self._units).max(axis=1, keepdims=True)
            if step >= _PLAIN_REFITS and sizes.max() > previous:  # nodes on a steep wall make the steps swing
                pace = _SLOW_PACE
            previous, share = sizes.max(), pace * _LONGEST_MOVE / np.maximum(sizes, _LONGEST_MOVE)
            root = np.linalg.cholesky(offsets @ offsets.mT / _PATHS_FOR_SPREAD + doubt)
            root /= np.maximum(np.linalg.norm(root, axis=2) / self._units, 1)[..., None]
            self._path = self._path + share * (path[0] - self._path)
            self._spread = Spread(
                self._spread.centre + share * move, pace * root + (1 - pace) * self._spread.root
            )
            if np.quantile(sizes, 0.99) < 0.02 and sizes.max() < 0.1:
                break
        self._match_moments(params)
        if self._density.observed_by:
            self._responses = found = Responses(self._density, self._spread, self._bars[:, :3, :3], params)
            self._bars, self._plain_bars = (
                np.concatenate([self._bars, np.pad(slopes, ((0, 0), (0, 0), (0, 1)))], axis=1)
                for slopes in (found.gradients, found.translations)
            )

    def at(self, params: Params, count: int, known: tuple[Mask, Floats] | None = None) -> PairGaussian:
        """``known`` has the bars at which the state is known, and the unknowns from which to take it."""
        return self._factorised(self._bars, params, count, len(self._path), known)[0]

    def skewed(self, law: PairGaussian, unknowns: Floats) -> tuple[Floats, Floats]:
        """The unknowns with their noise as the `noise_map` leaves it, and each bar's log Jacobian."""
        return noise_map.skewed(self._cubics, law.rows, law.starts, unknowns)

    def log_evidence(self, params: Params, count: int) -> Floats:
        """The log likelihood of the parabolas, up to a constant; -inf where the dynamics have no law."""
        return self._factorised(self._plain_bars, params, count, 1, None)[1]

    def _factorised(
        self, bars: Floats, params: Params, count: int, kept: int, known: tuple[Mask, Floats] | None
    ) -> tuple[PairGaussian, Floats]:
        starts, rows = np.empty((count, 7, 3)), np.empty((count, kept, 2, 3, 7))
        level, first = self._dynamics.initial(params)
        starts[:, :3], starts[:, 6] = _roots(first)[1], level.T
        starts[:, 3:6] = _roots(self._dynamics.noise(params))[0]
        no_change = np.empty((count, 0)), 0.0
        shifts, level_change = self._responses.at(params, count) if self._responses else no_change
        pinned, unknowns = known or (np.zeros(len(self._path), bool), np.empty((0, 0, 2, 3)))
        steps, path = self._steps(params, count), np.ascontiguousarray(unknowns[:, :, 1])
        evidence, volume = kernels.factorise(bars, shifts, self._kinds, starts, steps, pinned, path, rows)
        return PairGaussian(rows, starts, np.fmax(volume, -np.inf)), np.fmax(evidence + level_change, -np.inf)

    def _steps(self, params: Params, count: int) -> Floats:
        """The dynamics of each chain over each kind of bar."""
        kinds = len(self._examples)
        if count not in self._tiled:
            self._tiled[count] = self._examples[np.tile(np.arange(kinds), count)]
        params = _repeated(params, kinds) if kinds > 1 else params
        law = self._dynamics.transition(self._tiled[count], {**params, "mu1": 0.0, "mu2": 0.0})
        decay = law.decay if law.decay.ndim == 3 else np.eye(3)[..., None] * law.decay
        steps = np.empty((count * kinds, 7, 3))
        steps[:, :3], steps[:, 3:6] = decay.transpose(2, 0, 1), _roots(law.covariance)[1]
        steps[:, 6] = law.pull.T
        return steps.reshape(count, kinds, 7, 3)

    def _least_squares(self, params: Params) -> Parabolas:
        return Parabolas.through(self._spread.values(self._density, params).T * _WEIGHTS, _NODES)

    def _match_moments(self, params: Params) -> None:
        """One step of expectation propagation, and then the cubics of what the parabolas still leave.

        Least squares give too much weight to the steep wall towards small sigmas, where no path goes. Their
        evidence would then lean by several of the posterior's sds, in how it splits shocks from noise.
        But on a short series the step can flatten their sum, which then peaks far from where they hold, and
        the search for the mode runs away. Such a step is not taken.
        """
        spread, rough, nodes = self._spread, self._least_squares(params), noise_map.NODES.T
        values = self._density.observed(spread.centre + (spread.root @ nodes.T).transpose(2, 0, 1), params).T
        shares = softmax(np.log(noise_map.WEIGHTS) + rough.remainders(values, nodes), axis=1)
        change = Parabolas.through(shares, nodes)
        outward, total = np.linalg.inv(spread.root), spread.curvature(rough, self._whole).sum(axis=0)
        changes = eigvalsh((outward.mT @ change.curvature @ outward).sum(axis=0), total + 1e-9 * np.eye(3))
        matched = rough
        if changes[0] > -_MOST_FLATTENING:
            matched = Parabolas(rough.gradient + change.gradient, rough.curvature + change.curvature)
        self._set_bars(matched, params)
        peaked = matched._replace(curvature=spread.root.mT @ self._bars[:, :3, :3] @ spread.root)
        self._cubics = noise_map.cubics(spread.centre, spread.root, peaked.remainders(values, nodes))

    def _set_bars(self, parabolas: Parabolas, params: Params) -> None:
        self._plain_bars = self._bars = np.zeros((len(self._path), 6, 4))
        self._bars[:, :3, :3] = self._spread.curvature(parabolas, self._whole)
        self._bars[:, :3, 3], self._bars[:, 3:5] = self._spread.centre, self._surprises(params)
        self._bars[:, 5, :3] = self._spread.gradient(parabolas.gradient)

    def _surprises(self, params: Params) -> Floats:
        """(n, 2, 4): each standardised return as linear in (the state, 1)."""
        assets, nudges = enumerate(self._density.space.moves.assets, 1), 1e-4 * self._units
        returns = np.nan_to_num([surprise(m, params[f"mu{i}"]) for i, m in assets])
        base, *nudged = (
            returns / self._dynamics.observed((self._path + nudge).T)[:2] for nudge in (0.0, *np.diag(nudges))
        )
        slopes = (nudged - base).T / nudges
        return np.concatenate([slopes, base.T[..., None] - slopes @ self._path[..., None]], axis=2)


def _roots(covariance: Floats) -> tuple[Floats, Floats]:
    return kernels.whiteners(np.ascontiguousarray(covariance.T))


def _with_unit_surprises(moves: PairMoves) -> PairMoves:
    """With these returns, the pull of a transition is that of one standard deviation."""
    first, second = (replace(own, close=0 * own.close + np.sqrt(own.length)) for own in moves.assets)
    return PairMoves(first, second, moves.together)


def _repeated(params: Params, times: int) -> Params:
    """Each chain's values so many times in a row."""
    return {name: np.repeat(value, times) if np.ndim(value) else value for name, value in params.items()}
