"""From masses on a grid to the columns that a user reads."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from estimators.arrays import Floats
from estimators.data import Bars, Moves
from estimators.inference.grid.sweep import Sweep
from estimators.inference.quadrature import paths_from_table
from estimators.models.observations import return_logpdf
from estimators.results.paths import INTERVAL, VOLATILITY_COLUMNS, Paths

_STENCIL = np.arange(-2, 4)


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


def uniform_nodes(points: Floats, step: float, anchor: float) -> tuple[Floats, csr_array]:
    """Nodes at whole steps from ``anchor``, and a map of masses onto them that keeps five moments.

    Masses that form a comb have steps for quantiles; on nodes as wide as the comb's teeth they are smooth.
    """
    cells, within = np.divmod((points - anchor) / step, 1)
    shares = np.vander(within, len(_STENCIL)) @ np.linalg.inv(np.vander(_STENCIL))
    targets = cells.astype(int)[:, None] + _STENCIL
    sources = np.repeat(np.arange(len(points)), len(_STENCIL))
    nodes = anchor + step * np.arange(targets.min(), targets.max() + 1)
    return nodes, csr_array((shares.ravel(), (sources, targets.ravel() - targets.min())))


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
    cdf = (masses * ndtr(z)).sum(axis=1) / masses.sum(axis=1)
    return peak[:, 0] + np.log(np.exp(terms - peak).sum(axis=1)), cdf
