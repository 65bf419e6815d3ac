"""What a pair's predicted states say of its returns: their covariance, the hedge ratio, and residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from estimators.components.moments import surprise
from estimators.components.pair_dynamics import SUFFIXES, Autoregressions, PairDynamics
from estimators.components.pair_space import SWITCHED_OFF, PairSpace
from estimators.core.arrays import Floats, Params
from estimators.core.tables import with_ends
from estimators.filters.pair_paths import interval_along, sobol_normals
from estimators.filters.pair_surrogates import Laws
from estimators.forecasting.evaluation import normal_scores
from estimators.numerics.quadrature import hermite_rule

_NODES, _WEIGHTS = hermite_rule(5)
_BARS_AT_ONCE = 512  # so that the points stay in the cache
_STILL = 1e-7  # the sd of what is known exactly; at 0 its law would have no density


@dataclass(frozen=True)
class PairOutlook:
    """All that any fit of two assets knows of each bar before it begins, and of the bar after the last."""

    space: PairSpace
    dynamics: PairDynamics
    params: Params
    predicted: Laws
    """Of each bar's state, with its white noise and its offsets."""
    next_state: pd.DataFrame

    @classmethod
    def constant(cls, space: PairSpace, params: Params, errors: Floats) -> Self:
        """For sigma1, sigma2 and rho that never move, and whose estimates have the covariance ``errors``."""
        sigma1, sigma2, rho = params["sigma1"], params["sigma2"], params["rho"]
        slopes = np.array([1 / sigma1, 1 / sigma2, 2 / (1 - rho**2)])
        mean = np.array([[np.log(sigma1), np.log(sigma2), 2 * np.arctanh(rho)]])
        law = Laws(mean, (errors * np.outer(slopes, slopes) + _STILL**2 * np.eye(3))[None])
        steps = {"alpha": mean[0], "phi": [1 - _STILL] * 3, "tau": [_STILL] * 3}
        still = {
            stem + end: float(x) for stem, row in steps.items() for end, x in zip(SUFFIXES, row, strict=True)
        }
        states = pd.DataFrame(law.at(sobol_normals())[:, 0].T)
        return cls(
            space,
            Autoregressions(),
            SWITCHED_OFF | still | dict(params),
            law.part(np.zeros(len(space), int)),
            states,
        )

    def next_law(self, offset: Floats) -> Laws:
        """As `predicted`, for the bar after the last, which has this ``offset``, (3,)."""
        states = self.next_state.to_numpy().T
        covariance = np.cov(states, bias=True) + self.dynamics.noise(self.params)[..., 0]
        return Laws((states.mean(axis=1) + offset)[None], covariance[None])

    def covariances(self, laws: Laws) -> Floats:
        """(bars, 2, 2): of the returns over a bar of length 1."""

        def moments(_: slice, sigma1: Floats, sigma2: Floats, rho: Floats) -> Floats:
            across = rho * sigma1 * sigma2
            return np.stack([sigma1**2, across, across, sigma2**2]) @ _WEIGHTS

        return self._by_bar(moments, laws, _NODES).reshape(-1, 2, 2)

    def hedge_ratios(self) -> pd.DataFrame:
        """The ratio that leaves the least variance, and an interval for the bar's own rho sigma1 / sigma2."""

        def ends(_: slice, sigma1: Floats, sigma2: Floats, rho: Floats) -> Floats:
            return interval_along(rho * sigma1 / sigma2)

        matrices = self.covariances(self.predicted)
        columns = [matrices[:, 0, 1] / matrices[:, 1, 1], self._by_bar(ends, self.predicted, sobol_normals())]
        return pd.DataFrame(np.column_stack(columns), self.space.index, with_ends("predicted"))

    def residuals(self) -> pd.DataFrame:
        """The normal scores of each return alone, and of the first given the second."""
        moves = self.space.moves
        first, second = (
            surprise(own, self.params[f"mu{i}"])[:, None] for i, own in enumerate(moves.assets, 1)
        )

        def probabilities(rows: slice, sigma1: Floats, sigma2: Floats, rho: Floats) -> Floats:
            x, y = first[rows] / sigma1, second[rows] / sigma2
            given = softmax(np.log(_WEIGHTS / sigma2) - y * y / 2, axis=1)
            hedged = np.sum(given * ndtr((x - rho * y) / np.sqrt((1 - rho) * (1 + rho))), axis=1)
            return np.stack(
                [ndtr(x) @ _WEIGHTS, ndtr(y) @ _WEIGHTS, np.where(moves.together[rows], hedged, np.nan)]
            )

        found = self._by_bar(probabilities, self.predicted, _NODES)
        return pd.DataFrame(found, self.space.index, ["asset1", "asset2", "hedged"]).apply(normal_scores)

    def _by_bar(
        self, summary: Callable[[slice, Floats, Floats, Floats], Floats], laws: Laws, nodes: Floats
    ) -> Floats:
        """(bars, k), from a ``summary`` (k, bars) of sigma1, sigma2 and rho at each law's ``nodes``."""
        pieces = (slice(start, start + _BARS_AT_ONCE) for start in range(0, len(laws.means), _BARS_AT_ONCE))
        return np.hstack(
            [summary(rows, *self.dynamics.observed(laws.part(rows).at(nodes))) for rows in pieces]
        ).T
