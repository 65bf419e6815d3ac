"""The weak form of the Fokker-Planck operator on the unit interval or square.

With D the diffusion, L the widths and b_i = drift_i - 1/2 sum_j d_j D_ij,

    K(v, u) = sum_ij <d_i v, D_ij d_j u> / (2 L_i L_j) - sum_i <d_i v, b_i u> / L_i.

A reflecting wall is its natural boundary condition.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.expansions import jets
from fokkerplanck.solvers.expansions.axis import Axis
from fokkerplanck.solvers.problem.coefficients import require_positive_definite, sample, stretched
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Wall
from fokkerplanck.solvers.quadrature import Quadrature, smooth_pieces

Stiffness = list[tuple[jets.Jet, Array]]
"""K as a function of the walls: a sum of scalar jets times fixed matrices."""


class Term(NamedTuple):
    """<d_test v, coefficient d_trial u> over the widths of those axes. No trial axis means u itself."""

    test: int
    trial: int | None
    coefficient: Array
    """A number, or samples at the quadrature nodes."""


def weak_form(problem: Problem, axes: Sequence[Axis], with_drift: bool) -> list[Term]:
    if problem.has_constant_coefficients:
        diffusion, velocity = problem.diffusion, problem.drift * with_drift
    else:
        diffusion, velocity = _sampled(problem, axes)
    indices = range(problem.dimension)
    terms = [Term(i, j, diffusion[i, j] / 2) for i, j in itertools.product(indices, indices)]
    terms += [Term(i, None, -velocity[i]) for i in indices]
    return [term for term in terms if np.any(term.coefficient)]


def _sampled(problem: Problem, axes: Sequence[Axis]) -> tuple[Array, Array]:
    nodes = stretched(problem.domain, (axis.rule.nodes for axis in axes))
    diffusion, velocity = problem.diffusion_on(nodes), problem.drift_on(nodes)
    if callable(problem.diffusion):
        require_positive_definite(diffusion)
        for j, axis in enumerate(axes):
            velocity = velocity - axis.rule.differentiate(diffusion[:, j], 1 + j) / (2 * problem.widths[j])
    return diffusion, velocity


def assemble(terms: Sequence[Term], axes: Sequence[Axis], widths: Array, walls: Sequence[Wall]) -> Stiffness:
    inverse = [jets.inverse_width(walls, axis, width) for axis, width in enumerate(widths)]
    scaled = [(term, _over_widths(term, inverse)) for term in terms]
    if np.ndim(terms[0].coefficient) == 0:
        return list(_constant(scaled, axes))
    total: jets.Jet = {}
    for term, scale in scaled:
        weight = jets.product(scale, _moving_samples(term.coefficient, axes, widths, walls))
        total = jets.add(total, {mask: _integrate(term, axes, part) for mask, part in weight.items()})
    return [({mask: 1.0}, matrix) for mask, matrix in total.items()]


def collapse(stiffness: Stiffness) -> jets.Jet:
    """K as one jet of matrices."""
    return reduce(jets.add, (jets.product(scale, {0: matrix}) for scale, matrix in stiffness))


def _over_widths(term: Term, inverse: Sequence[jets.Jet]) -> jets.Jet:
    return inverse[term.test] if term.trial is None else jets.product(inverse[term.test], inverse[term.trial])


def _orders(term: Term, axis: int) -> tuple[int, int]:
    return int(term.test == axis), int(term.trial == axis)


def _constant(
    scaled: Sequence[tuple[Term, jets.Jet]], axes: Sequence[Axis]
) -> Iterator[tuple[jets.Jet, Array]]:
    for term, scale in scaled:
        if (term.test, term.trial) == (1, 0):
            continue  # the transpose of the term (0, 1), and added to it
        factors = [axis.matrix(*_orders(term, index)) for index, axis in enumerate(axes)]
        matrix = reduce(np.kron, [term.coefficient * factors[0], *factors[1:]])
        yield scale, matrix + matrix.T if (term.test, term.trial) == (0, 1) else matrix


def _integrate(term: Term, axes: Sequence[Axis], weight: Array) -> Array:
    if len(axes) == 1:
        return axes[0].matrix(*_orders(term, 0), weight)
    pairs = []
    for index, axis in enumerate(axes):
        test, trial = (axis.at_nodes[order] for order in _orders(term, index))
        pairs.append(np.einsum("n,ni,nj->ijn", axis.rule.weights, test, trial).reshape(axis.size**2, -1))
    first, second = (axis.size for axis in axes)
    blocks = (pairs[0] @ weight @ pairs[1].T).reshape(first, first, second, second)
    return blocks.transpose(0, 2, 1, 3).reshape(first * second, -1)


def _moving_samples(samples: Array, axes: Sequence[Axis], widths: Array, walls: Sequence[Wall]) -> jets.Jet:
    """A coefficient at the nodes, which lie at (1 - node) low + node high and so move with the walls."""
    jet = {0: samples}
    for index, axis in enumerate(axes):
        nodes = axis.rule.nodes.reshape(-1, *[1] * (len(axes) - 1 - index))
        position = jets.along_axis(walls, index, 0.0, (1 - nodes) / widths[index], nodes / widths[index])
        moved: jets.Jet = {}
        for mask, part in jet.items():
            derivatives = [axis.rule.differentiate(part, index, order) for order in range(len(position))]
            moved |= {mask | own: value for own, value in jets.compose(derivatives, position).items()}
        jet = moved
    return jet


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
