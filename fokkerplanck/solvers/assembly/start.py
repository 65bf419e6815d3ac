"""The coefficients at time zero."""

from collections.abc import Sequence

import numpy as np

from fokkerplanck.solvers.assembly.axis import Axis
from fokkerplanck.solvers.assembly.quadrature import Quadrature, smooth_pieces
from fokkerplanck.solvers.derivatives import jets
from fokkerplanck.solvers.interface.estimate import Array
from fokkerplanck.solvers.problem.coefficients import sample, stretched
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Wall


def project_start(problem: Problem, axes: Sequence[Axis], tilt: Array, walls: Sequence[Wall]) -> jets.Jet:
    """The integral of each basis function against the start, times exp(-tilt . (x - centre))."""
    positions, masses = _point_masses(problem, axes)
    jet = {0: masses}
    for index, (axis, x, bounds) in enumerate(zip(axes, positions, problem.domain, strict=True)):
        factor = np.exp(-tilt[index] * (x - bounds.mean()))[:, None]
        tabulated = masses.ndim == 2 and not (problem.has_point_start or walls)
        values = {0: axis.fine_rule[1]} if tabulated else axis.moving_values(x, bounds, walls, index)
        values = jets.product(values, {0: factor})
        jet = jets.product(jet, values, lambda rest, columns: rest.T @ columns)
    return {mask: part.ravel() for mask, part in jet.items()}


def _point_masses(problem: Problem, axes: Sequence[Axis]) -> tuple[list[Array], Array]:
    """Coordinates along each axis, and the probability at each point of their grid."""
    if problem.has_point_start:
        return list(problem.start[:, None]), np.ones((1,) * problem.dimension)
    if problem.dimension == 1:
        rules = [_rule_around_jumps(problem, axes[0])]
    else:  # the nodes vary with the terms, so that error estimates see the quadrature's error too
        rules = [axis.fine_rule[0] for axis in axes]
    positions = stretched(problem.domain, (rule.nodes for rule in rules))
    weights = rules[0].weights if len(rules) == 1 else np.outer(rules[0].weights, rules[1].weights)
    masses = sample(problem.start, "start", 0, positions) * weights * problem.widths.prod()
    if not masses.any():
        raise ValueError("the start density is zero at every node; if it is very narrow, start from a point")
    return positions, masses


def _rule_around_jumps(problem: Problem, axis: Axis) -> Quadrature:
    pieces = smooth_pieces(lambda x: sample(problem.start, "start", 0, stretched(problem.domain, [x])))
    return Quadrature(np.union1d(pieces, axis.basis.breakpoints(axis.terms)), 24 + axis.terms // 2)
