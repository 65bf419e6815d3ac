"""One problem in one basis at one resolution."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array, Indices
from fokkerplanck.solvers.expansions import jets
from fokkerplanck.solvers.expansions.assembly import assemble, collapse, project_start, weak_form
from fokkerplanck.solvers.expansions.axis import axis_for
from fokkerplanck.solvers.expansions.bases import Basis
from fokkerplanck.solvers.expansions.budget import require_affordable
from fokkerplanck.solvers.expansions.spectral import Spectrum
from fokkerplanck.solvers.expansions.squaring import evolve_by_squaring
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query, Terms, distinct, select
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Wall, outward

_BLOCK = 2**22  # numbers in one work array
_WASTE = 16  # a whole table by matrix products is quicker, unless it is this much larger than what is wanted


def drift_tilt(problem: Problem, basis: Basis) -> Array:
    """diffusion^-1 drift where the drift is to be transformed away, and otherwise zero."""
    if problem.has_constant_coefficients and problem.all_walls_absorb and problem.drift.any():
        tilt = np.linalg.solve(problem.diffusion, problem.drift)
        if np.abs(tilt) @ problem.widths <= basis._peclet_limit:
            return tilt
    return np.zeros(problem.dimension)


def uses_spectrum(problem: Problem, basis: Basis) -> bool:
    """Whether K is symmetric and two-dimensional. In one, squaring is as quick and more accurate."""
    if problem.dimension == 1 or not problem.has_constant_coefficients:
        return False
    return bool(drift_tilt(problem, basis).any() or not problem.drift.any())


class System:
    """p(x, t) = exp(tilt . (x - centre) - decay t) sum_k c_k(t) phi_k(normalised x) / volume; c' = -K c."""

    def __init__(self, problem: Problem, basis: Basis, terms: Terms) -> None:
        self.problem, self.basis, self.terms = problem, basis, terms
        self.axes = [
            axis_for(basis, count, ends) for count, ends in zip(terms, problem.absorbing, strict=True)
        ]
        self.tilt = drift_tilt(problem, basis)
        self.decay = self.tilt @ problem.drift / 2 if self.tilt.any() else 0.0
        self._form = weak_form(problem, self.axes, with_drift=not self.tilt.any())
        self._latest: tuple[object, jets.Jet] | None = None

    @cached_property
    def _matrix(self) -> Array:
        return collapse(assemble(self._form, self.axes, self.problem.widths, ()))[0]

    @cached_property
    def _spectrum(self) -> Spectrum:
        diffusion = self.problem.diffusion
        if diffusion[0, 1]:
            return Spectrum.of(self._matrix)
        scales = np.diag(diffusion) / (2 * self.problem.widths**2)
        (a, first), (b, second) = (axis.spectrum for axis in self.axes)
        return Spectrum.of_sum(Spectrum(scales[0] * a, first), Spectrum(scales[1] * b, second))

    def states(self, times: Array, walls: Sequence[Wall] = ()) -> jets.Jet:
        """c at the increasing times, with its wall derivatives: parts of shape (unknowns, times)."""
        symmetric = uses_spectrum(self.problem, self.basis)
        require_affordable(self.basis, self.terms, 0 if symmetric else len(walls))
        start = project_start(self.problem, self.axes, self.tilt, walls)
        stiffness = assemble(self._form, self.axes, self.problem.widths, walls) if walls else []
        if symmetric:
            return self._spectrum.evolve(stiffness, start, times)
        return evolve_by_squaring(collapse(stiffness) if walls else {0: self._matrix}, start, times)

    def moments(self, times: Array) -> Array:
        """The surviving mass, then its first moment along each normalised axis: shape (moments, times)."""
        rows = [self._survival_row()]
        for chosen in range(len(self.axes)):
            weights = (axis.rule.nodes ** (index == chosen) for index, axis in enumerate(self.axes))
            rows.append(reduce(np.kron, [self._integrals(*pair) for pair in enumerate(weights)]))
        return np.array(rows) @ self.states(times)[0] * np.exp(-self.decay * times)

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, query: Query) -> Estimate:
        """The truncated expansion, and its rounding error alone.

        Too few terms for a strong drift can make the system unstable. The error estimate reports that.
        """
        if len(query.times) > 1 and self._work_size(query) > _BLOCK:
            halves = np.array_split(np.argsort(query.times, kind="stable"), 2)
            whole = Estimate(*np.empty((2, len(query.times))))
            for rows in halves:
                part = self(select(query, rows))
                whole.value[rows], whole.error[rows] = part.value, part.error
            return whole
        times, column = distinct(query)[0]
        walls = query.walls if query.quantity == "density" else ()
        state = jets.product(self._remembered_states(times, walls), {0: np.exp(-self.decay * times)})
        if query.quantity == "density":
            value, magnitude = self._density(query, state)
        else:
            row = self._survival_row() if query.quantity == "survival" else self._flux_row(query.walls[0])
            value, magnitude = (row @ state[0])[column], (np.abs(row) @ np.abs(state[0]))[column]
        return Estimate(value, 32 * EPSILON * magnitude)

    def _remembered_states(self, times: Array, walls: tuple[Wall, ...]) -> jets.Jet:
        """Another quantity, or more points, at the latest times need no further evolution."""
        key, latest = (times.tobytes(), walls), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = (key, self.states(times, walls))
        return latest[1]

    def _work_size(self, query: Query) -> int:
        sizes = [axis.size for axis in self.axes]
        return max(math.prod(sizes) * len(distinct(query)[0][0]), max(sizes) * len(query.times))

    def _tilt_factor(self, index: int, x: Array) -> Array:
        return np.exp(self.tilt[index] * (x - self.problem.domain[index].mean()))

    def _density(self, query: Query, state: jets.Jet) -> tuple[Array, Array]:
        """The sum, and the sum of its terms' sizes."""
        coordinates, indices = zip(*distinct(query), strict=True)
        factors: jets.Jet = {0: []}
        for index, x in enumerate(coordinates[1:]):
            factors = jets.product(factors, self._at_points(index, x, query.walls), lambda a, b: [*a, b])
        everything = 2 ** len(query.walls) - 1
        value, magnitude = np.zeros((2, len(query.times)))
        for mask, values in factors.items():
            part = state[everything ^ mask]
            value += contract(values, indices[1:], part, indices[0])
            magnitude += contract([np.abs(v) for v in values], indices[1:], np.abs(part), indices[0])
        return value, magnitude

    def _at_points(self, index: int, x: Array, walls: Sequence[Wall]) -> jets.Jet:
        """One axis's factor of each term of the expansion."""
        values = self.axes[index].moving_values(x, self.problem.domain[index], walls, index)
        scale = jets.inverse_width(walls, index, self.problem.widths[index])
        return jets.product(values, jets.product(scale, {0: self._tilt_factor(index, x)[:, None]}))

    def _nodes(self, index: int) -> Array:
        return self.problem.domain[index, 0] + self.problem.widths[index] * self.axes[index].rule.nodes

    def _integrals(self, index: int, weight: Array | float = 1.0) -> Array:
        axis = self.axes[index]
        return (axis.rule.weights * weight * self._tilt_factor(index, self._nodes(index))) @ axis.at_nodes[0]

    def _survival_row(self) -> Array:
        return reduce(np.kron, [self._integrals(index) for index in range(len(self.axes))])

    def _flux_row(self, wall: Wall) -> Array:
        """-1/2 diffusion dp/dn, integrated over the wall."""
        if len(self.axes) == 1 and not self.tilt.any():
            return self._weak_flux_row(wall)
        position = self.problem.domain[wall][None]
        grid = [position if index == wall.axis else self._nodes(index) for index in range(len(self.axes))]
        diffusion = self.problem.diffusion_on(grid)[wall.axis, wall.axis].ravel()
        slope = self.axes[wall.axis].values(np.array([float(wall.side)]), 1)[0]
        tilt, width = self._tilt_factor(wall.axis, position), self.problem.widths[wall.axis]
        slope *= -outward(wall) * tilt / (2 * width**2)
        if len(self.axes) == 1:
            return diffusion * slope
        along = self._integrals(1 - wall.axis, diffusion)
        return np.kron(along, slope) if wall.axis else np.kron(slope, along)

    def _weak_flux_row(self, wall: Wall) -> Array:
        """The flux from the equation tested with the line that is 1 at the wall and 0 opposite.

        This needs no slope at the wall, so it converges faster, and holds where the diffusion vanishes.
        """
        axis, width = self.axes[0], self.problem.widths[0]
        row = self._integrals(0, axis.rule.nodes if wall.side else 1 - axis.rule.nodes) @ self._matrix
        for term in self._form:
            order, weights = int(term.trial is not None), axis.rule.weights * term.coefficient
            row -= outward(wall) * weights @ axis.at_nodes[order] / width ** (1 + order)
        return row


def contract(values: Sequence[Array], indices: Sequence[Indices], state: Array, column: Indices) -> Array:
    """For each n: the state's ``column[n]`` summed against row ``indices[axis][n]`` of each axis's values."""
    if len(values) == 1:
        if len(values[0]) * state.shape[1] <= _WASTE * len(column):
            return (values[0] @ state)[indices[0], column]
        return np.einsum("nk,nk->n", values[0][indices[0]], state.T[column])
    if state.shape[1] * len(values[0]) * len(values[1]) <= _WASTE * len(column):
        tables = values[0] @ state.T.reshape(state.shape[1], values[0].shape[1], -1) @ values[1].T
        return tables.take((column * len(values[0]) + indices[0]) * len(values[1]) + indices[1])
    result, order = np.empty(len(column)), np.argsort(column, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(column[order])) + 1):
        table = state[:, column[rows[0]]].reshape(values[0].shape[1], -1)
        result[rows] = np.einsum("nk,nk->n", values[0][indices[0][rows]] @ table, values[1][indices[1][rows]])
    return result
