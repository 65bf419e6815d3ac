"""Pictures of a solution: its density over time, and its first-passage densities."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.survey import Survey
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.problem.statement import Problem, domain_at, walls_move

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNSEEN = 7.0  # the action beyond which the density is too faint to see
_VISIBLE = 0.03  # an error above this share of the peak shows in a picture
_MOST_PANELS = 12


class Drawable(Protocol):
    problem: Problem

    def density(self, x: ArrayLike, t: ArrayLike) -> Estimate: ...

    def flux(self, wall: str, t: ArrayLike) -> Estimate: ...


def flux_figure(solution: Drawable, t: Array, walls: Sequence[str]) -> "Figure":
    if not walls:
        raise ValueError("no probability leaves through any wall, so there is no first passage to draw")
    times, figure = _times(t, 400 if solution.problem.dimension == 1 else 100), _figure(6.5, 4)
    panel, fluxes = figure.subplots(), [solution.flux(wall, times) for wall in walls]
    peak = max(flux.value.max() for flux in fluxes)
    for wall, flux, style in zip(walls, fluxes, ("-", "--", "-.", ":"), strict=False):
        panel.plot(times, _checked(flux, peak), style, label=wall)
    panel.set(xlabel="time", ylabel="probability per unit of time", title="First-passage densities")
    panel.set(xlim=(0 if t.ndim == 0 else times[0], times[-1]), ylim=(0, None))
    panel.grid(alpha=0.25)
    panel.legend(title="wall", frameon=False)
    return figure


def density_figure(solution: Drawable, t: Array, x: ArrayLike | None) -> "Figure":
    problem = solution.problem
    times = _times(t, 150) if problem.dimension == 1 else _times(np.atleast_1d(t), 0, least=1)
    box = _visible(problem, times) if x is None else np.array(x, dtype=float, ndmin=2)
    if box.shape != problem.domain.shape or not (np.isfinite(box).all() and (np.diff(box) > 0).all()):
        raise ValueError("x must be a finite range (low, high) for each axis")
    return (_over_time if problem.dimension == 1 else _at_each_time)(solution, times, box)


def _over_time(solution: Drawable, times: Array, box: Array) -> "Figure":
    x, figure = np.linspace(box[0, 0], box[0, 1], 301), _figure(10, 4.2)
    result = solution.density(x[:, None], times)
    # The peak of a point start would leave the rest of the picture dark.
    later = result.value[1:-1, len(times) // 10 :]
    density = _checked(result, peak := later.max())
    whole, slices = figure.subplots(1, 2, width_ratios=(3, 2))
    walls = domain_at(solution.problem, times)[:, 0]
    outside = (x[:, None] < walls[:, 0]) | (x[:, None] > walls[:, 1])
    image = whole.pcolormesh(times, x, np.ma.array(density, mask=outside), vmin=0, vmax=peak, rasterized=True)
    figure.colorbar(image, ax=whole, label="density", extend="max")
    whole.plot(times, np.where(np.isfinite(walls), walls, np.nan), color="black", linewidth=1.5)
    whole.set(xlabel="time", ylabel="position", ylim=box[0], title="The density over time")
    for n in np.unique(np.ceil(len(times) * np.array([0.1, 0.25, 0.5, 1])).astype(int) - 1):
        slices.plot(x, np.where(outside[:, n], np.nan, density[:, n]), label=f"t = {times[n]:.3g}")
    slices.set(xlabel="position", ylabel="density", xlim=box[0], ylim=(0, 1.15 * peak))
    slices.grid(alpha=0.25)
    slices.legend(frameon=False)
    return figure


def _at_each_time(solution: Drawable, times: Array, box: Array) -> "Figure":
    if len(times) > _MOST_PANELS:
        raise ValueError(f"each time gets a panel, so give at most {_MOST_PANELS}, not {len(times)}")
    x, y = (low + (high - low) * (np.arange(80) + 0.5) / 80 for low, high in box)
    result = solution.density(np.stack(np.meshgrid(x, y), axis=-1), times[:, None, None])
    densities, columns = _checked(result, result.value.max(axis=(1, 2), keepdims=True)), min(len(times), 3)
    rows = -(-len(times) // columns)
    figure = _figure(4.4 * columns, 3.6 * rows)
    for n, (t, density) in enumerate(zip(times, densities, strict=True)):
        panel = figure.add_subplot(rows, columns, n + 1)
        figure.colorbar(panel.pcolormesh(x, y, density, vmin=0, rasterized=True), ax=panel, label="density")
        panel.set(xlabel="first axis", ylabel="second axis", title=f"t = {t:.3g}")
    return figure


def _figure(width: float, height: float) -> "Figure":
    import matplotlib.pyplot as plt  # slow to import, and seldom needed

    return plt.figure(figsize=(width, height), layout="constrained")


def _times(t: Array, count: int, least: int = 2) -> Array:
    times = np.unique(t if t.ndim else t * np.arange(1, count + 1) / count)
    if len(times) < least or np.isnan(times).any():
        raise ValueError("t must be the last time to draw, or several times")
    return times


def _visible(problem: Problem, times: Array) -> Array:
    """The part of the domain that the process gets to."""
    walls = domain_at(problem, np.append(0, times))
    box = np.stack([walls[..., 0].min(axis=0), walls[..., 1].max(axis=0)], axis=1)
    for wall, ray in Survey(problem, times[0], times[-1]).rays.items():
        beyond = ray.x[ray.action(times[-1]) > _UNSEEN]
        fixed = walls_move(problem) or problem.walls[wall.axis][0] == "periodic"
        if np.isinf(box[wall]) or (
            len(beyond) and not fixed and abs(beyond[0] - ray.x[0]) < abs(box[wall] - ray.x[0]) / 2
        ):
            box[wall] = beyond[0] if len(beyond) else ray.x[-1]
    if walls_move(problem) and np.isinf(problem.widths[0]):  # the wall may have gone past that
        side = int(np.isinf(problem.domain[0, 1]))
        lead = (2 * side - 1) * (walls[:, 0, 1 - side] - walls[0, 0, 1 - side])
        box[0, side] += (2 * side - 1) * lead.max()
    return box


def _checked(result: Estimate, peak: Array | float) -> Array:
    if not (result.error <= _VISIBLE * np.maximum(peak, result.value)).all():
        message = f"the picture may be visibly wrong: its error is up to {np.max(result.error):.2g}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return result.value
