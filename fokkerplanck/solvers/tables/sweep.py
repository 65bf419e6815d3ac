"""Solve one problem by each method, at each number of terms and each step."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.solvers.derivatives.differences import step_size
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.methods.choice import MethodLike, as_method
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.solution import Solution, solve
from fokkerplanck.solvers.tables.table import ConvergenceTable, StepRow, TermsRow

Quantity = Literal["joint_density", "density", "survival", "flux"]


def convergence(
    problem: Problem,
    *,
    t: float = 1.0,
    x: ArrayLike | None = None,
    quantity: Quantity | None = None,
    wall: str | None = None,
    methods: Sequence[MethodLike] = ("images", "sine", "bernstein"),
    terms: Sequence[int] = (4, 8, 16, 32),
    halvings: Sequence[int] = (0, 2, 4, 6, 8),
    reference: float | Estimate | None = None,
) -> ConvergenceTable:
    """Tabulate one quantity at one time and point, for each method at each number of terms.

    ``x`` defaults to the centre. ``quantity`` defaults to the flux if a ``wall`` is named, else to the joint
    density if every wall absorbs, else to the density. A joint density is also taken by differences, at
    each of the ``halvings`` of the step and the middle one of the ``terms``. Without a ``reference``, errors
    are distances from the best method at the most terms, and mean nothing below its own error.
    """
    quantity = quantity or ("flux" if wall else "joint_density" if problem.all_walls_absorb else "density")
    point = problem.domain.mean(axis=1).squeeze() if x is None else np.asarray(x, dtype=float)
    arguments = {"joint_density": (point, t), "density": (point, t), "survival": (t,), "flux": (wall, t)}
    if quantity not in arguments:
        raise ValueError(f"quantity must be one of {', '.join(arguments)}, not {quantity!r}")
    if np.ndim(t) or point.shape != (2,) * (problem.dimension - 1) or not (len(terms) and len(methods)):
        raise ValueError("convergence needs one time, one point, and at least one method and number of terms")
    results, by_step, refusals = [], [], []
    for method in map(as_method, [methods] if isinstance(methods, str) else methods):
        try:
            for count in terms:
                solution = solve(problem, method, terms=count, tolerance=math.inf)
                results.append((method.name, count, getattr(solution, quantity)(*arguments[quantity])))
                if quantity == "joint_density" and count == terms[(len(terms) - 1) // 2]:
                    by_step += _step_rows(solution, count, point, t, halvings, float(results[-1][2]))
        except UnsupportedError as refusal:
            refusals.append(str(refusal))
    if not results:
        raise UnsupportedError("; ".join(refusals))
    source = "given"
    if reference is None:
        name, count, reference = min(results, key=lambda result: (-result[1], result[2].error))
        source = f"{name}, {count} terms"
    elif not isinstance(reference, Estimate):
        reference = Estimate(np.array(float(reference)), np.array(0.0))
    by_terms = [
        TermsRow(m, n, float(e), abs(float(e) - float(reference)), float(e.error)) for m, n, e in results
    ]
    return ConvergenceTable(quantity.replace("_", " "), reference, source, by_terms, by_step, refusals)


def _step_rows(
    solution: Solution, terms: int, point: ArrayLike, t: float, halvings: Sequence[int], analytic: float
) -> list[StepRow]:
    rows = []
    for scheme in ("finite-difference", "mixed"):
        for k in halvings:
            value = float(solution.joint_density(point, t, scheme=scheme, halvings=k))
            step = step_size(solution.problem, k)
            rows.append(StepRow(solution.method.name, scheme, terms, k, step, value, abs(value - analytic)))
    return rows
