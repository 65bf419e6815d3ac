"""The bar densities as a method of the solver layer."""

import numpy as np

from fokkerplanck.diffusions.bars import Bars, log_likelihood
from fokkerplanck.diffusions.process import Process, UndefinedError
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.problem.statement import Problem

_SMALLEST = np.finfo(float).smallest_subnormal
_LARGEST_LOG = 700.0  # of a density that a double can hold: ``tolerance`` is relative even out there


class Laplace(Method):
    """The density between two absorbing walls and its derivative by either or both, by Laplace inversion.

    It needs one dimension and a point start. Errors are relative, however far into the tails. ``terms`` fixes
    the number of equal elements in each of the three legs that the start and the point cut the domain into.
    """

    name = "laplace"

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        if problem.dimension != 1:
            self.refuse("needs one dimension")
        if not (problem.has_point_start and problem.all_walls_absorb):
            self.refuse("needs a point start and two absorbing walls")
        drift, diffusion = (c if callable(c) else c.item() for c in (problem.drift, problem.diffusion))
        process, walls, start = Process(drift, diffusion), problem.domain[0], problem.start[0]

        def evaluate(query: Query) -> Estimate:
            sides = [wall.side for wall in query.walls]
            if query.quantity != "density" or len(set(sides)) < len(sides):
                self.refuse("gives only the density, and its derivative by each wall at most once")
            # A difference stencil may move a wall past the start or the point, and then no path is left.
            closes = query.points[:, 0]
            rows = np.flatnonzero((walls[0] <= closes.clip(max=start)) & (closes.clip(min=start) <= walls[1]))
            extremes, touched = (np.tile(pair, (len(rows), 1)) for pair in (walls, [0 in sides, 1 in sides]))
            opens, deltas = np.full(len(rows), start), np.zeros(len(rows))
            bars = Bars(
                opens, closes[rows].astype(float), extremes, touched, deltas, query.times[rows].astype(float)
            )
            try:
                logs, errors = log_likelihood(
                    process, bars, tolerance / _LARGEST_LOG, terms[0] if terms else None
                )
            except UndefinedError as fault:
                self.refuse(f"needs regular coefficients up to the walls: {process.fault_at(fault.level)}")
            value, error = np.zeros((2, len(closes)))
            value[rows] = np.exp(logs)
            underflow = np.where(logs > -np.inf, _SMALLEST, 0.0)  # which is not a true zero
            error[rows] = np.where(errors < 1, value[rows] * np.expm1(errors.clip(max=1)) + underflow, np.inf)
            return Estimate(0.0 - value if 0 in sides else value, error)

        return evaluate
