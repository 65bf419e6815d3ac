"""Constants and callables, brought to arrays of one layout."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.solvers.arrays import Array

_PROBES = (1 - np.cos(np.pi * (np.arange(33) + 0.5) / 33)) / 2


class Varying:
    """Mark a wall or a coefficient of a `Problem` as a function of time.

    Parameters
    ----------
    function : callable
        ``f(t)`` for the position of a wall or the rate of a `Robin` wall. ``f(x, t)`` or ``f(x, y, t)`` for
        a drift, a diffusion or a killing rate. The solver is quicker if ``t`` may be an array.
    breaks : array_like
        The times at which the function or its slope may jump, such as the knots of a table. A wall may turn
        at a break, but may not jump. At a break itself, an answer is the limit from before it.

    Examples
    --------
    Two absorbing walls that close in on the start:

    >>> walls = fp.Varying(lambda t: -np.exp(-t)), fp.Varying(lambda t: np.exp(-t))
    >>> solution = fp.solve(fp.Problem(walls, start=0, drift=1))
    >>> print(f"{solution.survival(0.5).value:.5f}")
    0.29206
    """

    def __init__(self, function: Callable[..., Any], *, breaks: ArrayLike = ()) -> None:
        if not callable(function):
            raise ValueError(f"Varying needs a function of time, not {function!r}")
        self.function, self.breaks = function, sorted_numbers(breaks, "breaks")
        if (self.breaks < 0).any():
            raise ValueError(f"breaks are times, and cannot be negative: {self.breaks[0]:g}")
        self._takes_arrays: bool | None = None

    def __repr__(self) -> str:
        breaks = f", breaks={self.breaks.tolist()}" if len(self.breaks) else ""
        return f"Varying({self.function}{breaks})"


def sorted_numbers(given: ArrayLike, name: str) -> Array:
    try:
        numbers = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim > 1 or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite numbers, not {given!r}")
    return np.unique(numbers) if len(numbers) else numbers


def is_function(field: object) -> bool:
    return callable(field) or isinstance(field, Varying)


def stretched(domain: Array, unit: Iterable[Array]) -> list[Array]:
    """Coordinates along each axis of the domain, from those on [0, 1]."""
    return [low + (high - low) * x for (low, high), x in zip(domain, unit, strict=True)]


def probe_grid(domain: Array) -> list[Array]:
    """Coordinates of a coarse grid strictly inside a finite domain."""
    return stretched(domain, [_PROBES] * len(domain))


def sample(
    field: Any, name: str, rank: int, coordinates: Sequence[Array], t: float = 0.0, *, finite: bool = True
) -> Array:
    """A scalar, vector or matrix field (``rank`` 0, 1, 2) on a grid: shape (dimension,) * rank + grid.

    Unless ``finite`` is turned off, a value that is not finite is an error.
    """
    grid = np.meshgrid(*coordinates, indexing="ij") if len(coordinates) > 1 else coordinates
    result = _evaluate(field, name, rank, grid, np.float64(t))
    if finite and not np.isfinite(result).all():
        raise ValueError(f"{name} is not finite everywhere in the domain")
    return result


def history(field: Any, name: str, rank: int, positions: Sequence[Array], times: Array) -> Array:
    """A field at positions of shape (times, ...), or with no positions a function of time alone.

    The result has the shape (dimension,) * rank + (times, ...). Its values are not checked.
    """
    clock = times.reshape(-1, *[1] * (positions[0].ndim - 1)) + 0 * positions[0] if positions else times
    if not isinstance(field, Varying) or field._takes_arrays:
        return _evaluate(field, name, rank, positions, clock)

    def one_by_one(rows: Iterable[int]) -> Array:
        values = [_evaluate(field, name, rank, [x[n] for x in positions], times[n]) for n in rows]
        return np.stack(values, axis=rank)

    if field._takes_arrays is None and len(times) > 2:
        checked = [0, len(times) // 2, len(times) - 1]
        try:
            result = _evaluate(field, name, rank, positions, clock)
            agrees = np.allclose(result.take(checked, rank), one_by_one(checked), 1e-12, 0, equal_nan=True)
        except (ValueError, IndexError):
            agrees = False
        field._takes_arrays = agrees
        if agrees:
            return result
    return one_by_one(range(len(times)))


def _evaluate(field: Any, name: str, rank: int, grid: Sequence[Array], t: Array | np.float64) -> Array:
    dimension, shape = len(grid), grid[0].shape if len(grid) else t.shape
    given = _call(field, name, grid, t) if (function := is_function(field)) else field
    entries = (dimension,) * rank
    result: Array
    if isinstance(given, np.ndarray) and given.dtype.kind == "c":
        raise ValueError(f"{name} must be real")
    try:
        if given is None or (dimension == 1 and not function and np.size(given) > 1):
            result = np.empty(0)  # a table of values could pass for samples on the grid
        elif dimension == 1 or rank == 0:
            result = np.asarray(given, dtype=float) + np.zeros(entries + shape)
        elif _is_scalar(given, shape if function else ()) and (rank == 2 or not function):
            result = np.multiply.outer(np.eye(2) if rank == 2 else np.ones(2), given + np.zeros(shape))
        else:
            result = _stack(given, rank, shape)
    except (TypeError, ValueError):
        result = np.empty(0)
    if result.shape != entries + shape:
        wanted = ("a number", "a pair", "a 2 x 2 matrix")[rank if dimension > 1 else 0]
        raise ValueError(f"{name} must be {wanted}, or a function that gives {wanted} at each position")
    return result


def _call(field: Any, name: str, grid: Sequence[Array], t: Array | np.float64) -> Any:
    try:
        with np.errstate(all="ignore"):
            return field.function(*grid, t) if isinstance(field, Varying) else field(*grid)
    except (TypeError, ValueError) as error:
        if not isinstance(field, Varying):
            wanted = "one NumPy array for each axis (if it depends on time, wrap it in Varying)"
        else:
            wanted = "one NumPy array for each axis, and then the time" if len(grid) else "the time alone"
        raise ValueError(f"{name} must accept {wanted}: {error}") from error


def _is_scalar(given: Any, shape: tuple[int, ...]) -> bool:
    return not isinstance(given, list | tuple) and np.shape(given) in ((), shape)


def _stack(given: Any, rank: int, shape: tuple[int, ...]) -> Array:
    if rank == 0:
        return np.broadcast_to(np.asarray(given, dtype=float), shape)
    return np.stack([_stack(entry, rank - 1, shape) for entry in given])


def require_positive_definite(diffusion: Array) -> None:
    """``diffusion`` has the layout that ``sample`` gives."""
    if not (diffusion[0, 0] > 0).all():
        raise ValueError("diffusion is not positive definite everywhere inside the domain")
    if len(diffusion) == 2:
        product = diffusion[0, 0] * diffusion[1, 1]
        if ((diffusion[0, 1] - diffusion[1, 0]) ** 2 > 1e-24 * np.abs(product)).any():
            raise ValueError("diffusion must be a symmetric matrix: the covariance per unit of time")
        if not (product > diffusion[0, 1] ** 2).all():
            raise ValueError("diffusion is not positive definite everywhere inside the domain")
