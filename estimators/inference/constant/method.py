"""Fit a constant volatility."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Seed
from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.inference.constant.moments import disagreeing_sd, shortfall_of
from estimators.inference.differences import bar_scores, by_differences
from estimators.inference.maximise import maximise
from estimators.inference.sandwich import sandwich
from estimators.models.observations import BrownianBar
from estimators.results.constant import ConstantFit, constant_paths

if TYPE_CHECKING:
    from estimators.models.constant_volatility import ConstantVolatility

_TOLERANCE_PER_BAR = 1e-10
_STEP = 1e-4


def fit(
    model: ConstantVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    robust: bool = False,
    delta_from: str = "shapes",
) -> ConstantFit:
    """Maximise the likelihood. It draws no random numbers, so ``seed`` has no effect.

    Args:
        robust: standard errors that allow for a volatility that moves.
        delta_from: ``"shapes"`` first estimates a free delta from the wicks' share of each range.
            ``"likelihood"`` maximises over it too.
    """
    choice("delta_from", delta_from, ("shapes", "likelihood"))
    _require_variation(model)
    shortfall = _shortfall(model) if delta_from == "shapes" else None
    held = model._starting_values()
    held |= {"delta": shortfall[0]} if shortfall else {}
    free = [parameter for parameter in model.free if not (shortfall and parameter.name == "delta")]

    def logliks(values: dict[str, float]) -> Floats:
        return model._logliks(held | values)

    objective = by_differences(lambda values: float(logliks(values).sum()), free)
    best = maximise(objective, free, tolerance=_TOLERANCE_PER_BAR * max(len(model.bars), 100))
    if best.problems:  # the last digits may be out of reach of differences, and do not matter
        best = maximise(objective, free, start=best.values)
    params, covariance = held | best.values, best.covariance
    if robust:
        covariance = sandwich(covariance, bar_scores(logliks, free, best.values))
    if shortfall:
        covariance = _with_delta(covariance, _response(logliks, params, best.covariance), shortfall[1])
    names = [parameter.name for parameter in model.free]
    error = math.sqrt(covariance.at["sigma", "sigma"]) if "sigma" in covariance else 0.0
    return ConstantFit(
        model=model,
        method="mle",
        params=model._as_series(params),
        covariance=covariance.loc[names, names],
        problems=best.problems,
        remarks=best.remarks + _misfit(model, params) + ("the standard errors are robust",) * robust,
        **vars(constant_paths(model, params, error)),
    )


def _shortfall(model: ConstantVolatility) -> tuple[float, float] | None:
    free = {parameter.name for parameter in model.free}
    if "delta" not in free or type(model.observation) is not BrownianBar:
        return None
    return shortfall_of(model, None if "mu" in free else model.fixed.get("mu", 0.0))


def _response(
    logliks: Callable[[dict[str, float]], Floats], params: dict[str, float], covariance: pd.DataFrame
) -> pd.Series:
    """How far the maximum moves for a unit change in delta."""
    steps = np.nan_to_num(np.sqrt(np.diag(covariance)), nan=1.0) / 100

    def gain(at: dict[str, float]) -> float:
        return float(np.sum(logliks(at | {"delta": at["delta"] + _STEP}) - logliks(at))) / _STEP

    mixed = [
        (gain(params | {n: params[n] + h}) - gain(params)) / h for n, h in zip(covariance, steps, strict=True)
    ]
    return covariance.fillna(0) @ np.array(mixed)


def _with_delta(covariance: pd.DataFrame, response: pd.Series, variance: float) -> pd.DataFrame:
    """Add delta's own uncertainty. A statistic without scale is uncorrelated with the score of sigma."""
    response = pd.Series({**response, "delta": 1.0})
    widened = covariance.reindex(index=response.index, columns=response.index, fill_value=0.0)
    widened += variance * np.outer(response, response)
    if variance == 0:  # no ties, or nothing else: delta is at a limit
        widened.loc["delta", :] = widened.loc[:, "delta"] = np.nan
    return widened


def _misfit(model: ConstantVolatility, params: dict[str, float]) -> tuple[str, ...]:
    if (spread := disagreeing_sd(model.moves, params["mu"], params["sigma"])) is None:
        return ()
    return (
        f"the returns have an sd of {100 * spread:#.3g}% per bar, so a constant sigma fits badly; "
        "where volatility moves, sigma is its typical level and not its root mean square",
    )


def _require_variation(model: ConstantVolatility) -> None:
    moves = model.moves[np.isfinite(model.moves.close)]
    if {"mu", "sigma"} <= {parameter.name for parameter in model.free} and len(moves):
        has_wicks = (moves.high - moves.low > np.abs(moves.close)).any()
        if not has_wicks and np.ptp(moves.close / moves.length) < 1e-12:
            raise InputError(
                "every bar moves by the same amount, so a drift leaves no volatility to estimate"
            )
