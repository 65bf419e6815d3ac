"""The interface that every method implements."""

from __future__ import annotations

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
    """The method cannot solve this problem or give this quantity. This is a ``ValueError`` that says why.

    Examples
    --------
    >>> from fokkerplanck.solvers import UnsupportedError
    >>> try:
    ...     fp.solve(fp.Problem((-1, 1), start=0, killing=0.1), "sine")
    ... except UnsupportedError as error:
    ...     print(error)
    method 'sine' does not solve problems with a killing rate; use 'bernstein'
    """


@dataclass(frozen=True, eq=False)
class Query:
    """What a `Method` is asked for: one quantity at n pairs of a time and a point, all already checked.

    Parameters
    ----------
    quantity : {"density", "survival", "flux"}
        What to compute.
    times : ndarray
        Positive times, of shape (n,).
    points : ndarray
        Points of the closed domain, of shape (n, dimension). For a survival or a flux the shape is (n, 0).
    walls : tuple
        For a density, the walls to differentiate by; for a flux, the one absorbing wall. Each is a named
        tuple of its ``axis`` and its ``side``, which is 0 for the low wall and 1 for the high one.

    Examples
    --------
    >>> from fokkerplanck.solvers import Query
    >>> query = Query("density", times=np.array([1.0]), points=np.array([[0.3]]))
    >>> query.is_joint
    False
    """

    quantity: Literal["density", "survival", "flux"]
    times: Array
    points: Array
    walls: tuple[Wall, ...] = ()

    @property
    def is_joint(self) -> bool:
        """Whether this asks for the derivative by every wall once: (-1)^dimension times the joint density."""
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
    """A way to solve problems. Subclass it, define `prepare`, and pass an instance to `~fokkerplanck.solve`.

    Broadcasting, warnings, differences by the walls and convergence tables then come with it. It is given
    only plain problems: coefficients that do not change in time, finite fixed walls that absorb or reflect,
    no killing and no breakpoints.

    Attributes
    ----------
    name : str
        The method's name in messages and tables.
    default_tolerance : float
        The tolerance for a call of ``solve`` that gives none. It is 1e-8 unless you set it.

    Examples
    --------
    The survival at long times, for standard Brownian motion from the middle of (0, 1):

    >>> from fokkerplanck.solvers import Estimate, Method
    >>> class SlowestMode(Method):
    ...     name = "slowest-mode"
    ...
    ...     def prepare(self, problem, terms, tolerance):
    ...         def evaluate(query):
    ...             if query.quantity != "survival":
    ...                 self.refuse("gives only the survival")
    ...             decay = np.exp(-(np.pi**2) * query.times / 2)
    ...             return Estimate(4 / np.pi * decay, decay**9)
    ...
    ...         return evaluate
    >>> print(f"{fp.solve(fp.Problem((0, 1), start=0.5), SlowestMode()).survival(1.0).value:.6f}")
    0.009157
    """

    name: str = "unnamed"
    default_tolerance: float = 1e-8
    _solves_extensions: bool = False
    """Whether it may be given a problem with `extensions`, which other methods would not notice."""

    @abstractmethod
    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        """Do the work that all queries on one problem share, and return the function that answers them.

        Parameters
        ----------
        problem : Problem
            What to solve. Call `refuse` if the method cannot.
        terms : tuple of int or None
            The resolution on each axis. None asks for one that meets ``tolerance``.
        tolerance : float
            The relative error that is allowed.

        Returns
        -------
        callable
            A function from a `Query` of n rows to an `Estimate` of shape (n,).
        """

    def refuse(self, reason: str) -> NoReturn:
        """Raise `UnsupportedError` in this method's name.

        Parameters
        ----------
        reason : str
            The words that follow the name in the message, such as ``"needs a point start"``.
        """
        raise UnsupportedError(f"method {self.name!r} {reason}")
