"""Fokker-Planck equations on an interval or a rectangle, by interchangeable methods, with error estimates."""

from fokkerplanck.solvers.bases.basis import Basis
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, UnsupportedError
from fokkerplanck.solvers.methods.bernstein_form import bernstein_coefficients
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.solution import Scheme, Solution, solve
from fokkerplanck.solvers.tables.sweep import convergence
from fokkerplanck.solvers.tables.table import ConvergenceTable

__all__ = [
    "Basis",
    "ConvergenceTable",
    "Estimate",
    "Evaluator",
    "Method",
    "Problem",
    "Query",
    "Scheme",
    "Solution",
    "UnsupportedError",
    "bernstein_coefficients",
    "convergence",
    "solve",
]
