"""The interface that every method implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NoReturn

import numpy as np

from fokkerplanck.solvers.arrays import Array, Indices, Mask
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Wall


class UnsupportedError(ValueError):
    """The method cannot solve this problem or give this quantity. The message says why."""


@dataclass(frozen=True, eq=False)
class Query:
    """One quantity, wanted at ``n`` pairs of a time and a point. All of it has been checked."""

    quantity: Literal["density", "survival", "flux"]
    times: Array
    """Shape (n,), positive."""
    points: Array
    """Shape (n, dimension), in the closed domain. For survival and flux the shape is (n, 0)."""
    walls: tuple[Wall, ...] = ()
    """As (axis, side): for a density those to differentiate by, and for a flux the one absorbing wall."""

    @property
    def is_joint(self) -> bool:
        """Whether this is the derivative by every wall once: (-1)^dimension times the joint density."""
        return (
            self.quantity == "density" and len(set(self.walls)) == len(self.walls) == 2 * self.points.shape[1]
        )

    @cached_property
    def _distinct(self) -> list[tuple[Array, Indices]]:
        columns = [np.ascontiguousarray(column) for column in (self.times, *self.points.T)]
        # Grids repeat their coordinates in runs, and sorting only the start of each run is much quicker.
        values = [np.unique(column[np.append(True, column[1:] != column[:-1])]) for column in columns]
        return [(v, np.searchsorted(v, column)) for v, column in zip(values, columns, strict=True)]


def select(query: Query, rows: Mask | Indices) -> Query:
    """The same quantity at some rows: a mask, or increasing indices."""
    times = query.times[rows]
    return query if len(times) == len(query.times) else replace(query, times=times, points=query.points[rows])


def distinct(query: Query) -> list[tuple[Array, Indices]]:
    """For the times and then each axis: the distinct values in order, and which one each row has."""
    return query._distinct


Evaluator = Callable[[Query], Estimate]
"""Answers a query with arrays of shape (n,), or raises ``UnsupportedError``."""

Terms = tuple[int, ...]
"""A resolution for each axis."""


class Method(ABC):
    """A way to solve problems. Subclass it, and pass an instance to ``solve``."""

    name: str = "unnamed"
    """For messages and tables."""
    default_tolerance: float = 1e-8
    """For a call of ``solve`` that gives none."""
    _solves_extensions: bool = False
    """Whether it may be given a problem with `extensions`, which other methods would not notice."""

    @abstractmethod
    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        """Work at the resolution ``terms``, or if that is None at one that meets ``tolerance``."""

    def refuse(self, reason: str) -> NoReturn:
        """Raise ``UnsupportedError``. The reason goes on from the method's name: "needs a point start"."""
        raise UnsupportedError(f"method {self.name!r} {reason}")
