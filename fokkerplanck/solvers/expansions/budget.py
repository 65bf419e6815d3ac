"""Refuse a system that is too large to solve, before any of it is built."""

import math
import os

from fokkerplanck.solvers.expansions.bases import Basis
from fokkerplanck.solvers.interface.method import Terms

_ASSUMED_MEMORY = 16 * 2**30  # where the operating system does not tell
_MOST_ON_AN_AXIS = 1024  # functions; time grows as their cube, and is minutes long before memory is short


def unknowns(basis: Basis, terms: Terms) -> int:
    return math.prod(basis.size(count) for count in terms)


def require_affordable(basis: Basis, terms: Terms, matrix_derivatives: int = 0) -> None:
    _require_memory(basis, terms, matrix_derivatives)
    if (size := basis.size(max(terms))) > _MOST_ON_AN_AXIS:
        raise ValueError(
            f"{max(terms)} terms put {size:,} functions on one axis, and more than {_MOST_ON_AN_AXIS:,} "
            "take too long; use fewer terms"
        )


def _require_memory(basis: Basis, terms: Terms, matrix_derivatives: int) -> None:
    """A solve holds about ten dense matrices, and each wall derivative of them doubles that."""
    size = unknowns(basis, terms)
    tables = sum(4 * basis.gauss_nodes(count) ** 2 for count in terms)
    needed = 8 * (10 * 2**matrix_derivatives * size**2 + tables)
    available = _physical_memory()
    if needed > available / 2:
        raise ValueError(
            f"{' x '.join(map(str, terms))} terms need about {needed / 2**30:,.0f} GB, over half of "
            f"this machine's {available / 2**30:.0f} GB of memory; use fewer terms"
        )


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
