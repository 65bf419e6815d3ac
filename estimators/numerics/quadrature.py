"""Normal laws on the nodes of the trapezoid rule and of Gauss-Hermite rules.

The integrands are smooth and fall off quickly, so the trapezoid rule converges geometrically: at a spacing
of one standard deviation its relative error on a Gaussian is 2 exp(-2 pi^2), or 5e-9.
"""

import math
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, roots_hermitenorm

from estimators.core.arrays import Floats, Values
from estimators.core.tables import INTERVAL
from fokkerplanck.compiled import kernel

_STENCIL = np.arange(-2, 4)  # six nodes, which keep five moments


class OutOfReach(ArithmeticError):
    """No grid of a workable size resolves the integrand at these parameter values."""


def normal_masses(z: Floats, spacing: float, sd: Values) -> Floats:
    """The masses of a normal law on uniform nodes, which lie ``z`` sds from its mean."""
    return np.exp(-0.5 * z**2) * (spacing / (sd * math.sqrt(2 * math.pi)))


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


def interval_of(masses: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """The quantiles at the ends of `INTERVAL`, for (n, M) masses on uniform nodes.

    They are interpolated on the normal scale, where a bell-shaped distribution function is nearly straight.
    """
    found = np.empty((3, len(INTERVAL), len(masses)))
    _crossings(np.ascontiguousarray(masses), np.array(INTERVAL), found)
    left, right = ndtri(found[1:].clip(1e-9, 1 - 1e-9))
    share = np.divide(ndtri(INTERVAL)[:, None] - left, right - left, out=0 * left, where=right > left)
    lower, upper = nodes[0] + (found[0] + 0.5 + share.clip(0, 1)) * (nodes[1] - nodes[0])
    return lower, upper


@kernel
def _crossings(masses: Floats, levels: Floats, found: Floats) -> None:
    """By level and row: the last edge between nodes below it, and the distribution there and at the next."""
    for t in range(len(masses)):
        total = 0.0
        for m in range(masses.shape[1]):
            total += masses[t, m]
        edge, below = 0, masses[t, 0]
        for i in range(len(levels)):
            while True:  # each value has the midpoint rule's leading correction
                here, after = masses[t, edge + 1], masses[t, min(edge + 2, masses.shape[1] - 1)]
                right = below + here + (after - here) / 24
                if right >= levels[i] * total or edge + 3 >= masses.shape[1]:
                    break
                edge, below = edge + 1, below + here
            left = below + (here - masses[t, edge]) / 24
            found[0, i, t], found[1, i, t], found[2, i, t] = edge, left / total, right / total


def hermite_rule(order: int, reach: float = math.inf, dimensions: int = 3) -> tuple[Floats, Floats]:
    """Nodes (dimensions, n) and weights for the standard normal law: the product rule's, within ``reach``."""
    points, masses = roots_hermitenorm(order)
    nodes = np.array(list(product(points, repeat=dimensions))).T
    weights = np.prod(list(product(masses / masses.sum(), repeat=dimensions)), axis=1)
    near = np.sum(nodes**2, axis=0) < reach**2
    return np.ascontiguousarray(nodes[:, near]), weights[near]
