"""What a problem does over time: where steps must end, and whether its walls meet."""

from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.features import apart_from, jumps, kinks, smooth_edges
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.problem.coefficients import Varying, history
from fokkerplanck.solvers.problem.statement import Problem, domain_at, noted, varying_parts, walls_move
from fokkerplanck.solvers.problem.walls import Robin

_SAMPLES = 2048  # a pulse shorter than this share of the time can go unseen
_TOUCHING = 1e-12  # of the first width
_UNIT = (np.arange(_SAMPLES) + 0.5) / _SAMPLES


class Timeline(NamedTuple):
    breaks: Array
    """Stated or found: the times at which a coefficient may jump."""
    stops: Array
    """The breaks, the end, and enough other times that no step passes over a pulse."""


def meeting(problem: Problem, horizon: float) -> tuple[float, bool]:
    """When the walls first meet, or infinity if not by the horizon; and whether they cross by then."""
    return noted(problem, ("meeting", horizon), lambda: _meeting(problem, horizon))


def _meeting(problem: Problem, horizon: float) -> tuple[float, bool]:
    if not walls_move(problem) or np.isinf(problem.widths[0]):
        return np.inf, False

    def gaps(times: Array) -> Array:
        return np.diff(domain_at(problem, times)[:, 0])[:, 0] / problem.widths[0]

    times = np.linspace(0, horizon, _SAMPLES + 1)
    widths = gaps(times)
    crossed = bool((widths < -_TOUCHING).any())
    if widths.min() > _TOUCHING:
        return np.inf, False
    for _ in range(10):
        first = np.argmax(widths <= _TOUCHING)
        times = np.linspace(times[first - 1], times[first], 33)
        widths = gaps(times)
    return float(times[0]), crossed


def timeline(problem: Problem, box: Array, horizon: float, tolerance: float) -> Timeline:
    """``box`` is a finite part of the domain at time zero, in which the coefficients are watched."""
    stated = np.concatenate([part.breaks for part in varying_parts(problem)])
    stated = np.unique(stated[(stated > 0) & (stated < horizon)])
    moving = [side for side in (0, 1) if walls_move(problem, side)]
    shares = (
        ((np.arange(7) + 0.5) / 7)[:, None]
        if len(box) == 1
        else (np.mgrid[:3, :3].reshape(2, -1).T + 0.5) / 3
    )

    def signals(times: Array) -> Array:
        ends = box + np.zeros((len(times), 1, 1))
        if moving:
            ends[:, 0, moving] = domain_at(problem, times)[:, 0, moving]
        found: list[Array] = [ends[:, 0, side] for side in moving]
        positions = [ends[:, i, :1] + np.diff(ends[:, i]) * shares[:, i] for i in range(len(box))]
        for name, rank in ("drift", 1), ("diffusion", 2), ("killing", 0):
            if isinstance(field := getattr(problem, name), Varying):
                values = history(field, name, rank, positions, times)
                if not np.isfinite(values).all():
                    raise ValueError(f"{name} is not finite everywhere in the domain at all times")
                found += list(np.moveaxis(values, rank, -1).reshape(-1, len(times)))
        for kind in (kind for pair in problem.walls for kind in pair):
            if isinstance(kind, Robin) and isinstance(kind.rate, Varying):
                found.append(history(kind.rate, "the rate of a Robin wall", 0, [], times))
        return np.array(found)

    grid = horizon * _UNIT
    values = signals(grid)
    sizes = np.abs(values).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1

    def scaled(times: Array) -> Array:
        return signals(times) / sizes

    found, which = jumps(scaled, grid, values / sizes)
    leaps = found[which < len(moving)]
    if moving and len(stated):
        before, after = (scaled(stated * (1 + side * 1e-14))[: len(moving)] for side in (-1, 1))
        leaps = np.append(leaps, stated[(np.abs(after - before) > 1e-6).any(axis=0)])
    if len(leaps):
        raise UnsupportedError(
            f"a wall jumps at t = {leaps.min():.6g}, and only walls that move continuously are solved; "
            "let it move over a short time instead"
        )
    breaks = np.union1d(stated, apart_from(stated, found, 1e-12 * horizon))
    breaks = np.union1d(breaks, apart_from(breaks, kinks(scaled, grid, values / sizes), 1e-9 * horizon))
    edges = np.concatenate([[0], breaks, [horizon]])
    # A step from a cusp, as of sqrt(t), errs by about its length, or 1e5 times its misfit squared.
    # Where there are hundreds, as in a table of data, the steps' own control must do.
    for misfit, most in (1e-3 * np.sqrt(tolerance), len(edges) + 400), (1e-4, 4000):
        fine = grid, values / sizes
        edges = smooth_edges(scaled, np.zeros(len(values)), edges, fine, 16, (1e-3, misfit), most)
        if len(edges) <= most:
            break
    return Timeline(breaks, edges[1:])
