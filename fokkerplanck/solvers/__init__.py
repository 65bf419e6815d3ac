"""Fokker-Planck equations on an interval or a rectangle, by interchangeable methods, with error estimates."""

from fokkerplanck.solvers.expansions.bases import Basis
from fokkerplanck.solvers.expansions.bernstein_form import bernstein_coefficients
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, UnsupportedError
from fokkerplanck.solvers.problem.coefficients import Varying
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Robin
from fokkerplanck.solvers.solution import Scheme, Solution, solve
from fokkerplanck.solvers.tables import ConvergenceTable, convergence

__all__ = [
    "Basis",
    "ConvergenceTable",
    "Estimate",
    "Evaluator",
    "Method",
    "Problem",
    "Query",
    "Robin",
    "Scheme",
    "Solution",
    "UnsupportedError",
    "Varying",
    "bernstein_coefficients",
    "convergence",
    "solve",
]
