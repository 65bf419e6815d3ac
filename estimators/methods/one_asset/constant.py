"""Maximum likelihood for a constant volatility, over all bars or in rolling windows."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.components.brownian import BrownianBar, count_ties
from estimators.components.moments import disagreeing_sd, log_sigma_proxy, return_sd, shortfall_from_shapes
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.core.tables import INTERVAL
from estimators.data import Moves
from estimators.filters.paths import Paths, paths_from_table, score_returns
from estimators.methods.estimates import Estimates
from estimators.numerics.differences import bar_scores, by_differences, sandwich, with_first_step
from estimators.numerics.maximise import maximise

_TOLERANCE_PER_BAR = 1e-10  # about the rounding error of a differenced log-likelihood
_STEP = 1e-4  # in delta, for a mixed derivative
# Rolling windows read a table along ln(sigma). A quartic through five of its points places each maximum.
_SPACING = 0.05
_MARGIN = 2.0  # around the bars' own proxies
_WINDOWS_AT_ONCE = 4096  # bounds the table's memory
_OFFSETS = np.arange(-2, 3)
_TO_QUARTIC = np.linalg.inv(np.vander(_OFFSETS, increasing=True))


def fit(
    space: StateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    robust: bool = False,
    delta_from: str = "shapes",
) -> Estimates:
    """Maximise the likelihood. It draws no random numbers, so ``seed`` has no effect.

    `ConstantVolatility.fit` describes the options.
    """
    choice("delta_from", delta_from, ("shapes", "likelihood"))
    _require_variation(space)
    shortfall = _shortfall(space) if delta_from == "shapes" else None
    constants = space.starting_values()
    constants |= {"delta": shortfall[0]} if shortfall else {}
    free = [parameter for parameter in space.free if not (shortfall and parameter.name == "delta")]

    def logliks(values: dict[str, float]) -> Floats:
        return bar_logliks(space, constants | values)

    objective = by_differences(lambda values: float(logliks(values).sum()), free)
    best = maximise(objective, free, tolerance=_TOLERANCE_PER_BAR * max(len(space), 100))
    if best.problems:  # the last digits may be out of reach of differences, and do not matter
        best = maximise(objective, free, start=best.values)
    params, covariance = constants | best.values, best.covariance
    if robust:
        covariance = sandwich(covariance, bar_scores(logliks, free, best.values))
    if shortfall:
        covariance = with_first_step(
            covariance, "delta", _response(logliks, params, best.covariance), shortfall[1]
        )
    error = math.sqrt(covariance.at["sigma", "sigma"]) if "sigma" in covariance else 0.0
    paths, remarks = constant_paths(space, params, error), best.remarks + _misfit(space, params)
    if robust:
        remarks += ("the standard errors are robust",)
    return Estimates(
        loglik=paths.loglik,
        params=space.as_series(params),
        covariance=covariance.loc[space.free_names, space.free_names],
        problems=best.problems,
        remarks=remarks,
        records=(paths,),
    )


def bar_logliks(space: StateSpace, params: Params) -> Floats:
    """The log density of each bar, at a full set of ``params``."""
    return space.observation.logpdf(space.moves[:, None], np.full((1, 1), params["sigma"]), params)[:, 0]


def constant_paths(space: StateSpace, params: Params, error: float) -> Paths:
    """The paths at ``params``, whose sigma has the standard error ``error``."""
    sigma, ones = params["sigma"], np.ones((len(space), 1))
    ends = sigma * np.exp(ndtri(INTERVAL) * error / sigma)
    scores = score_returns(space, space.moves[:, None], ones, np.full((1, 1), math.log(sigma)), params)
    table = np.column_stack([ones * [*[sigma, *ends] * 3, sigma], *scores])
    state = pd.DataFrame({"h": [math.log(sigma)], "weight": [1.0]})
    return paths_from_table(float(bar_logliks(space, params).sum()), table, space.index, state)


def shortfall_of(space: StateSpace, mu: float | None) -> tuple[float, float] | None:
    """delta and its variance, where the bars' shapes can give them. A ``mu`` of None is the mean return."""
    moves = space.recorded
    mu = np.nansum(moves.close) / moves.length.sum() if mu is None else mu
    spread = return_sd(space.moves, mu)
    return shortfall_from_shapes(moves, mu / spread if spread > 0 else 0.0)


def _shortfall(space: StateSpace) -> tuple[float, float] | None:
    if "delta" not in space.free_names or type(space.observation) is not BrownianBar:
        return None
    return shortfall_of(space, None if "mu" in space.free_names else space.fixed.get("mu", 0.0))


def _response(
    logliks: Callable[[dict[str, float]], Floats], params: dict[str, float], covariance: pd.DataFrame
) -> pd.Series:
    """How far the maximum moves for a unit change in delta."""
    steps = np.nan_to_num(np.sqrt(np.diag(covariance)), nan=1.0) / 100

    def gain(at: dict[str, float]) -> float:
        return float(np.sum(logliks(at | {"delta": at["delta"] + _STEP}) - logliks(at))) / _STEP

    nearby = np.array([gain(params | {n: params[n] + h}) for n, h in zip(covariance, steps, strict=True)])
    return covariance.fillna(0) @ ((nearby - gain(params)) / steps)


def _misfit(space: StateSpace, params: dict[str, float]) -> tuple[str, ...]:
    if (spread := disagreeing_sd(space.moves, params["mu"], params["sigma"])) is None:
        return ()
    return (
        f"the returns have an sd of {100 * spread:#.3g}% per bar, so a constant sigma fits badly; "
        "where volatility moves, sigma is its typical level and not its root mean square",
    )


def _require_variation(space: StateSpace) -> None:
    moves = space.moves[np.isfinite(space.moves.close)]
    if {"mu", "sigma"} <= set(space.free_names) and len(moves):
        has_wicks = (moves.high - moves.low > np.abs(moves.close)).any()
        if not has_wicks and np.ptp(moves.close / moves.length) < 1e-12:
            raise InputError(
                "every bar moves by the same amount, so a drift leaves no volatility to estimate"
            )


def rolling_estimates(space: StateSpace, params: Params, window: int) -> pd.DataFrame:
    """sigma, and mu if it is free, with standard errors. The other parameters stay at ``params``.

    Each bar's log density is tabulated once along ln(sigma). A window's is then a moving sum.
    """
    drift = "mu" in space.free_names
    if drift and type(space.observation) is not BrownianBar:
        raise InputError("a rolling drift needs a built-in observation; fix mu or leave out drift")
    if space.observation == BrownianBar("ochl") and params["delta"] == 0 and count_ties(space.moves):
        raise InputError(
            "some opens or closes equal an extreme, which a delta of 0 rules out; fit these bars"
        )
    params = {**params, "mu": 0.0} if drift else params
    size = max(_WINDOWS_AT_ONCE, window)
    blocks = [
        _block(space, space.moves[first : first + size + window - 1], params, window, drift)
        for first in range(0, len(space) - window + 1, size)
    ]
    table = pd.concat(blocks).set_axis(space.index[window - 1 :]).reindex(space.index)
    return table if drift else table[["sigma", "sigma_error"]]


def _block(space: StateSpace, moves: Moves, params: Params, window: int, drift: bool) -> pd.DataFrame:
    def sums(values: Floats) -> Floats:
        return pd.DataFrame(values).rolling(window).sum().to_numpy()[window - 1 :]

    proxy = np.append(log_sigma_proxy(moves), np.log(params["sigma"]))
    grid = np.arange(proxy.min() - _MARGIN, proxy.max() + _MARGIN, _SPACING)
    logliks = sums(space.observation.logpdf(moves[:, None], np.exp(grid)[None], params))
    seen = np.isfinite(moves.close)
    move, time = sums(np.where(seen, moves.close, 0.0)), sums(seen * moves.length)
    time = np.where(time > 0, time, np.nan)
    if drift:  # Girsanov's factor at its maximum, mu = move / time
        logliks = logliks + np.nan_to_num(move**2 / (2 * time)) * np.exp(-2 * grid)
    place, curvature = _peaks(np.nan_to_num(logliks, nan=-np.inf, neginf=-np.inf))
    sigma = np.exp(grid[0] + _SPACING * place)
    columns = {"sigma": sigma, "sigma_error": sigma * _SPACING / np.sqrt(curvature)}
    return pd.DataFrame(columns | {"mu": (move / time)[:, 0], "mu_error": sigma / np.sqrt(time[:, 0])})


def _peaks(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's maximum, in columns, and minus its second derivative there; NaN without an inner maximum."""
    best = rows.argmax(axis=1)
    inner = (best >= 2) & (best < rows.shape[1] - 2)
    near = np.take_along_axis(rows, np.where(inner, best, 2)[:, None] + _OFFSETS, axis=1)
    near[~(inner & np.isfinite(near).all(axis=1))] = np.nan
    _, c1, c2, c3, c4 = _TO_QUARTIC @ near.T
    x = np.zeros(len(rows))
    for _ in range(4):  # Newton's method on the quartic through the five nearest points
        curvature = -(2 * c2 + x * (6 * c3 + 12 * c4 * x))
        curvature[~(curvature > 0)] = np.nan
        x = x + (c1 + x * (2 * c2 + x * (3 * c3 + 4 * c4 * x))) / curvature
    return best + x, curvature
