"""Fokker-Planck equations on an interval or a rectangle, by interchangeable methods, with error estimates."""

from fokkerplanck.solvers.interface.estimate import ConvergenceWarning, Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, UnsupportedError
from fokkerplanck.solvers.problem.statement import Problem

__all__ = ["ConvergenceWarning", "Estimate", "Evaluator", "Method", "Problem", "Query", "UnsupportedError"]
