"""Convergence tables: error against terms and against steps, for each method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.methods.choice import MethodLike, as_method
from fokkerplanck.solvers.methods.differences import step_size
from fokkerplanck.solvers.methods.polynomials import Elements
from fokkerplanck.solvers.problem.statement import (
    Problem,
    domain_at,
    extensions,
    finite_part,
    varying_parts,
    walls_move,
)
from fokkerplanck.solvers.solution import Solution, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
Quantity = Literal[
    "joint_density", "density", "survival", "flux", "exit_probability", "mean_exit_time", "stationary_density"
]
_DIRECT = ("exit_probability", "mean_exit_time", "stationary_density")


class TermsRow(NamedTuple):
    method: str
    terms: int
    value: float
    error: float
    """The distance from the reference."""
    estimate: float
    """The method's own estimate of its error."""


class StepRow(NamedTuple):
    method: str
    scheme: str
    terms: int
    halvings: int
    step: float
    value: float
    error: float
    """The distance from the analytic derivative of the same expansion."""


class TimeStepRow(NamedTuple):
    steps: int
    value: float
    error: float
    """The distance from adaptive steps on the same elements."""
    estimate: float


@dataclass(frozen=True)
class ConvergenceTable:
    """The errors that `~fokkerplanck.convergence` measured. Print it, or call `plot`.

    Each list of rows can be passed to ``pandas.DataFrame``.

    Attributes
    ----------
    quantity : str
        What is tabulated.
    reference : Estimate
        The value from which errors are measured.
    reference_source : str
        ``"given"``, or the method and the number of terms that gave the reference.
    by_terms : list of named tuples
        Rows of ``method``, ``terms``, ``value``, ``error`` (the distance from the reference) and ``estimate``
        (the method's own estimate of its error).
    by_step : list of named tuples
        For a joint density, rows of ``method``, ``scheme``, ``terms``, ``halvings``, ``step``, ``value`` and
        ``error`` (the distance from the analytic derivative of the same expansion).
    by_time_step : list of named tuples
        For a problem that depends on time, rows of ``steps``, ``value``, ``error`` (the distance from
        adaptive steps on the same elements) and ``estimate``.
    refusals : list of str
        Why each missing method could not take part.

    Examples
    --------
    >>> table = fp.convergence(fp.Problem((-1, 1), start=0.2), quantity="survival", methods=["sine"])
    >>> pd.DataFrame(table.by_terms)["terms"].tolist()
    [4, 8, 16, 32]
    """

    quantity: str
    reference: Estimate
    reference_source: str
    by_terms: list[TermsRow]
    by_step: list[StepRow]
    refusals: list[str]
    by_time_step: list[TimeStepRow] = field(default_factory=list)

    def __repr__(self) -> str:
        value, error = self.reference.value, self.reference.error
        title = f"{self.quantity}: reference {value:.12g} +- {error:.1e} ({self.reference_source})"
        tables = [_format(rows) for rows in (self.by_terms, self.by_step, self.by_time_step) if rows]
        return "\n\n".join([title, *tables, *self.refusals])

    def plot(self) -> Figure:
        """Draw the error against the number of terms, and against the step of the differences or of time.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, with logarithmic axes.
        """
        return _draw(self)


def _format(rows: Sequence[Any]) -> str:
    formats = {"value": ".10g", "error": ".1e", "estimate": ".1e", "step": ".1e"}
    columns = []
    for name in rows[0]._fields:
        cells = [name, *(format(getattr(row, name), formats.get(name, "")) for row in rows)]
        pad = str.ljust if name in ("method", "scheme") else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line) for line in zip(*columns, strict=True))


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
    time_steps: Sequence[int] = (4, 8, 16, 32),
    reference: float | Estimate | None = None,
) -> ConvergenceTable:
    """Measure how the error of one quantity falls with the number of terms, for several methods.

    Parameters
    ----------
    problem : Problem
        What to solve.
    t : float
        The time at which the quantity is taken.
    x : float or pair of floats, optional
        The position of a density, or the close of a joint density. By default it is the domain's centre.
    quantity : str, optional
        The method of `Solution` to call: ``"joint_density"``, ``"density"``, ``"survival"``, ``"flux"``,
        ``"exit_probability"``, ``"mean_exit_time"`` or ``"stationary_density"``. The default is the flux if
        a ``wall`` is named, the joint density for a plain problem (see `solve`) whose walls all absorb, and
        otherwise the density.
    wall : str, optional
        The wall of a flux or an exit probability, such as ``"high"``.
    methods : sequence
        Any methods that `solve` takes. One that refuses the problem is listed with its reason.
    terms : sequence of int
        The resolutions to try.
    halvings : sequence of int
        A joint density is also taken by differences, at the middle one of the ``terms``, with the step
        ``(least width) / (100 * 2**k)`` for each of these k.
    time_steps : sequence of int
        A problem that depends on time is also solved at the most ``terms`` in each of these numbers of equal
        steps, by a method of order 5.
    reference : float or Estimate, optional
        The true value, if you know it. By default it is that of the best method at the most terms, and
        errors below that method's own mean nothing.

    Returns
    -------
    fokkerplanck.solvers.ConvergenceTable
        The errors, which it can print and plot.

    Examples
    --------
    >>> problem = fp.Problem((-0.5, 1), start=0, drift=1)
    >>> table = fp.convergence(problem, x=0.3, t=0.1, methods=["sine"], terms=(2, 4, 16), halvings=())
    >>> [round(row.error, 4) for row in table.by_terms]
    [1.9239, 0.2656, 0.0]
    """
    joint = problem.all_walls_absorb and not extensions(problem)
    quantity = quantity or ("flux" if wall else "joint_density" if joint else "density")
    centre = finite_part(problem).mean(axis=1)
    if walls_move(problem) and np.ndim(t) == 0 and np.isfinite(t):
        shift = np.nan_to_num(
            domain_at(problem, np.array([t]))[0] - np.nan_to_num(problem.domain), posinf=0, neginf=0
        )
        centre += shift.sum(axis=1) / np.isfinite(problem.domain).sum()
    point = centre.squeeze() if x is None else np.asarray(x, dtype=float)
    arguments = {"joint_density": (point, t), "density": (point, t), "survival": (t,), "flux": (wall, t)}
    arguments |= {"exit_probability": (wall, t), "mean_exit_time": (), "stationary_density": (point,)}
    if not all(isinstance(count, Integral) and count > 0 for count in time_steps):
        raise ValueError(f"time_steps must be positive integers, not {time_steps!r}")
    if quantity not in arguments:
        raise ValueError(f"quantity must be one of {', '.join(arguments)}, not {quantity!r}")
    if np.ndim(t) or point.shape != (2,) * (problem.dimension - 1) or not (len(terms) and len(methods)):
        raise ValueError("convergence needs one time, one point, and at least one method and number of terms")
    results, by_step, refusals = [], [], []
    for method in map(as_method, [methods] if isinstance(methods, str) else methods):
        try:
            if quantity in _DIRECT and not method._solves_extensions:
                method.refuse("plays no part in a quantity that is solved for directly")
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
    by_time_step = []
    if varying_parts(problem):
        adaptive, *fixed = (
            getattr(solve(problem, Elements(count), terms=max(terms), tolerance=math.inf), quantity)(
                *arguments[quantity]
            )
            for count in (None, *time_steps)
        )
        for count, result in zip(time_steps, fixed, strict=True):
            by_time_step.append(
                TimeStepRow(count, float(result), abs(float(result) - float(adaptive)), float(result.error))
            )
    title = quantity.replace("_", " ")
    return ConvergenceTable(title, reference, source, by_terms, by_step, refusals, by_time_step)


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


def _draw(table: ConvergenceTable) -> Figure:
    import matplotlib.pyplot as plt  # slow to import, and seldom needed

    panels = 2 if table.by_step or table.by_time_step else 1
    figure, axes = plt.subplots(1, panels, figsize=(5.5 * panels, 5.4), layout="constrained", squeeze=False)
    methods = dict.fromkeys(row.method for row in table.by_terms)
    colours = {method: f"C{index}" for index, method in enumerate(methods)}
    _against_terms(axes[0, 0], table, colours)
    if table.by_step:
        _against_step(axes[0, 1], table, colours)
    elif table.by_time_step:
        _against_time_steps(axes[0, 1], table)
    for panel in axes[0]:
        panel.grid(alpha=0.25)
        panel.legend(
            fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.14), frameon=False
        )
    figure.suptitle(f"Convergence of the {table.quantity}")
    return figure


def _line(panel: Axes, points: list[tuple[float, float]], style: str, colour: str, label: str) -> None:
    """Errors of exactly zero have no place on a logarithmic scale, and are left out."""
    x, y = np.array(points).T
    panel.loglog(x, np.where(y > 0, y, np.nan), style, color=colour, label=label, markersize=4)


def _against_terms(panel: Axes, table: ConvergenceTable, colours: dict[str, str]) -> None:
    for method, colour in colours.items():
        rows = [row for row in table.by_terms if row.method == method]
        _line(panel, [(row.terms, row.error) for row in rows], "o-", colour, method)
        _line(panel, [(row.terms, row.estimate) for row in rows], ":", colour, f"{method}, own estimate")
    if 0 < table.reference.error < np.inf:
        panel.axhline(float(table.reference.error), color="grey", linewidth=1, label="error of the reference")
    terms = sorted({row.terms for row in table.by_terms})
    panel.set_xticks(terms, [str(count) for count in terms])
    panel.set_xticks([], minor=True)
    panel.set(xlabel="terms per axis", ylabel=f"distance from the reference ({table.reference_source})")


def _against_step(panel: Axes, table: ConvergenceTable, colours: dict[str, str]) -> None:
    for method, scheme in dict.fromkeys((row.method, row.scheme) for row in table.by_step):
        points = [
            (row.step, row.error) for row in table.by_step if (row.method, row.scheme) == (method, scheme)
        ]
        _line(panel, points, "s--" if scheme == "mixed" else "o-", colours[method], f"{method}, {scheme}")
    panel.set(xlabel="step", ylabel=f"distance from the analytic derivative ({table.by_step[0].terms} terms)")


def _against_time_steps(panel: Axes, table: ConvergenceTable) -> None:
    rows = table.by_time_step
    _line(panel, [(row.steps, row.error) for row in rows], "o-", "black", "equal steps")
    _line(panel, [(row.steps, row.estimate) for row in rows], ":", "black", "own estimate")
    panel.set_xticks([row.steps for row in rows], [str(row.steps) for row in rows])
    panel.set_xticks([], minor=True)
    panel.set(xlabel="time steps", ylabel="distance from adaptive steps")
