"""The paths of one sweep of the two-factor filter."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from estimators.inference.summaries import mean_and_interval, paths_from_table, score_returns, uniform_nodes
from estimators.inference.two_factor.sweep import PlaneSweep
from estimators.results.paths import VOLATILITY_COLUMNS, Paths

_NEGLIGIBLE = 1e-16


def paths_of(sweep: PlaneSweep) -> Paths:
    plane, bars = sweep.plane, sweep.model.bars
    pairs = plane.places.size
    to_sums = csr_array((np.ones(pairs), (np.arange(pairs), plane.places.ravel())))
    nodes, to_nodes = uniform_nodes(plane.log_sigmas, max(plane.spacings), plane.log_sigmas[0])
    table = np.empty((len(bars), len(VOLATILITY_COLUMNS) + 2))
    for block in sweep.backwards():
        predicted = block.predicted[:-1].reshape(-1, pairs) @ to_sums
        laws = (block.adjoint.log_density, predicted * block.density, predicted)
        table[block.rows] = np.column_stack(
            [
                *(column for masses in laws for column in mean_and_interval(masses @ to_nodes, nodes)),
                block.smoothed_h @ np.exp(plane.h),
                *score_returns(bars.moves[block.rows, None], predicted, plane.log_sigmas, sweep.params["mu"]),
            ]
        )
    weights = sweep.next_masses / sweep.next_masses.sum()
    of_h, of_g = np.nonzero(weights > _NEGLIGIBLE)
    state = {"h": plane.h[of_h], "g": plane.g[of_g], "weight": weights[of_h, of_g]}
    return paths_from_table(sweep.loglik, table, bars.index, pd.DataFrame(state))
