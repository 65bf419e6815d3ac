"""Constants and callables, brought to arrays of one layout."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fokkerplanck.solvers.arrays import Array

_PROBES = (1 - np.cos(np.pi * (np.arange(33) + 0.5) / 33)) / 2


def stretched(domain: Array, unit: Iterable[Array]) -> list[Array]:
    """Coordinates along each axis of the domain, from those on [0, 1]."""
    return [low + (high - low) * x for (low, high), x in zip(domain, unit, strict=True)]


def probe_grid(domain: Array) -> list[Array]:
    """Coordinates of a coarse grid strictly inside the domain."""
    return stretched(domain, [_PROBES] * len(domain))


def sample(field: Any, name: str, rank: int, coordinates: Sequence[Array]) -> Array:
    """A scalar, vector or matrix field (``rank`` 0, 1, 2) on a grid: shape (dimension,) * rank + grid."""
    dimension = len(coordinates)
    grid = np.meshgrid(*coordinates, indexing="ij") if dimension > 1 else coordinates
    given = _call(field, name, grid) if callable(field) else field
    entries = (dimension,) * rank
    result: Array
    if isinstance(given, np.ndarray) and given.dtype.kind == "c":
        raise ValueError(f"{name} must be real")
    try:
        if dimension == 1 and not callable(field) and np.size(given) > 1:
            result = np.empty(0)  # a table of values, which could pass for samples on the grid
        elif dimension == 1 or rank == 0:
            result = np.asarray(given, dtype=float) + np.zeros(entries + grid[0].shape)
        elif _is_scalar(given, grid[0].shape if callable(field) else ()) and (
            rank == 2 or not callable(field)
        ):
            result = np.multiply.outer(
                np.eye(2) if rank == 2 else np.ones(2), given + np.zeros(grid[0].shape)
            )
        else:
            result = _stack(given, rank, grid[0].shape)
    except (TypeError, ValueError):
        result = np.empty(0)
    if result.shape != entries + grid[0].shape:
        wanted = ("a number", "a pair", "a 2 x 2 matrix")[rank if dimension > 1 else 0]
        raise ValueError(f"{name} must be {wanted}, or a function that gives {wanted} at each position")
    if not np.isfinite(result).all():
        raise ValueError(f"{name} is not finite everywhere in the domain")
    return result


def _call(field: Any, name: str, grid: Sequence[Array]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return field(*grid)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must accept one NumPy array for each axis: {error}") from error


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
