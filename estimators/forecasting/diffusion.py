"""Where a diffusion goes: forecasts, chances of touching a level and residuals, as integrals of its density.

A log density is nearly a parabola, so ten values of it give a polynomial that holds over several standard
deviations. Panels of these are laid outwards from a level until nothing is left beyond them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from scipy.special import logsumexp, ndtri_exp, roots_sh_legendre

from estimators.components.diffusion import Motion
from estimators.core.arrays import Floats, Indices
from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.core.parameters import Parameter

_NODES = roots_sh_legendre(10)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, len(_NODES) - 1)).T
_FINE, _WEIGHTS = roots_sh_legendre(32)  # for the exponential of a polynomial, which costs no densities
_FIRST_WIDTH = 7.0  # in local standard deviations: one panel usually holds a tail
_TOLERANCE = 3e-6  # on the last terms of a panel's series, weighted by its share of the mass
_ACCURACY = 1e-7  # of the log densities
_STEEPEST = 60.0  # the change of the log density across a panel that the fine rule can follow
_NEGLIGIBLE = 20.0  # a tail this far below the mass, in logs, is left out
_NARROWEST = 1e-9  # of the first width: the panels have run into an edge
_PASSES = 300  # enough to close in on an edge
_BISECTIONS = 40
_LOST = 1e-4  # the error in the total probability that earns a warning

LogDensity: TypeAlias = Callable[[Indices, Floats], Floats]
"""From some rows, and levels of shape (rows, nodes), to the log densities there."""


class _Panels(NamedTuple):
    """Pieces of the real line, each with the Legendre series of its row's log density along it."""

    row: Indices
    start: Floats
    width: Floats
    series: Floats

    def log_masses(self, share: Floats | float = 1.0) -> Floats:
        """At the fine nodes of the first ``share`` of each panel, of shape (panels, nodes)."""
        places = 2 * np.multiply.outer(share, _FINE) - 1
        logs = legendre.legval(places, self.series.T[..., None], tensor=False)
        return logs + np.log(np.abs(self.width * share)[:, None] * _WEIGHTS)


def forecast(motion: Motion, level: float, horizon: int, chances: list[float]) -> Floats:
    """For each of the next ``horizon`` closes, a row of its mean and its quantiles at ``chances``."""
    panels, axis = _whole_law(motion, level, np.arange(1.0, horizon + 1)), motion.axis()
    fine = np.exp(panels.log_masses())
    masses, levels = fine.sum(axis=1), axis.from_real(panels.start[:, None] + panels.width[:, None] * _FINE)
    totals = np.bincount(panels.row, masses)
    columns = [level + np.bincount(panels.row, (fine * (levels - level)).sum(axis=1)) / totals]
    order = np.lexsort((panels.start + panels.width / 2, panels.row))
    below = np.cumsum((masses / totals[panels.row])[order])  # row k runs from k to k + 1
    for chance in chances:
        place = np.searchsorted(below, np.arange(horizon) + chance)
        found, mass = _Panels._make(part[order[place]] for part in panels), masses[order[place]]
        above = (below[place] - np.arange(horizon) - chance) * totals
        wanted, share = np.where(found.width < 0, above, mass - above), np.full(horizon, 0.5)
        for step in 0.5 ** np.arange(2, _BISECTIONS):
            share += step * np.sign(wanted - np.exp(found.log_masses(share)).sum(axis=1))
        columns.append(axis.from_real(found.start + share * found.width))
    return np.column_stack(columns)


def touch_probability(motion: Motion, start: float, level: float, horizon: float) -> float:
    """The chance that the path from ``start`` reaches ``level`` within ``horizon`` bars."""
    if level == start:
        return 1.0
    axis, rising, t = motion.axis(), level > start, np.array([horizon])
    _whole_law(motion, start, t)  # for its warning, since paths that are lost would count as touching

    def staying(rows: Indices, closes: Floats) -> Floats:
        """A censored extreme that ties says just this: the path kept short of a wall that far beyond it."""
        ends = (np.maximum if rising else np.minimum)(start, closes)
        span = (axis.to_real(level) - axis.to_real(ends))[..., None]
        along = axis.to_real(ends)[..., None] + span * _FINE
        slopes = np.exp(axis.log_slope(along)) / np.sqrt(horizon * motion.variance(axis.from_real(along)))
        delta = np.abs(span * slopes) @ _WEIGHTS
        low, high = (None, ends) if rising else (ends, None)
        return motion.logpdf(start, closes, horizon, delta, low=low, high=high, tolerance=_ACCURACY)[0]

    lower, upper = (axis.lower, level) if rising else (level, axis.upper)
    inside = _both_ways(motion, staying, Parameter("level", start, lower=lower, upper=upper), start, t)
    return max(1 - float(np.exp(inside.log_masses()).sum()), 0.0)  # the error is absolute, of either sign


def normal_scores(motion: Motion, opens: Floats, closes: Floats, lengths: Floats) -> Floats:
    """The inverse normal of each close's distribution function, from its nearer tail and so never cut off."""
    sides = np.where(closes > opens + motion.drift(opens) * np.minimum(lengths, 1), 1.0, -1.0)

    def density(rows: Indices, levels: Floats) -> Floats:
        return motion.logpdf(opens[rows, None], levels, lengths[rows, None], tolerance=_ACCURACY)[0]

    tails = _outwards(motion, density, motion.axis(), closes, sides * np.sqrt(lengths))[1]
    return -sides * ndtri_exp(tails)


def _whole_law(motion: Motion, start: float, times: Floats) -> _Panels:
    def density(rows: Indices, levels: Floats) -> Floats:
        return motion.logpdf(start, levels, times[rows, None], tolerance=_ACCURACY)[0]

    panels = _both_ways(motion, density, motion.axis(), start, times)
    totals = np.bincount(panels.row, np.exp(panels.log_masses()).sum(axis=1), len(times))
    worst = np.abs(totals - 1).argmax()
    message = f"the law of the level {times[worst]:g} bars ahead sums to {totals[worst]:.6g}, not to 1"
    if not totals[worst] > 0:
        raise InputError(f"{message}, so there is nothing to forecast")
    if abs(totals[worst] - 1) > _LOST:
        warn(f"{message}: paths leave the state space, or the density is inaccurate", ConvergenceWarning, 4)
    return panels


def _both_ways(motion: Motion, density: LogDensity, axis: Parameter, start: float, times: Floats) -> _Panels:
    reach = np.outer(np.sqrt(times), [-1, 1]).ravel()
    panels, _ = _outwards(
        motion, lambda rows, x: density(rows // 2, x), axis, np.full(len(reach), start), reach
    )
    return panels._replace(row=panels.row // 2)


def _outwards(
    motion: Motion, density: LogDensity, axis: Parameter, levels: Floats, reach: Floats
) -> tuple[_Panels, Floats]:
    """The panels from each level in the direction of its ``reach``, sqrt(time); and the log of their mass."""
    at = np.array(axis.to_real(levels))
    width = _FIRST_WIDTH * reach * np.sqrt(motion.variance(levels)) / np.exp(axis.log_slope(at))
    if np.isfinite([axis.lower, axis.upper]).any():  # the axis is logarithmic, and linear only so far
        width = np.clip(width, -2, 2)
    least, totals, rows, kept = _NARROWEST * np.abs(width), np.full(len(at), -np.inf), np.arange(len(at)), []
    for _ in range(_PASSES):
        along = at[rows, None] + width[rows, None] * np.append(_NODES, 1)
        with np.errstate(all="ignore"):
            x, logs = axis.from_real(along), np.full((len(rows), len(_NODES)), np.nan)
            valid = (motion.holds(x) & (axis.lower < x) & (x < axis.upper)).all(axis=1)
            logs[valid] = density(rows[valid], x[valid, :-1]) + axis.log_slope(along[valid, :-1])
            trial = _Panels(rows, at[rows], width[rows], logs @ _TO_SERIES)
            mass = logsumexp(trial.log_masses(), axis=1)
            total = np.logaddexp(totals[rows], mass)
            error = np.abs(trial.series[:, -2:]).sum(axis=1) * np.exp(mass - total) / _TOLERANCE
            good = (error < 1) & ((np.ptp(logs, axis=1) < _STEEPEST) | (mass < total - _NEGLIGIBLE))
            spent = (logs[:, -1] < logs[:, -2]) & (
                logs[:, -1] + np.log(abs(trial.width)) < total - _NEGLIGIBLE
            )
        kept.append([part[good] for part in trial])
        at[rows[good]], totals[rows[good]] = along[good, -1], total[good]
        width[rows] *= np.where(good, np.where(error < 0.05, 2, 1), 0.5)
        rows = rows[~(good & spent) & (np.abs(width[rows]) > least[rows])]
        if not len(rows):
            return _Panels(*map(np.concatenate, zip(*kept, strict=True))), totals
    raise InputError(f"the density of this process could not be integrated beyond {levels[rows[0]]:g}")
