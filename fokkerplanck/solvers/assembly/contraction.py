"""Sums of an expansion at many pairs of a point and a time."""

from collections.abc import Sequence

import numpy as np

from fokkerplanck.solvers.interface.estimate import Array, Indices

_WASTE = 16  # a whole table by matrix products is quicker, unless it is this much larger than what is wanted


def contract(values: Sequence[Array], indices: Sequence[Indices], state: Array, column: Indices) -> Array:
    """For each n: the state's ``column[n]`` summed against row ``indices[axis][n]`` of each axis's values."""
    if len(values) == 1:
        if len(values[0]) * state.shape[1] <= _WASTE * len(column):
            return (values[0] @ state)[indices[0], column]
        return np.einsum("nk,nk->n", values[0][indices[0]], state.T[column])
    if state.shape[1] * len(values[0]) * len(values[1]) <= _WASTE * len(column):
        tables = values[0] @ state.T.reshape(state.shape[1], values[0].shape[1], -1) @ values[1].T
        return tables.take((column * len(values[0]) + indices[0]) * len(values[1]) + indices[1])
    result, order = np.empty(len(column)), np.argsort(column, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(column[order])) + 1):
        table = state[:, column[rows[0]]].reshape(values[0].shape[1], -1)
        result[rows] = np.einsum("nk,nk->n", values[0][indices[0][rows]] @ table, values[1][indices[1][rows]])
    return result
