"""From masses on a grid to the columns that a user reads."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from estimators.arrays import Floats
from estimators.data import Bars, Moves
from estimators.inference.grid.sweep import Sweep
from estimators.inference.quadrature import paths_from_table
from estimators.models.observations import return_logpdf
from estimators.results.paths import INTERVAL, VOLATILITY_COLUMNS, Paths


def paths_of(sweep: Sweep, bars: Bars) -> Paths:
    """Walk back over a sweep, and summarise each bar's predicted, filtered and smoothed volatility."""
    lattice = sweep.lattice
    # Noise much narrower than the states' spacing leaves a comb on ln(sigma), whose quantiles are steps.
    combed = 0 < sweep.params["omega"] < 0.6 * lattice.spacing
    onto_states = _moment_keeping_bins(lattice.log_sigmas, lattice.states) if combed else None

    def summarise(masses: Floats) -> tuple[Floats, Floats, Floats]:
        if onto_states is None:
            return mean_and_interval(masses, lattice.log_sigmas)
        mean = masses @ np.exp(lattice.log_sigmas) / masses.sum(axis=1)
        return mean, *mean_and_interval(masses @ onto_states, lattice.states)[1:]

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


def _moment_keeping_bins(points: Floats, nodes: Floats) -> Floats:
    """The matrix that shares each point's mass among its three nearest nodes, keeping mean and variance."""
    position = (np.clip(points, nodes[0], nodes[-1]) - nodes[0]) / (nodes[1] - nodes[0])
    nearest = np.clip(np.rint(position).astype(int), 1, len(nodes) - 2)
    x, shares = position - nearest, np.zeros((len(points), len(nodes)))
    for side, share in ((-1, x * (x - 1) / 2), (0, 1 - x**2), (1, x * (x + 1) / 2)):
        shares[np.arange(len(points)), nearest + side] = share
    return shares


def mean_and_interval(masses: Floats, log_sigmas: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of sigma and the ends of its central interval, for (n, M) masses on uniform nodes."""
    masses = masses / masses.sum(axis=1, keepdims=True)
    # The distribution function between the nodes, with the midpoint rule's leading correction.
    below = np.cumsum(masses, axis=1)[:, :-1] + np.diff(masses, axis=1) / 24
    edges = (log_sigmas[1:] + log_sigmas[:-1]) / 2
    lower, upper = (np.exp(_quantile(below, edges, level)) for level in INTERVAL)
    return masses @ np.exp(log_sigmas), lower, upper


def _quantile(below: Floats, edges: Floats, level: float) -> Floats:
    """Interpolate on the normal scale, where a bell-shaped distribution function is nearly straight."""
    after = np.clip((below < level).sum(axis=1), 1, len(edges) - 1)
    rows = np.arange(len(below))
    left, right = (ndtri(np.clip(below[rows, column], 1e-9, 1 - 1e-9)) for column in (after - 1, after))
    share = np.divide(ndtri(level) - left, right - left, out=np.zeros(len(rows)), where=right > left)
    return edges[after - 1] + np.clip(share, 0, 1) * (edges[1] - edges[0])


def score_returns(moves: Moves, masses: Floats, log_sigmas: Floats, mu: float) -> tuple[Floats, Floats]:
    """The log density and the distribution function at (n, 1) returns, of normals mixed by (n, M) masses."""
    sigma = np.exp(log_sigmas)
    with np.errstate(divide="ignore"):
        terms = return_logpdf(moves, sigma, mu) + np.log(masses)
    peak = terms.max(axis=1, keepdims=True)
    z = (moves.close - mu * moves.length) / np.sqrt(moves.length) / sigma
    return peak[:, 0] + np.log(np.exp(terms - peak).sum(axis=1)), (masses * ndtr(z)).sum(axis=1) / masses.sum(
        axis=1
    )
