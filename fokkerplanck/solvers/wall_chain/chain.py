"""The wall chain: the transform of the density, as a sum over the orders in which the walls are touched."""

import math
from itertools import combinations

import numpy as np

from fokkerplanck.solvers.wall_chain.box import WALLS, Complexes, Floats
from fokkerplanck.solvers.wall_chain.contour import Contour
from fokkerplanck.solvers.wall_chain.corners import missing_transfer
from fokkerplanck.solvers.wall_chain.elements import Elements, Response


def transforms(elements: Elements, contour: Contour, opens: int, log_gain: float) -> Complexes:
    """e^log_gain times the transform (nodes, opens, closes). The first ``opens`` probes are the opens."""
    missing, gain = missing_transfer(elements), math.exp(log_gain / 2)

    def at(s: complex) -> Complexes:
        response = elements.response(s)
        for walls, term in missing.items():
            response.transfer[walls] += term  # and with it the opposite block, which is a view of this one
        sources = [gain * flux[:, :opens] for flux in response.poisson]
        sinks = [gain * flux[:, opens:] for flux in response.poisson]
        return _chain(response, elements.inverse_wall_mass, sources, sinks)

    return np.array([at(s) for s in contour.s])


def _chain(
    response: Response, inverse_mass: list[Floats], sources: list[Complexes], sinks: list[Complexes]
) -> Complexes:
    """Two walls from the open, two from the close, and one transfer to join the halves.

    By Hadamard's formula, moving a wall out adds a solution whose data there are twice the flux through it.
    """

    def data(wall: int, flux: Complexes) -> Complexes:
        return 2 * (inverse_mass[wall] @ flux.view(float)).view(complex)

    first = [data(wall, np.hstack([sources[wall], sinks[wall]])) for wall in WALLS]
    second = {(j, i): data(j, matrix @ first[i]) for (j, i), matrix in response.transfer.items()}
    opens, arriving, leaving = sources[0].shape[1], [], []
    for early in combinations(WALLS, 2):
        late = [wall for wall in WALLS if wall not in early]
        for wall, last in (late, late[::-1]):
            arriving.append(
                sum(response.transfer[wall, j] @ second[j, i][:, :opens] for j, i in (early, early[::-1]))
            )
            leaving.append(second[wall, last][:, opens:])
    return np.vstack(arriving).T @ np.vstack(leaving)
