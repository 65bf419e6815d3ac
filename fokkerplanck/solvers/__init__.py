"""Fokker-Planck equations on an interval or a rectangle, by interchangeable methods, with error estimates."""

from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.solvers.accuracy.tables import Convergence, convergence
from fokkerplanck.solvers.bases.basis import Basis
from fokkerplanck.solvers.bases.bernstein import Bernstein
from fokkerplanck.solvers.bases.sine import Sine
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, UnsupportedError
from fokkerplanck.solvers.methods.galerkin import bernstein_coefficients
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.solution import Scheme, Solution, solve

__all__ = [
    "Basis",
    "Bernstein",
    "Convergence",
    "ConvergenceWarning",
    "Estimate",
    "Evaluator",
    "Method",
    "Problem",
    "Query",
    "Scheme",
    "Sine",
    "Solution",
    "UnsupportedError",
    "bernstein_coefficients",
    "convergence",
    "solve",
]
