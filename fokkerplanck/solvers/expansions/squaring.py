"""exp(-t K) c for any K, by repeated squaring.

No eigenvectors are involved, so a strong drift, which makes them nearly parallel, does no harm.
"""

import math
import operator
from collections.abc import Iterator

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.expansions import jets

_REACH = 0.53  # the norm of K times the first step
_TAYLOR_TERMS = 14  # enough for double precision at that reach; each wall derivative needs one more


def evolve_by_squaring(stiffness: jets.Jet, start: jets.Jet, times: Array) -> jets.Jet:
    """The state at each time, as columns. Each binary digit of time / step applies one squared matrix."""
    norm = np.abs(stiffness[0]).sum(axis=0).max()
    step = _REACH / max(norm, 1 / times.max())
    scaled = {mask: -step * part for mask, part in stiffness.items()}
    orders = _TAYLOR_TERMS + max(stiffness).bit_length()
    steps, fraction = np.divmod(times / step, 1.0)
    state = _within_one_step(scaled, start, fraction, orders)
    levels = math.frexp(steps.max())[1]
    halved = np.floor(steps / 2.0 ** np.arange(levels + 1)[:, None])
    digits = halved[:-1] != 2 * halved[1:]
    for digit, (matrix, less_identity) in zip(digits, _squares(scaled, orders), strict=False):
        if len(chosen := digit.nonzero()[0]):
            before = {mask: part.take(chosen, axis=0) for mask, part in state.items()}
            for mask, part in jets.product(matrix, before, _apply).items():
                if less_identity:
                    part += before[mask]
                state[mask][chosen] = part
    return {mask: part.T for mask, part in state.items()}


def _apply(matrix: Array, rows: Array) -> Array:
    return rows @ matrix.T


def _within_one_step(scaled: jets.Jet, start: jets.Jet, fraction: Array, orders: int) -> jets.Jet:
    """Taylor's series, with a row for each time."""
    every_mask = range(2 ** max(max(scaled), max(start)).bit_length())
    powers = [{mask: start.get(mask, 0 * start[0]) for mask in every_mask}]
    for _ in range(orders):
        powers.append(jets.product(scaled, powers[-1], operator.matmul))
    weights = np.vander(fraction, orders + 1, increasing=True) / [
        math.factorial(n) for n in range(orders + 1)
    ]
    return {mask: weights @ np.array([power[mask] for power in powers]) for mask in every_mask}


def _squares(scaled: jets.Jet, orders: int) -> Iterator[tuple[jets.Jet, bool]]:
    """exp(2^j scaled) for j = 0, 1, ..., and whether the identity has been left out of it.

    Leaving it out keeps the digits of slow modes, which barely change in a step. Once every mode has
    decayed it is put back, to keep the digits of a small solution.
    """
    identity = np.eye(len(scaled[0]))
    matrix = _expm1(scaled, orders)
    while matrix[0].trace() > 0.5 - len(identity):
        yield matrix, True
        matrix = jets.add(jets.product(matrix, matrix, operator.matmul), matrix, 2.0)
    matrix = jets.add(matrix, {0: identity})
    while True:
        yield matrix, False
        matrix = jets.product(matrix, matrix, operator.matmul)


def _expm1(scaled: jets.Jet, orders: int) -> jets.Jet:
    """Taylor's series four terms at a time (Paterson and Stockmeyer), which halves the matrix products."""
    powers = [scaled]
    for _ in range(3):
        powers.append(jets.product(scaled, powers[-1], operator.matmul))
    zero = np.zeros_like(scaled[0])
    stacked = {mask: np.stack([power.get(mask, zero) for power in powers], axis=-1) for mask in powers[-1]}
    total: jets.Jet = {}
    for first in reversed(range(1, orders + 1, 4)):
        weights = np.array([1 / math.factorial(first + n) for n in range(4)])
        block = {
            mask: (part.reshape(-1, 4) @ weights).reshape(part.shape[:2]) for mask, part in stacked.items()
        }
        total = jets.add(block, jets.product(powers[-1], total, operator.matmul))
    return total
