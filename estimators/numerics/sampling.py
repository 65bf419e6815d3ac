"""Run any chains until they have mixed, keep their draws in bounded memory, and judge them.

R-hat and the effective sizes, of draws of shape (chains, draws), follow Vehtari, Gelman, Simpson, Carpenter
and Buerkner, "Rank-normalization, folding, and localization".
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri
from scipy.stats import rankdata

from estimators.core.arrays import Floats
from estimators.core.checks import whole_number
from estimators.core.progress import track
from estimators.core.tables import INTERVAL

_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.01, 400  # as that paper advises
_COLUMNS = ["mean", "sd", "lower", "median", "upper", "mcse", "ess_bulk", "ess_tail", "r_hat"]
PATH_R_HAT = 1.2  # looser than for a parameter, being the largest of thousands
# Paths kept for quantiles: what 40 MB hold, but at least enough for a 5% point and for R-hat.
_MOST_VALUES, _FEWEST_PATHS, _FEWEST_PER_CHAIN, _MOST_PATHS = 10**7, 400, 100, 2000


class Sampling(Protocol):
    """Chains, and what they keep of their sweeps."""

    windows: tuple[float, ...]
    """The shares of the warm-up after which to `learn`."""

    def tune(self) -> None:
        """Sweep once, adapting the steps."""

    def learn(self, tuning: bool) -> None:
        """Fit the proposals to the sweeps so far: after a window of the warm-up, or before a round."""

    def draw(self) -> None:
        """Sweep once, and keep the state as a draw."""

    def table(self) -> pd.DataFrame:
        """The `posterior_table` of all that must mix."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How many sweeps to make."""

    warmup: int
    draws: int
    rounds: int
    """How often ``draws`` may be repeated while the chains have not mixed."""

    def overridden(self, draws: int | None, warmup: int | None) -> Self:
        """With the user's options. A number of draws is not exceeded."""
        plan = self if draws is None else replace(self, draws=whole_number("draws", draws, 8), rounds=1)
        return plan if warmup is None else replace(plan, warmup=whole_number("warmup", warmup, 0))

    @property
    def total(self) -> int | None:
        """All the sweeps, if that is known beforehand."""
        return self.warmup + self.draws if self.rounds == 1 else None


def run_until_mixed(chains: Sampling, plan: Plan, progress: bool) -> tuple[str, ...]:
    """Returns the `mixing_problems` that are left."""
    with track("Sampling, sweeps", plan.total, show=progress) as advance:
        for sweeps in np.diff([round(end * plan.warmup) for end in chains.windows], prepend=0):
            for _ in range(sweeps):
                chains.tune()
                advance(1)
            chains.learn(tuning=True)
        for _ in range(plan.rounds):
            chains.learn(tuning=False)  # a posterior that needs another round has a poor proposal
            for _ in range(plan.draws):
                chains.draw()
                advance(1)
            if not (problems := mixing_problems(chains.table())):
                break
    return problems


class ThinnedPaths:
    """Means over all sweeps, and evenly thinned paths for the quantiles, in bounded memory."""

    def __init__(self) -> None:
        self._kept: list[np.ndarray] = []
        self._sums, self._sweeps, self._thinning = np.zeros(()), 0, 1

    def add(self, paths: Floats, means: Floats) -> None:
        """One sweep's ``paths``, with a row for each chain, and its ``means`` over the chains."""
        self._sums = self._sums + means
        if self._sweeps % self._thinning == 0:
            self._kept.append(paths.astype(np.float32))
        self._sweeps += 1
        room = max(min(_MOST_VALUES // paths[0].size, _MOST_PATHS), _FEWEST_PATHS) // len(paths)
        if len(self._kept) > max(room, _FEWEST_PER_CHAIN):
            self._kept, self._thinning = self._kept[::2], 2 * self._thinning

    def gathered(self) -> tuple[Floats, Floats]:
        """The paths by chain and draw, and the means."""
        return np.stack(self._kept, axis=1), self._sums / self._sweeps


def draws_frame(draws: dict[str, Floats], shape: tuple[int, int]) -> pd.DataFrame:
    """Arrays of ``shape`` (chains, draws) as columns, indexed by chain and draw."""
    index = pd.MultiIndex.from_product([range(size) for size in shape], names=["chain", "draw"])
    return pd.DataFrame({name: values.ravel() for name, values in draws.items()}, index, dtype=float)


def posterior_table(draws: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of a `draws_frame`: its law, with a 90% interval, and how well it was sampled."""
    chains = len(draws.index.unique("chain"))
    rows = [_describe(draws[name].to_numpy().reshape(chains, -1)) for name in draws]
    return pd.DataFrame(rows, draws.columns, _COLUMNS, dtype=float)


def mixing_problems(table: pd.DataFrame) -> tuple[str, ...]:
    """What in a `posterior_table` says that the chains have not mixed. Empty if they have."""
    problems = []
    r_hats = table["r_hat"].fillna(math.inf)
    sizes = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    if (r_hats > _LARGEST_R_HAT).any():
        problems.append(f"R-hat is {r_hats.max():.3f} for {r_hats.idxmax()}, above {_LARGEST_R_HAT}")
    if (sizes < _FEWEST_EFFECTIVE).any():
        name, size = sizes.idxmin(), sizes.min()
        problems.append(f"{name} has {size:.0f} effective draws, fewer than {_FEWEST_EFFECTIVE}")
    if problems:
        problems[-1] += "; ask for more draws"
    return tuple(problems)


def _describe(draws: Floats) -> list[float]:
    lower, median, upper = np.quantile(draws, (INTERVAL[0], 0.5, INTERVAL[1]))
    halves = split(draws)
    ranked, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    tail = np.min([effective_size((halves <= end).astype(float)) for end in (lower, upper)])
    r_hat = np.max([scale_reduction(ranked), scale_reduction(folded)])
    law = [draws.mean(), draws.std(ddof=1), lower, median, upper]
    return [*law, standard_error(draws), effective_size(ranked), tail, r_hat]


def standard_error(draws: Floats) -> float:
    """The Monte Carlo error of the mean."""
    return float(draws.std(ddof=1) / np.sqrt(effective_size(split(draws))))


def split(draws: Floats) -> Floats:
    """Each chain as two, so that a trend shows as a disagreement."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    return ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def scale_reduction(draws: Floats) -> Floats:
    """Gelman and Rubin's ratio of the pooled sd to that within chains. Further axes are kept."""
    length = draws.shape[1]
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), draws.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # chains that never moved
        return np.sqrt((length - 1) / length + between / within)


def effective_size(draws: Floats) -> float:
    """By Geyer's initial monotone sequence, over at least two chains. NaN if the draws are all the same."""
    length = draws.shape[1]
    padded = next_fast_len(2 * length, real=True)
    power = np.abs(rfft(draws - draws.mean(axis=1, keepdims=True), padded)) ** 2
    covariance = irfft(power.mean(axis=0), padded)[:length] / length
    pooled = covariance[0] + draws.mean(axis=1).var(ddof=1)
    if not pooled > 0:
        return math.nan
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / pooled
    correlation[0] = 1
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = -1 + 2 * np.minimum.accumulate(pairs[:last]).sum() + max(correlation[2 * last], 0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
