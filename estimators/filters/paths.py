"""What a filter says about one series of bars, and how masses on ln(sigma) become that."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from estimators.components.space import Law, StateSpace
from estimators.core.arrays import Floats, Indices, Params, Values
from estimators.core.tables import with_ends
from estimators.data import Moves
from estimators.numerics.quadrature import interval_of, uniform_nodes

VOLATILITY_COLUMNS = (*with_ends("smoothed", "filtered", "predicted"), "persistent")
_LARGEST_EXPONENT = 600  # beyond it a plain sum of densities may have lost its digits


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Paths:
    """The volatility path and the predictions of returns."""

    loglik: float
    volatility: pd.DataFrame
    """The open-to-close sigma per bar, by date: its mean given all bars (``smoothed``), given those up to
    this one (``filtered``) and given those before it (``predicted``), each with a 90% interval (``_lower``,
    ``_upper``). ``persistent`` is the smoothed exp(offsets + h), without the second factor."""
    predictive_logpdf: pd.Series
    """The log density of ln(close / open) given earlier bars only; NaN where the return is missing."""
    predictive_cdf: pd.Series
    """The same law's distribution function at the return. It is uniform if the model is right."""
    next_state: pd.DataFrame
    """The law of the state at the bar after the last: points ``h`` (and ``g``, for a second AR(1) factor)
    with a ``weight`` each."""


@dataclass(frozen=True)
class Marginals:
    """The laws of the state's ln(sigma) at n bars, as (n, M) masses on ``nodes``."""

    rows: slice | Indices
    nodes: Floats
    smoothed: Floats
    filtered: Floats
    predicted: Floats
    persistent: Floats
    """(n,): the smoothed exp(h)."""
    comb: tuple[float, float] | None = None
    """Where the masses form a comb, the distance between its teeth and the place of one."""
    centre: Values = 0.0
    """(n, 1): what to add to ``nodes`` and to h at each bar."""
    scores: tuple[Floats, Floats] | None = None
    """Each return's log density and distribution function, where ``predicted`` does not give them."""


def paths_of(
    space: StateSpace, params: Params, loglik: float, blocks: Iterable[Marginals], next_state: pd.DataFrame
) -> Paths:
    """Summarise blocks that cover all the bars, in any order."""
    table = np.empty((len(space), len(VOLATILITY_COLUMNS) + 2))
    for block in blocks:
        moves = space.recorded[block.rows, None]
        nodes, laws = block.nodes, [block.smoothed, block.filtered, block.predicted]
        if block.comb:
            nodes, onto_nodes = uniform_nodes(nodes, *block.comb)
            laws = [masses @ onto_nodes for masses in laws]
        columns = [column for masses in laws for column in mean_and_interval(masses, nodes)]
        centre = block.centre + space.offset(moves, params)
        table[block.rows, :-2] = np.exp(centre) * np.column_stack([*columns, block.persistent])
        table[block.rows, -2:] = np.column_stack(
            block.scores or score_returns(space, moves, block.predicted, block.nodes + centre, params)
        )
    return paths_from_table(loglik, table, space.index, next_state)


def paths_from_table(loglik: float, table: Floats, index: pd.Index, next_state: pd.DataFrame) -> Paths:
    """``table`` holds the volatility columns, then each return's predictive log density and distribution."""
    return Paths(
        loglik=loglik,
        volatility=pd.DataFrame(table[:, :-2], index, list(VOLATILITY_COLUMNS)),
        predictive_logpdf=pd.Series(table[:, -2], index, name="predictive_logpdf"),
        predictive_cdf=pd.Series(table[:, -1], index, name="predictive_cdf"),
        next_state=next_state,
    )


def mean_and_interval(masses: Floats, log_sigmas: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of sigma and the ends of its central interval, for (n, M) masses on uniform nodes."""
    mean = masses @ np.exp(log_sigmas) / (masses @ np.ones(len(log_sigmas)))
    lower, upper = np.exp(interval_of(masses, log_sigmas)) if len(log_sigmas) > 1 else (mean, mean)
    return mean, lower, upper


def score_returns(
    law: Law, moves: Moves, masses: Floats, log_sigmas: Floats, params: Params
) -> tuple[Floats, Floats]:
    """The log density and the distribution function at (n, 1) returns, under (n, M) masses on ln(sigma)."""
    held = np.flatnonzero(masses.any(axis=0))
    window = slice(held[0], held[-1] + 1) if len(held) else slice(None)
    masses, log_sigmas = masses[:, window], np.atleast_2d(log_sigmas)[:, window]
    returns = law.observation.return_law(moves, np.exp(log_sigmas), params)
    terms = returns.logpdf(moves.close)
    with np.errstate(
        divide="ignore", over="ignore", invalid="ignore"
    ):  # a mass may be 0, a return impossible
        logpdf = np.log(np.vecdot(masses, np.exp(terms)))
        if (lost := np.isfinite(moves.close).ravel() & ~(np.abs(logpdf) < _LARGEST_EXPONENT)).any():
            logpdf[lost] = logsumexp((terms + np.log(masses))[lost], axis=1)
    return logpdf, np.vecdot(masses, returns.cdf(moves.close)) / masses.sum(axis=1)
