"""Fit a constant covariance."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Seed
from estimators.core.errors import InputError
from estimators.inference.constant.moments import disagreeing_sd, shortfall_of
from estimators.inference.covariance.newton import Summit, climb
from estimators.inference.covariance.surface import Surface
from estimators.inference.sandwich import sandwich
from estimators.models.two_assets import rough_correlation
from estimators.results.covariance import CovarianceFit

if TYPE_CHECKING:
    from estimators.models.constant_covariance import ConstantCovariance

# The first search is on about this many bars, which leaves a long series two steps of its own.
_PILOT_BARS = 600
_LARGEST_LOGIT = 14.0
_NUDGE = 1e-4


def fit(
    model: ConstantCovariance,
    *,
    seed: Seed = None,
    progress: bool = False,
    robust: bool = False,
    shrink: float = 0.0,
) -> CovarianceFit:
    """Maximise the likelihood. It draws no random numbers, so ``seed`` has no effect.

    Args:
        robust: standard errors that allow for a covariance that moves.
        shrink: maximise the likelihood times (1 - rho^2)^shrink. That is the mode of arctanh(rho) under
            a Beta(shrink, shrink) prior on (rho + 1) / 2. It errs less near rho = 0, and more near 1.
    """
    if not (isinstance(shrink, Real) and 0 <= shrink < np.inf):
        raise InputError(f"shrink must be a number of at least 0, not {shrink!r}")
    shortfalls = _shortfalls(model)
    held = model.complete({p.name: p.start for p in model.free} | {n: v for n, (v, _) in shortfalls.items()})
    axes = [parameter for parameter in model.free if parameter.name not in shortfalls]
    surface, names = Surface(model.observation, model.moves, axes, held, shrink), [p.name for p in model.free]
    covariance = pd.DataFrame(0.0, names, names)
    problems: tuple[str, ...] = ()
    if axes:
        summit = search(surface, np.array([axis.to_real(axis.start) for axis in axes]))
        held = {name: float(value) for name, value in surface.values(summit.point).items()}
        covariance, problems = (
            _covariance(surface, summit, shortfalls, robust),
            _problems(summit, held["rho"]),
        )
    for name, (_, variance) in shortfalls.items():
        covariance.loc[name, name] = variance or np.nan  # without ties delta is at its limit
    return CovarianceFit(
        model=model,
        method="mle",
        params=model._as_series(held),
        covariance=covariance.loc[names, names],
        loglik=model.loglik(held),
        problems=problems,
        remarks=_sigma_misfits(model, held)
        + _misfit(model, held["rho"])
        + ("the standard errors are robust",) * robust
        + ("rho is shrunk towards 0",) * (shrink > 0),
    )


def search(surface: Surface, start: Floats) -> Summit:
    bounds = np.array([_LARGEST_LOGIT if axis.name == "rho" else 200.0 for axis in surface.axes])
    pilot = replace(surface, moves=surface.moves[:: max(len(surface.moves) // _PILOT_BARS, 1)])
    if len(pilot.moves) < len(surface.moves) and (rough := climb(pilot, start, bounds)).reached:
        start = rough.point
    return climb(surface, start, bounds)


def _shortfalls(model: ConstantCovariance) -> dict[str, tuple[float, float]]:
    """Each free delta and its variance. The likelihood would read quiet bars as a large shortfall."""
    free, found = {parameter.name: parameter for parameter in model.free}, {}
    for number, one in enumerate(model._alone, 1):
        if (name := f"delta{number}") in free:
            mu = None if f"mu{number}" in free else model.fixed.get(f"mu{number}", 0.0)
            found[name] = shortfall_of(one, mu) or (free[name].start, 0.0)
    return found


def _covariance(
    surface: Surface, summit: Summit, shortfalls: dict[str, tuple[float, float]], robust: bool
) -> pd.DataFrame:
    """The inverse information or the sandwich, and what the deltas' own uncertainty adds."""
    own, names = len(surface.axes), [axis.name for axis in surface.axes]
    total = np.full((own + len(shortfalls),) * 2, 0.0 if summit.reached else np.nan)
    if summit.reached:
        inverse = np.linalg.inv(summit.information)
        total[:own, :own] = sandwich(pd.DataFrame(inverse), summit.scores) if robust else inverse
        for i, (name, (_, variance)) in enumerate(shortfalls.items()):
            if variance:
                response = np.append(
                    inverse @ _mixed(surface, summit.point, name), np.eye(len(shortfalls))[i]
                )
                total += variance * np.outer(response, response)
    slopes = np.ones(len(total))
    slopes[:own] = [np.exp(axis.log_slope(x)) for axis, x in zip(surface.axes, summit.point, strict=True)]
    return pd.DataFrame(total * np.outer(slopes, slopes), [*names, *shortfalls], [*names, *shortfalls])


def _mixed(surface: Surface, point: Floats, name: str) -> Floats:
    """How the gradient changes with a delta. A share of the bars is enough for an error's error."""
    moves = surface.moves[:: max(len(surface.moves) // _PILOT_BARS, 1)]
    points = point + 10 * _NUDGE * np.vstack([np.zeros(len(point)), np.eye(len(point))])
    before, after = (
        replace(surface, moves=moves, held={**surface.held, name: surface.held[name] + step})(points).sum(
            axis=0
        )
        for step in (0.0, _NUDGE)
    )
    gains = (after - before) / _NUDGE
    return (gains[1:] - gains[0]) / (10 * _NUDGE) * len(surface.moves) / len(moves)


def _problems(summit: Summit, rho: float) -> tuple[str, ...]:
    if summit.reached:
        return ()
    return (f"rho ran up to {rho:.0f}" if abs(rho) > 0.99999 else "the search found no maximum",)


def _misfit(model: ConstantCovariance, rho: float) -> tuple[str, ...]:
    """A remark if the returns disagree with rho by five standard errors."""
    seen, count = rough_correlation(model.moves), model.moves.together.sum()
    if abs(np.arctanh(seen) - np.arctanh(np.clip(rho, -0.99, 0.99))) * np.sqrt(count) < 5:
        return ()
    return (
        f"the returns alone have a correlation of {seen:.3f}, so a constant covariance fits badly: "
        "it moves, or the two assets' extremes are not those of simultaneous random walks",
    )


def _sigma_misfits(model: ConstantCovariance, params: dict[str, float]) -> tuple[str, ...]:
    """A remark for each sigma that its returns disagree with."""
    remarks = []
    for number, own in enumerate(model.moves.assets, 1):
        if (spread := disagreeing_sd(own, params[f"mu{number}"], params[f"sigma{number}"])) is not None:
            remarks.append(
                f"the returns of {model.names[number - 1]} have an sd of {100 * spread:#.3g}% per bar; where "
                f"volatility moves, sigma{number} is its typical level and not its root mean square"
            )
    return tuple(remarks)
