"""What deals with the volatility path for the chains: blocks, single sites, or the exact filter."""

import math
from abc import abstractmethod
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Mask, Params
from estimators.core.tables import INTERVAL
from estimators.filters.exact import exact_filter, refine, tolerance
from estimators.methods.estimates import Smoothed
from estimators.methods.one_asset.path_density import Approximation, PathDensity, log_sigma_of
from estimators.numerics.metropolis import Sampler, accept, accept_blocks
from estimators.numerics.quadrature import OutOfReach
from estimators.numerics.sampling import PATH_R_HAT, ThinnedPaths, scale_reduction, split

_BLOCK_ACCEPTANCE = 0.65  # longer blocks move further, and are refused more often
_SHORT_SHARE = 0.1  # of the sweeps, whose blocks are short
_MOST_SMOOTHERS = 100  # each costs a pass over the bars
_QUANTILES_PER_LAW = 12  # with 100 laws, 60 points lie beyond each end of the interval


class SmoothingSampler(Sampler):
    """A sampler that also gathers the smoothed volatility."""

    @abstractmethod
    def record(self, params: Params) -> None:
        """Count the chains' present state as a draw."""

    @abstractmethod
    def smoothed(self) -> Smoothed:
        """The volatility over the recorded draws."""


class PathRecord:
    """The volatility of one asset over the recorded sweeps."""

    def __init__(self) -> None:
        self._paths = ThinnedPaths()

    def add(self, log_sigma: Floats, persistent: Floats) -> None:
        """Both are (k, n), and logarithms."""
        means = np.array([np.exp(values).mean(axis=0) for values in (log_sigma, persistent)])
        self._paths.add(log_sigma, means)

    def smoothed(self) -> Smoothed:
        kept, means = self._paths.gathered()
        r_hats, found = scale_reduction(split(kept)), _smoothed(means, kept.reshape(-1, kept.shape[2]))
        return found.judged(float(r_hats.max()), f"the volatility of bar {r_hats.argmax() + 1:,}", PATH_R_HAT)


class PathSampler(SmoothingSampler):
    """A sampler whose chains hold a volatility path."""

    path: Floats

    def __init__(self, density: PathDensity) -> None:
        self.density, self._record = density, PathRecord()

    def record(self, params: Params) -> None:
        space = self.density.space
        offset = np.transpose(space.offset(space.moves[:, None], params))
        self._record.add(log_sigma_of(self.path) + offset, self.path[..., -1] + offset)

    def smoothed(self) -> Smoothed:
        return self._record.smoothed().with_refusals(self.density.undefined, "a bar's likelihood was NaN")


class BlockSampler(PathSampler):
    """The default: the path moves in blocks, and moves with the parameters.

    The path is non-centred: x = m(params) + C(params) z, where N(m, C C') approximates its law given the
    bars. Then z is nearly independent of the parameters, so a move of the parameters at fixed z, which shifts
    the whole path, is nearly one with the path integrated out.
    """

    moves = 2

    def __init__(self, density: PathDensity, params: Params) -> None:
        super().__init__(density)
        self.approximation, self.block_length = Approximation(density, params), 50.0

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        shape = (count, self.density.bars, self.density.factors)
        self._z, self.path, self._terms = rng.standard_normal(shape), np.empty(shape), np.empty(shape[:2])

    def retune(self, params: Params) -> None:
        self.approximation.refit(params)

    def attempt(self, params: Params) -> Floats:
        law = self.approximation.at(params)
        path = law.colour(self._z)
        self._latest = path, self.density.terms(path, params)
        return self._latest[1].sum(axis=1) + law.log_jacobian()

    def keep(self, accepted: Mask) -> None:
        self.path[accepted], self._terms[accepted] = (array[accepted] for array in self._latest)

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """Pin the path at evenly spaced knots, and propose afresh between them (Shephard and Pitt)."""
        # Now and then the blocks are short, to free a bar that the parabola fits badly.
        short = rng.random() < _SHORT_SHARE
        length = 2 + int(rng.uniform(0, 4 if short else 2 * self.block_length))
        knots = np.arange(rng.integers(length), self.density.bars, length)
        starts = np.append(0, knots[knots < self.density.bars - 1] + 1)
        law = self.approximation.at(params)
        between = law.given(self.path, knots)
        z = rng.standard_normal(self.path.shape)
        z[:, knots] = 0
        path = between.colour(z)
        terms = self.density.terms(path, params)
        squares = np.einsum("...f->...", z**2 - between.whiten(self.path) ** 2)
        accepted = accept_blocks(terms - self._terms + squares / 2, starts, rng)
        self.path = np.where(accepted[..., None], path, self.path)
        self._terms = np.where(accepted, terms, self._terms)
        self._z = law.whiten(self.path)
        if tuning and not short:
            longer = self.block_length * math.exp(0.2 * (accepted.mean() - _BLOCK_ACCEPTANCE))
            self.block_length = min(longer, 4.0 * self.density.bars)
        return self._terms.sum(axis=1) + law.log_jacobian()


class SingleSiteSampler(PathSampler):
    """That of Byun, Hyun and Sung: one bar's volatility at a time, and then the parameters given the path.

    The approximation only supplies the first path and the size of the random-walk steps.
    """

    is_non_centred = False

    def __init__(self, density: PathDensity, approximation: Approximation) -> None:
        super().__init__(density)
        self._approximation, self.moves = approximation, len(density.space.free)

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        law, factors = self._approximation.at(params), self.density.factors
        self.path = law.colour(rng.standard_normal((count, self.density.bars, factors)))
        self._step_sizes = 2.4 / math.sqrt(factors) * law.site_spreads(factors)
        self._observed = self.density.observed(log_sigma_of(self.path), params)
        self._terms = np.empty_like(self._observed)

    def attempt(self, params: Params) -> Floats:
        latent, observed = self.density.latent(self.path, params), self._observed
        if self.density.observed_by:
            observed = self.density.observed(np.broadcast_to(log_sigma_of(self.path), latent.shape), params)
        self._latest = observed, observed + latent
        return self._latest[1].sum(axis=1)

    def keep(self, accepted: Mask) -> None:
        self._observed[accepted], self._terms[accepted] = (array[accepted] for array in self._latest)

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """The even bars are independent given the odd ones, so each half steps at once."""
        for first in (0, 1):
            sites, path = np.s_[:, first::2], self.path.copy()
            path[sites] += self._step_sizes[sites] * rng.standard_normal(path[sites].shape)
            observed = self.density.observed(log_sigma_of(path), params)
            gains = observed + self.density.latent(path, params) - self._terms
            gains[:, :-1] += gains[:, 1:].copy()
            accepted = accept(gains[sites], rng)
            np.copyto(self.path[sites], path[sites], where=accepted[..., None])
            np.copyto(self._observed[sites], observed[sites], where=accepted)
            self._terms = self._observed + self.density.latent(self.path, params)
        return self._terms.sum(axis=1)


class MarginalSampler(SmoothingSampler):
    """The exact filter integrates the path out. It needs no random one, so it also serves GARCH."""

    def __init__(self, space: StateSpace) -> None:
        self.likelihood, self.level = exact_filter(space), 0
        self.out_of_reach = 0
        """How many points were refused because the filter failed there."""
        self._draws: list[dict[str, float]] = []
        self._within = tolerance(len(space))

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._logliks = np.empty(count)

    def retune(self, params: Params) -> None:
        """Take the coarsest level that the next one confirms."""
        finer, error = refine(self.likelihood, _floats_of(params, 0), self._within)
        self.level = max(finer - (error <= self._within), 0)

    def attempt(self, params: Params) -> Floats:
        count = max(map(np.size, params.values()))
        self._latest = np.array([self._loglik(_floats_of(params, row)) for row in range(count)])
        return self._latest

    def keep(self, accepted: Mask) -> None:
        self._logliks = np.where(accepted, self._latest, self._logliks)

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        return self._logliks.copy()

    def record(self, params: Params) -> None:
        self._draws += [_floats_of(params, row) for row in range(len(self._logliks))]

    def smoothed(self) -> Smoothed:
        chosen = _representatives(pd.DataFrame(self._draws), min(len(self._draws) // 8, _MOST_SMOOTHERS))
        mixed = _mixture_of(self.likelihood.paths(self._draws[i], self.level).volatility for i in chosen)
        return mixed.with_refusals(self.out_of_reach, "they were beyond the filter's reach")

    def _loglik(self, params: Params) -> float:
        try:
            return self.likelihood.loglik(params, self.level)
        except OutOfReach:
            self.out_of_reach += 1
            return -math.inf


def _floats_of(params: Params, row: int) -> dict[str, float]:
    """One chain's values."""
    return {name: float(value[row] if np.ndim(value) else value) for name, value in params.items()}


def _representatives(draws: pd.DataFrame, count: int) -> list[int]:
    """Rows chosen one by one so that their first two moments stay nearest to those of all (herding)."""
    scores = ((draws - draws.mean()) / draws.std()).loc[:, draws.nunique() > 1].to_numpy()
    features = np.hstack([scores, (scores**2 - 1) / 2])
    chosen: list[int] = []
    excess = np.zeros(features.shape[1])
    for _ in range(count):
        distances = ((features + excess) ** 2).sum(axis=1)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
        excess += features[chosen[-1]]
    return chosen


def _mixture_of(tables: Iterable[pd.DataFrame]) -> Smoothed:
    """The mixture of smoothers at many parameter draws. For the interval, each is taken as log-normal."""
    columns = ["smoothed", "persistent", "smoothed_lower", "smoothed_upper"]
    kept = np.array([table[columns].to_numpy().T for table in tables])
    lower, upper = np.log(kept[:, 2]), np.log(kept[:, 3])
    # Each law gets its own share of one fine set of quantiles.
    count = _QUANTILES_PER_LAW * len(kept)
    scores = ndtri((np.arange(count) + 0.5) / count).reshape(_QUANTILES_PER_LAW, -1, 1)
    log_sigma = (lower + upper) / 2 + scores * (upper - lower) / (2 * ndtri(INTERVAL[1]))
    return _smoothed(kept[:, :2].mean(axis=0), log_sigma.reshape(count, -1))


def _smoothed(means: Floats, log_sigma: Floats) -> Smoothed:
    return Smoothed.of(means, *np.exp(np.quantile(log_sigma, INTERVAL, axis=0).astype(float)))
