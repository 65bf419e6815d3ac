"""The smoothed volatility, with the uncertainty of the parameters in it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.core.arrays import Floats
from estimators.inference.mcmc.diagnostics import scale_reduction, split
from estimators.inference.mcmc.path_density import log_sigma_of
from estimators.results.paths import INTERVAL

_MOST_PATHS = 2000
_FEWEST_PATHS = 400
_FEWEST_PER_CHAIN = 100
_MOST_VALUES = 10**7
_QUANTILES_PER_LAW = 12
PATH_R_HAT = 1.2  # looser than for a parameter, being the largest of thousands


@dataclass(frozen=True)
class Smoothed:
    """Columns for ``fit.volatility``, and what to know about them."""

    columns: dict[str, Floats]
    diagnostics: dict[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


class ThinnedPaths:
    """Means over all sweeps, and evenly thinned paths for the quantiles, in bounded memory."""

    def __init__(self) -> None:
        self._kept: list[np.ndarray] = []
        self._sums, self._sweeps, self._stride = np.zeros(()), 0, 1

    def add(self, paths: Floats, means: Floats) -> None:
        """One sweep's ``paths``, with a row for each chain, and its ``means`` over the chains."""
        self._sums = self._sums + means
        if self._sweeps % self._stride == 0:
            self._kept.append(paths.astype(np.float32))
        self._sweeps += 1
        room = max(min(_MOST_VALUES // paths[0].size, _MOST_PATHS), _FEWEST_PATHS) // len(paths)
        if len(self._kept) > max(room, _FEWEST_PER_CHAIN):
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def gathered(self) -> tuple[Floats, Floats]:
        """The paths by chain and draw, and the means."""
        return np.stack(self._kept, axis=1), self._sums / self._sweeps


class PathRecord:
    """The volatility of one asset over the recorded sweeps."""

    def __init__(self) -> None:
        self._paths = ThinnedPaths()

    def add(self, path: Floats) -> None:
        log_sigma = log_sigma_of(path)
        self._paths.add(
            log_sigma, np.array([np.exp(values).mean(axis=0) for values in (log_sigma, path[..., -1])])
        )

    def smoothed(self) -> Smoothed:
        kept, means = self._paths.gathered()
        r_hats = scale_reduction(split(kept))
        worst, bar = float(r_hats.max()), int(r_hats.argmax()) + 1
        problem = f"R-hat is {worst:.2f} for the volatility of bar {bar:,}, above {PATH_R_HAT}"
        columns = _columns(means, kept.reshape(-1, kept.shape[2]))
        return Smoothed(columns, {"largest_path_r_hat": worst}, (problem,) * (not worst <= PATH_R_HAT))


def mixture_of(tables: Iterable[pd.DataFrame]) -> Smoothed:
    """The mixture of smoothers at many parameter draws. For the interval, each is taken as log-normal."""
    kept = np.array(
        [t[["smoothed", "persistent", "smoothed_lower", "smoothed_upper"]].to_numpy().T for t in tables]
    )
    lower, upper = np.log(kept[:, 2]), np.log(kept[:, 3])
    # Each law gets its own share of one fine set of quantiles.
    count = _QUANTILES_PER_LAW * len(kept)
    scores = ndtri((np.arange(count) + 0.5) / count).reshape(_QUANTILES_PER_LAW, -1, 1)
    log_sigma = (lower + upper) / 2 + scores * (upper - lower) / (2 * ndtri(INTERVAL[1]))
    return Smoothed(_columns(kept[:, :2].mean(axis=0), log_sigma.reshape(count, -1)))


def _columns(means: Floats, log_sigma: Floats) -> dict[str, Floats]:
    lower, upper = np.exp(np.quantile(log_sigma, INTERVAL, axis=0).astype(float))
    return {"smoothed": means[0], "smoothed_lower": lower, "smoothed_upper": upper, "persistent": means[1]}
