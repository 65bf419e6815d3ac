"""The two-asset density by the sine and Bernstein Galerkin expansions of the solver layer."""

import numpy as np

from fokkerplanck.solvers import Problem, Query, solve
from fokkerplanck.solvers.problem.walls import walls_by_name
from fokkerplanck.solvers.wall_chain.box import Floats, gaps_between, infinite_logpdf


def expansion_logpdf(
    close: Floats,
    low: Floats,
    high: Floats,
    rho: Floats,
    tolerance: float,
    method: str,
    terms: int | tuple[int, int] | None,
) -> tuple[Floats, Floats]:
    """The log density and its estimated error, for driftless bars (n, 2) in units of sigma sqrt(t)."""
    values = infinite_logpdf(gaps_between(np.zeros(2), low, high), gaps_between(close, low, high), rho)
    errors, walls = np.zeros(len(rho)), tuple(walls_by_name(2).values())
    for bar in np.flatnonzero(np.isnan(values)):
        covariance = [[1.0, rho[bar]], [rho[bar], 1.0]]
        problem = Problem(np.column_stack([low[bar], high[bar]]), start=(0.0, 0.0), diffusion=covariance)
        solution = solve(problem, method, terms=terms, tolerance=tolerance)
        # The method is asked directly, because the solution would warn once for every bar.
        evaluate = solution.method.prepare(problem, solution.terms, tolerance)
        logs = evaluate(Query("density", np.ones(1), close[bar, None], walls)).log()
        values[bar], errors[bar] = logs.value[0], logs.error[0]
    return values, errors
