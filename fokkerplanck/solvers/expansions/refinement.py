"""The truncation error of an expansion, from the same expansion with fewer terms.

Two neighbouring resolutions can agree by chance, and under slow convergence they agree far better with
each other than with the truth. So four are compared, down to half the terms.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.expansions.corners import beside_a_wall, corner_order, unseen_share
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query, Terms, select
from fokkerplanck.solvers.interface.tolerance import misses, natural_size
from fokkerplanck.solvers.problem.statement import Problem

RUNG = 2**0.25
_RUNGS_DOWN = (0, 1, 2, 4)
_SAFETY = 2.0
_NOISE = 1e-10  # of the natural size: an error below it that has stopped falling is rounding
_FAST = 0.02  # the upper rungs agree this much better than the lowest only if convergence is exponential


class Expansion(Protocol):
    def __call__(self, terms: Terms, query: Query) -> Estimate:
        """The value at a resolution, and its rounding error."""

    def finest(self, terms: Terms) -> Array:
        """The shortest length that it resolves along each axis."""

    def blind(self, terms: Terms, fewer: Terms, query: Query) -> Mask:
        """The rows at which agreement between these resolutions proves nothing."""


def at_resolution(expansion: Expansion, problem: Problem, query: Query, terms: Terms) -> Estimate:
    ladder = [tuple(max(1, min(round(n / RUNG**down), n - down)) for n in terms) for down in _RUNGS_DOWN]
    if min(terms) < 4:  # too few to compare
        return Estimate(expansion(terms, query).value, np.full(len(query.times), np.inf))
    result = _compare([expansion(rung, query) for rung in ladder], expansion, problem, query, terms)
    result.error[expansion.blind(terms, ladder[2], query)] = np.inf
    return result


def refine(
    expansion: Expansion,
    problem: Problem,
    query: Query,
    tolerance: float,
    first: Sequence[int],
    fits: Callable[[Terms], bool],
) -> Estimate:
    """Climb from the rungs ``first`` until each value is accurate, drowns in rounding, or no more fits."""
    count = len(query.times)
    best, pending = Estimate(np.full(count, np.nan), np.full(count, np.inf)), np.arange(count)
    known: dict[int, Estimate] = {}
    top = 0
    while not fits(_terms_at(first, top)):
        top -= 1
    while len(pending):
        asked = select(query, pending)
        for rungs in (_RUNGS_DOWN[:-1], _RUNGS_DOWN):  # the lowest only sharpens the estimate, if need be
            for level in (top - down for down in rungs if top - down not in known):
                known[level] = expansion(_terms_at(first, level), asked)
            result = _compare(
                [known[top - down] for down in rungs], expansion, problem, asked, _terms_at(first, top)
            )
            if not (missed := misses(problem, asked, result, tolerance)).any():
                break
        blind = expansion.blind(_terms_at(first, top), _terms_at(first, top - 2), asked)
        result.error[blind] = np.inf
        missed |= blind
        if not missed.any() and len(pending) == count:
            return result
        noise = _NOISE * natural_size(problem, asked)
        drowned = result.error / 30 < np.minimum(known[top].error, np.abs(result.value) + noise)
        stalled = (result.error > best.error[pending] / 4) & (result.error < noise)
        best.value[pending], best.error[pending] = result.value, result.error
        going = missed & ~stalled & ~drowned
        pending = pending[going]
        known = {level: Estimate(e.value[going], e.error[going]) for level, e in known.items()}
        climb = next((up for up in (2, 1) if fits(_terms_at(first, top + up))), 0)
        if not climb:
            break
        top += climb
    return best


def rung_for(terms: float) -> int:
    return math.ceil(math.log(terms, RUNG))


def _terms_at(first: Sequence[int], level: int) -> Terms:
    return tuple(max(1, round(RUNG ** (rung + level))) for rung in first)


@np.errstate(over="ignore", invalid="ignore")
def _compare(
    ladder: Sequence[Estimate], expansion: Expansion, problem: Problem, query: Query, terms: Terms
) -> Estimate:
    """If the error is c / terms^order, the change since 1/f of the terms is (f^order - 1) times it."""
    top, order = ladder[0], corner_order(problem, query)
    changes = [np.abs(top.value - lower.value) for lower in ladder[1:]]
    near = np.maximum(changes[0], changes[1])
    growth = RUNG ** (_RUNGS_DOWN[len(changes)] * (order or 1.0)) - 1
    error = _SAFETY * np.maximum(near, changes[-1]) / growth
    if order is None:
        error = np.where(near < _FAST * changes[-1], _SAFETY * near, error)
    else:
        if order == 1:  # the bulk may have converged quickly, leaving only the corners' slow part
            error = np.where(near < _FAST * changes[-1], _SAFETY * near / (RUNG**2 - 1), error)
        finest = expansion.finest(terms)
        error[beside_a_wall(problem, query, finest)] *= _SAFETY
        unseen = unseen_share(problem, query, finest)
        error += unseen * np.where(np.isinf(unseen), 1, np.abs(top.value))
    return Estimate(top.value, np.where(np.isnan(error), np.inf, error + top.error))
