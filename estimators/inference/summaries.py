"""From masses on values of ln(sigma) to the columns that a user reads."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from estimators.core.arrays import Floats
from estimators.data import Moves
from estimators.models.dynamics import surprise
from estimators.models.observations import return_logpdf
from estimators.results.paths import INTERVAL, VOLATILITY_COLUMNS, Paths

_STENCIL = np.arange(-2, 4)


def paths_from_table(loglik: float, table: Floats, index: pd.Index, next_state: pd.DataFrame) -> Paths:
    """``table`` holds the volatility columns, then each return's predictive log density and distribution."""
    return Paths(
        loglik=loglik,
        volatility=pd.DataFrame(table[:, :-2], index, list(VOLATILITY_COLUMNS)),
        predictive_logpdf=pd.Series(table[:, -2], index, name="predictive_logpdf"),
        predictive_cdf=pd.Series(table[:, -1], index, name="predictive_cdf"),
        next_state=next_state,
    )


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
    z = surprise(moves, mu) / sigma
    cdf = (masses * ndtr(z)).sum(axis=1) / masses.sum(axis=1)
    return peak[:, 0] + np.log(np.exp(terms - peak).sum(axis=1)), cdf
