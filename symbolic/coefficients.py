"""From sympy expressions to the functions that ``fokkerplanck.Problem`` takes."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy


def to_callable(
    expression: Any, *coordinates: sympy.Symbol, parameters: Mapping[sympy.Symbol, float] | None = None
) -> Callable[..., Any]:
    """Turn a sympy expression into a NumPy function, for the drift, diffusion or start of a ``Problem``.

    Parameters
    ----------
    expression : sympy.Expr, list or sympy.Matrix
        A scalar, a vector or a matrix. A sympy matrix of one row or one column counts as a vector.
    *coordinates : sympy.Symbol
        The one or two symbols that become the function's arguments, in order.
    parameters : mapping, optional
        A number for each of the expression's other symbols.

    Returns
    -------
    callable
        ``f(x)`` or ``f(x, y)``. It returns a vector or a matrix as nested lists.

    Examples
    --------
    >>> import symbolic, sympy
    >>> x, kappa = sympy.symbols("x kappa")
    >>> drift = symbolic.to_callable(-kappa * x, x, parameters={kappa: 2.0})
    >>> drift(np.array([0.5, 1.0])).tolist()
    [-1.0, -2.0]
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
