"""The wall chain: the transform of the density, as a sum over the orders in which the walls are touched."""

import math
from itertools import combinations

import numpy as np

from fokkerplanck.solvers.wall_chain.box import WALLS, Complexes, Floats
from fokkerplanck.solvers.wall_chain.corners import close_corners
from fokkerplanck.solvers.wall_chain.elements import Elements

_BATCH_ENTRIES = 2**21  # nodes share their bookkeeping, until their matrices of the walls grow this large


def transforms(elements: Elements, nodes: Complexes, opens: int, log_gain: float) -> Complexes:
    """e^log_gain times the transform (nodes, opens, closes) at s = ``nodes``. The opens lead the probes."""
    (inverse_mass, missing), gain = close_corners(elements), math.exp(log_gain / 2)

    def at(some: Complexes) -> Complexes:
        response = elements.response(some)
        for walls, term in missing.items():
            response.transfer[walls] += term  # and with it the opposite block, which is a view of this one
        ends = [gain * flux for flux in response.poisson]
        return _chain(response.transfer, inverse_mass, ends, opens)

    entries = len(nodes) * sum(map(len, inverse_mass)) ** 2
    batches = min(len(nodes), math.ceil(entries / _BATCH_ENTRIES))
    return np.concatenate([at(some) for some in np.array_split(nodes, batches)])


def _chain(
    transfer: dict[tuple[int, int], Complexes], inverse_mass: list[Floats], ends: list[Complexes], opens: int
) -> Complexes:
    """Two walls from the open, two from the close, and one transfer to join the halves.

    By Hadamard's formula, moving a wall out adds a solution whose data there are twice the flux through it.
    """

    def data(wall: int, flux: Complexes) -> Complexes:
        return 2 * (inverse_mass[wall] @ np.ascontiguousarray(flux).view(float)).view(complex)

    first = [data(wall, ends[wall]) for wall in WALLS]
    second = {(j, i): data(j, matrix @ first[i]) for (j, i), matrix in transfer.items()}
    arriving, leaving = [], []
    for early in combinations(WALLS, 2):
        late = [wall for wall in WALLS if wall not in early]
        for wall, last in (late, late[::-1]):
            arriving.append(
                sum(transfer[wall, j] @ second[j, i][..., :opens] for j, i in (early, early[::-1]))
            )
            leaving.append(second[wall, last][..., opens:])
    return np.concatenate(arriving, axis=1).swapaxes(1, 2) @ np.concatenate(leaving, axis=1)
