"""Survival and flux at thousands of times: interpolate where that is as good as solving.

Both are analytic for t > 0, so over one doubling of time a few Chebyshev nodes usually pin them down.
"""

import numpy as np
from numpy.polynomial import chebyshev

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Query, select
from fokkerplanck.solvers.interface.tolerance import misses
from fokkerplanck.solvers.problem.statement import Problem

_MANY = 400
_NODES = chebyshev.chebpts1(22)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ROUNDING = 1e-13


def through_time_nodes(problem: Problem, tolerance: float, evaluate: Evaluator, query: Query) -> Estimate:
    if query.quantity == "density" or len(query.times) < _MANY:
        return evaluate(query)
    fraction, exponent = np.frexp(query.times)
    octaves, octave, counts = np.unique(exponent, return_inverse=True, return_counts=True)
    crowded = counts > 2 * len(_NODES)
    nodes = np.ldexp((_NODES + 3) / 4, octaves[crowded, None])
    sparse, value, error = ~crowded[octave], *np.empty((2, len(octave)))
    first = evaluate(_at_times(query, np.append(nodes, query.times[sparse])))
    value[sparse], error[sparse] = first.value[nodes.size :], first.error[nodes.size :]

    values, errors = (array[: nodes.size].reshape(nodes.shape) for array in (first.value, first.error))
    series = values @ _TO_SERIES.T
    omitted = np.abs(series[:, -3:]).sum(axis=1)
    # Judged against the octave's best node, so that a value that decays through it keeps its digits.
    resolved = omitted <= (errors + _ROUNDING * np.abs(values)).min(axis=1)
    rows, slot = np.flatnonzero(~sparse), (np.cumsum(crowded) - 1)[octave[~sparse]]
    if len(rows):
        value[rows] = chebyshev.chebval(4 * fraction[rows] - 3, series.T[:, slot], tensor=False)
        error[rows] = np.interp(query.times[rows], nodes.ravel(), errors.ravel()) + omitted[slot]
    missed = misses(problem, query, Estimate(value, error), tolerance)
    if len(rough := rows[~resolved[slot] | missed[rows]]):
        direct = evaluate(select(query, rough))
        value[rough], error[rough] = direct.value, direct.error
    return Estimate(value, error)


def _at_times(query: Query, times: Array) -> Query:
    return Query(query.quantity, times, np.empty((len(times), 0)), query.walls)
