"""From sympy expressions to the functions that ``fokkerplanck.Problem`` takes."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy


def to_callable(
    expression: Any, *coordinates: sympy.Symbol, parameters: Mapping[sympy.Symbol, float] | None = None
) -> Callable[..., Any]:
    """A NumPy function of the coordinates, for a drift, a diffusion or a start density.

    ``expression`` is a scalar, a list or a sympy matrix (one row or column is a vector). ``parameters``
    gives a value to each of its other symbols.
    """
    if len(coordinates) not in (1, 2) or not all(isinstance(x, sympy.Symbol) for x in coordinates):
        raise ValueError("name the one or two coordinates as sympy symbols: to_callable(expression, x)")
    if isinstance(expression, sympy.MatrixBase):
        expression = list(expression) if 1 in expression.shape else expression.tolist()
    entries = _substituted(expression, dict(parameters or {}))
    free = set().union(*(entry.free_symbols for entry in sympy.flatten([entries]))) - set(coordinates)
    if free:
        raise ValueError(f"give a value in parameters to {', '.join(sorted(map(str, free)))}")
    return sympy.lambdify(coordinates, entries, modules=["scipy", "numpy"])


def _substituted(expression: Any, parameters: dict[sympy.Symbol, float]) -> Any:
    """Nested lists, so that constant and varying entries can stand side by side."""
    if isinstance(expression, list | tuple):
        return [_substituted(entry, parameters) for entry in expression]
    if isinstance(expression, str):
        raise ValueError(f"give a sympy expression, not the string {expression!r}")
    return sympy.sympify(expression, strict=True).subs(parameters)
