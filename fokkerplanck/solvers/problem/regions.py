"""A problem on another domain, or along one of its axes."""

import copy

import numpy as np

from fokkerplanck.solvers.interface.estimate import Array, Mask
from fokkerplanck.solvers.problem.statement import Problem


def inside(domain: Array, points: Array) -> Mask:
    """Which of the points, of shape (n, dimension), are in the closed domain."""
    return np.all([(low <= x) & (x <= high) for x, (low, high) in zip(points.T, domain, strict=True)], axis=0)


def with_walls_at(problem: Problem, domain: Array) -> Problem:
    """The same process on another domain. Unchecked: a difference stencil may step over the start."""
    moved = copy.copy(problem)
    moved.domain = domain
    return moved


def marginal(problem: Problem, axis: int) -> Problem:
    """One axis of a problem with constant coefficients and a point start, with its own two walls only."""
    own = slice(axis, axis + 1)
    line = with_walls_at(problem, problem.domain[own])
    line.start, line.drift, line.diffusion = (
        problem.start[own],
        problem.drift[own],
        problem.diffusion[own, own],
    )
    line.absorbing = problem.absorbing[own]
    return line
