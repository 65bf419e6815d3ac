"""A Gaussian law close to that of the path given the bars, at any parameter values.

It is `mcmc.approximation` for three states: parabolas for the bars, and a line for the leverage. It only
proposes, and the exact density decides.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.var_mcmc import kernels
from estimators.inference.var_mcmc.density import JointDensity
from estimators.inference.var_mcmc.parabolas import Responses, Spread
from estimators.models.dynamics import surprise
from estimators.models.pair_observation import PairMoves

_LONGEST_MOVE = 0.7
_MOST_REFITS = 30
_PATHS_FOR_SPREAD = 64


@dataclass(frozen=True)
class Gaussian:
    """k laws of the unknowns, (k, n, 2, 3), as maps from standard normals. See `kernels`."""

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


class Approximation:
    _bars: Floats
    """As `kernels.factorise` takes them. For the evidence, ``_plain_bars`` has the safer responses."""

    def __init__(self, density: JointDensity, params: Params) -> None:
        self._density, self._dynamics, moves = density, density.model.dynamics, density.model.moves
        traits = np.column_stack([moves.length, *(np.isnan(own.close) for own in moves.assets)])
        _, examples, self._kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self._examples, self._tiled = _with_unit_surprises(moves[examples]), dict[int, PairMoves]()
        self._whole = np.isfinite(sum(own.high - own.low for own in moves.assets))
        third = next(p.scale for p in density.model.parameters if p.name == "alpha_rho")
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
        for _ in range(_MOST_REFITS):
            self._fit_bars(params)
            law = self.at(params, 1)
            path, noisy = law.states(law.colour(normals))
            if not np.isfinite(noisy).all():
                raise InputError(
                    "the dynamics give no finite path; check the priors and any fixed parameters"
                )
            move, offsets = noisy[0] - self._spread.centre, (noisy[1:] - noisy[0]).transpose(1, 2, 0)
            sizes = np.abs(move / self._units).max(axis=1, keepdims=True)
            share = _LONGEST_MOVE / np.maximum(sizes, _LONGEST_MOVE)
            root = np.linalg.cholesky(offsets @ offsets.mT / _PATHS_FOR_SPREAD + doubt)
            root /= np.maximum(np.linalg.norm(root, axis=2) / self._units, 1)[..., None]
            self._path = self._path + share * (path[0] - self._path)
            self._spread = Spread(self._spread.centre + share * move, root)
            if np.quantile(sizes, 0.99) < 0.02 and sizes.max() < 0.1:
                break
        self._fit_bars(params)
        if self._density.observed_by:
            self._responses = found = Responses(self._density, self._spread, self._bars[:, :3, :3], params)
            self._bars, self._plain_bars = (
                np.concatenate([self._bars, np.pad(slopes, ((0, 0), (0, 0), (0, 1)))], axis=1)
                for slopes in (found.slopes, found.translations)
            )

    def at(
        self, params: Params, count: int, held: tuple[NDArray[np.bool_], Floats] | None = None
    ) -> Gaussian:
        """``held`` has the bars at which the state is known, and the unknowns from which to take it."""
        return self._factorised(self._bars, params, count, len(self._path), held)[0]

    def log_evidence(self, params: Params, count: int) -> Floats:
        """The log likelihood of the parabolas, up to a constant; -inf where the dynamics have no law."""
        return self._factorised(self._plain_bars, params, count, 1, None)[1]

    def _factorised(
        self, bars: Floats, params: Params, count: int, kept: int, held: Any
    ) -> tuple[Gaussian, Floats]:
        starts, rows = np.empty((count, 7, 3)), np.empty((count, kept, 2, 3, 7))
        level, first = self._dynamics.initial(params)
        starts[:, :3], starts[:, 6] = _roots(first)[1], level.T
        starts[:, 3:6] = _roots(self._dynamics.noise(params))[0]
        shifts, height = self._responses.at(params, count) if self._responses else (np.empty((count, 0)), 0.0)
        pinned, unknowns = held or (np.zeros(len(self._path), bool), np.empty((0, 0, 2, 3)))
        steps, path = self._steps(params, count), np.ascontiguousarray(unknowns[:, :, 1])
        evidence, volume = kernels.factorise(bars, shifts, self._kinds, starts, steps, pinned, path, rows)
        return Gaussian(rows, starts, np.fmax(volume, -np.inf)), np.fmax(evidence + height, -np.inf)

    def _steps(self, params: Params, count: int) -> Floats:
        """The dynamics of each chain over each kind of bar."""
        kinds = len(self._examples)
        if count not in self._tiled:
            self._tiled[count] = self._examples[np.tile(np.arange(kinds), count)]
        if kinds > 1:
            params = {
                name: np.repeat(value, kinds) if np.ndim(value) else value for name, value in params.items()
            }
        law = self._dynamics.transition(self._tiled[count], {**params, "mu1": 0.0, "mu2": 0.0})  # type: ignore[attr-defined]
        decay = law.decay if law.decay.ndim == 3 else np.eye(3)[..., None] * law.decay
        steps = np.empty((count * kinds, 7, 3))
        steps[:, :3], steps[:, 3:6], steps[:, 6] = (
            decay.transpose(2, 0, 1),
            _roots(law.covariance)[1],
            law.pull.T,
        )
        return steps.reshape(count, kinds, 7, 3)

    def _fit_bars(self, params: Params) -> None:
        values, self._bars = self._spread.values(self._density, params), np.zeros((len(self._path), 6, 4))
        self._bars[:, :3, :3], self._bars[:, :3, 3] = (
            self._spread.curvature(values, self._whole),
            self._spread.centre,
        )
        self._bars[:, 3:5], self._bars[:, 5, :3] = self._surprises(params), self._spread.slope(values)
        self._plain_bars = self._bars

    def _surprises(self, params: Params) -> Floats:
        """(n, 2, 4): each standardised return as linear in (the state, 1)."""
        assets, nudges = enumerate(self._density.model.moves.assets, 1), 1e-4 * self._units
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
