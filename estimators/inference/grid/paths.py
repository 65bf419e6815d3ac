"""The paths of one sweep of the grid filter."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.data import Bars
from estimators.inference.grid.sweep import Sweep
from estimators.inference.summaries import mean_and_interval, paths_from_table, score_returns, uniform_nodes
from estimators.results.paths import VOLATILITY_COLUMNS, Paths


def paths_of(sweep: Sweep, bars: Bars) -> Paths:
    """Walk back over a sweep, and summarise each bar's predicted, filtered and smoothed volatility."""
    lattice = sweep.lattice
    nodes, onto_nodes = lattice.log_sigmas, None
    if 0 < sweep.params["omega"] < 0.6 * lattice.spacing:  # such narrow noise leaves a comb on ln(sigma)
        nodes, onto_nodes = uniform_nodes(nodes, lattice.spacing, lattice.states[0])

    def summarise(masses: Floats) -> tuple[Floats, Floats, Floats]:
        return mean_and_interval(masses if onto_nodes is None else masses @ onto_nodes, nodes)

    table = np.empty((len(bars), len(VOLATILITY_COLUMNS) + 2))
    for block, adjoint in sweep.backwards():
        predicted = lattice.spread(block.predicted[:-1])
        smoothed = block.density * lattice.spread(adjoint.likelihood)
        table[block.rows] = np.column_stack(
            [
                *summarise(smoothed),
                *summarise(predicted * block.density),
                *summarise(predicted),
                (adjoint.likelihood * block.likelihood) @ np.exp(lattice.states),
                *score_returns(
                    bars.moves[block.rows, None], predicted, lattice.log_sigmas, sweep.params["mu"]
                ),
            ]
        )
    next_state = pd.DataFrame({"h": lattice.states, "weight": sweep.next_masses / sweep.next_masses.sum()})
    return paths_from_table(sweep.loglik, table, bars.index, next_state)
