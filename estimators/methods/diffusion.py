"""Maximum likelihood for a diffusion, from a start that Euler's approximation finds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from estimators.components.brownian import count_ties
from estimators.components.diffusion import DiffusionSpace, OutsideError, PowerLaw
from estimators.components.moments import shortfall_from_shapes
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import choice, switch
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.core.progress import Advance, track
from estimators.core.tables import bar_name
from estimators.data import Moves
from estimators.methods.estimates import Estimates
from estimators.numerics.differences import Objective, bar_scores, by_differences, sandwich, with_first_step
from estimators.numerics.maximise import maximise

_TOLERANCE = 1e-4  # in the log-likelihood: about a hundredth of a standard error
_ROUGHLY = 0.01  # likewise, for a search that only prepares the last one
_STEP = 1e-3  # for a derivative in delta, or in the level by its local sd
_STALLED = 3.0  # at a true maximum the regression's kappa is about the same, or less
_WILD = 8.0  # a range, in local sds, that one Brownian bar in 1e14 exceeds
_TOP_DECILE_MOVE, _TOP_DECILE_RANGE = 1.645, 2.24  # the sizes that one Brownian bar in ten exceeds, in sds
_SAMPLED = 100  # bars, to choose between two starts
# A pull of kappa per bar lengthens the wicks as if delta were 0.05 kappa less. This much moves sigma by 0.4%.
_WEAK_PULL = 0.06
_SHORT_WICK = 3.0  # in deltas: about two steps between trades, beyond which a constant shortfall holds

Logliks: TypeAlias = Callable[[Params], Floats]


def fit(
    space: DiffusionSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    robust: bool = False,
    delta_from: str = "shapes",
    start: Mapping[str, float] | None = None,
) -> Estimates:
    """Maximise the likelihood. It draws no random numbers, so ``seed`` has no effect.

    `Diffusion.fit` describes the options.
    """
    robust, delta_from = switch("robust", robust), choice("delta_from", delta_from, ("shapes", "likelihood"))
    params, shortfall = space.starting_values() | checked_values(by_name("start", start), space.free), None
    with track("Maximum likelihood, passes over the bars", show=progress) as advance:
        params |= _pilot(space, params)
        _require_likelihood(space, params)
        if delta_from == "shapes" and "delta" in space.free_names:
            shortfall = _shortfall(space, params, advance)
        params |= {"delta": shortfall[0]} if shortfall else {}
        free = _rescaled([p for p in space.free if not (shortfall and p.name == "delta")], params)
        objective = _objective(space.logliks, params, free, advance)
        best = maximise(objective, free, start=params, tolerance=_TOLERANCE)
        if again := _missed_pull(space, params | best.values):
            other = maximise(objective, free, start=best.values | again, tolerance=_TOLERANCE)
            best = max(best, other, key=lambda maximum: maximum.loglik)
    params, covariance, remarks = params | best.values, best.covariance, best.remarks
    if robust:
        scores = bar_scores(lambda values: space.logliks(params | values), free, best.values)
        covariance = sandwich(covariance, scores[space.scored])
        remarks += ("the standard errors are robust",)
    if shortfall:
        moved = _objective(space.logliks, params | {"delta": params["delta"] + _STEP}, free)
        mixed = (moved(best.values)[1] - objective(best.values)[1]) / _STEP
        covariance = with_first_step(covariance, "delta", best.covariance.fillna(0) @ mixed, shortfall[1])
    if _only_drifts(space, params, covariance):
        covariance.loc["kappa", :] = covariance.loc[:, "kappa"] = math.nan
        remarks += ("the series only drifts, so kappa and theta mean nothing apart",)
    return Estimates(
        params=space.as_series(params),
        covariance=covariance.loc[space.free_names, space.free_names],
        loglik=best.loglik,
        problems=best.problems,
        remarks=remarks + _wild_bars(space, params),
    )


def _objective(
    logliks: Logliks, params: dict[str, float], free: Sequence[Parameter], advance: Advance = lambda _: None
) -> Objective:
    def loglik(values: dict[str, float]) -> float:
        advance(1)
        try:
            return float(logliks(params | values).sum())
        except OutsideError:  # a trial step went too far, and the search will step back
            return -math.inf

    return by_differences(loglik, free)


def _pilot(space: DiffusionSpace, params: dict[str, float]) -> dict[str, float]:
    """The maximum if each move were normal. Far from the data, the exact density is very slow."""
    opens, moves = space.opens[space.scored], space.moves[space.scored]

    def logliks(values: Params) -> Floats:
        motion = space.motion(values)
        variance = motion.variance(opens) * moves.length
        with np.errstate(over="ignore"):
            return (
                -(np.log(variance) + (moves.close - motion.drift(opens) * moves.length) ** 2 / variance) / 2
            )

    logliks(params)  # names a bar that is outside the state space
    free = _rescaled([parameter for parameter in space.free if parameter.name != "delta"], params)
    found = maximise(_objective(logliks, params, free), free, start=params, tolerance=_ROUGHLY).values
    # A search that starts at the end of a range is slow to leave it, and the moments may be the better start.
    return max(({}, found), key=lambda values: _nearness(space, params | values))


def _nearness(space: DiffusionSpace, params: Params) -> float:
    """The exact log-likelihood of a few bars, spread over the series."""
    rows = np.flatnonzero(space.scored)[:: max(1, space.scored.sum() // _SAMPLED)]
    few = replace(space, index=space.index[rows], opens=space.opens[rows], moves=space.moves[rows])
    try:
        return float(np.nan_to_num(few.logliks(params).sum(), nan=-np.inf))
    except OutsideError:
        return -math.inf


def _shortfall(
    space: DiffusionSpace, params: dict[str, float], advance: Advance
) -> tuple[float, float] | None:
    """delta and its variance, by a method that does not follow the ties: see `shortfall_from_shapes`."""
    motion, opens = space.motion(params), space.opens[space.scored]
    drift, sd = motion.drift(opens), np.sqrt(motion.variance(opens))
    pull = np.nanmean((motion.drift(opens + _STEP * sd) - drift) / (_STEP * sd)) * space.moves.length.mean()
    if abs(pull) < _WEAK_PULL or not count_ties(space.moves):
        return shortfall_from_shapes(space.moves, float(np.mean(drift / sd)))
    # These bars are not shaped like Brownian ones, so use the likelihood, with short wicks counted as ties.
    bounds = np.zeros(len(space.moves))
    bounds[space.scored] = _SHORT_WICK * params["delta"] * sd * np.sqrt(space.moves.length[space.scored])
    pooled, free = replace(space, moves=_pooled(space.moves, bounds)), _rescaled(space.free, params)
    best = maximise(_objective(pooled.logliks, params, free, advance), free, start=params, tolerance=_ROUGHLY)
    variance = best.covariance.at["delta", "delta"]
    return (best.values["delta"], variance) if variance > 0 and not best.problems else None


def _pooled(moves: Moves, bounds: Floats) -> Moves:
    """Bars that `censoring` scores as if each wick below its bound had been rounded to a tie."""
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.where(moves.tick > 0, (bounds // moves.tick + 0.5) * moves.tick, bounds)
    top, bottom = np.maximum(moves.close, 0), np.minimum(moves.close, 0)
    upper, lower = (np.clip(2 * (wick - bounds), 0, wick) for wick in (moves.high - top, bottom - moves.low))
    return replace(moves, high=top + upper, low=bottom - lower, tick=2 * bounds)


def _rescaled(free: Sequence[Parameter], params: Params) -> list[Parameter]:
    """Differences in a positive parameter must be relative ones, however small its unit is."""
    return [replace(p, scale=params[p.name] / 1000) if p.lower == 0 and not p.closed else p for p in free]


def _require_likelihood(space: DiffusionSpace, params: Params) -> None:
    if not (possible := np.isfinite(space.logliks(params))).all():
        values = ", ".join(f"{name} {params[name]:.4g}" for name in space.names)
        raise InputError(
            f"{bar_name(space.index, int(possible.argmin()))} has no likelihood at {values}; "
            "check that bar and any fixed parameters, or use observe='close'"
        )


def _missed_pull(space: DiffusionSpace, params: Params) -> dict[str, float]:
    """kappa and theta by weighted regression, if a search has stalled far below that kappa.

    The likelihood is flat in ln(kappa) near no pull at all, so a long step can end there.
    """
    if not (isinstance(space.process, PowerLaw) and {"kappa", "theta"} <= set(space.free_names)):
        return {}
    opens, moves = space.opens[space.scored], space.moves[space.scored]
    weights = moves.length / space.motion(params).variance(opens)
    centre, rate = (np.average(column, weights=weights) for column in (opens, moves.close / moves.length))
    spread = weights @ (opens - centre) ** 2
    kappa = -(weights @ ((opens - centre) * moves.close / moves.length)) / spread if spread else 0.0
    if kappa > _STALLED * params["kappa"] and centre + rate / kappa > space.process.domain[0]:
        return {"kappa": float(kappa), "theta": float(centre + rate / kappa)}
    return {}


def _only_drifts(space: DiffusionSpace, params: Params, covariance: pd.DataFrame) -> bool:
    """Whether theta has run off with a trend. kappa's error would then hold only for that theta."""
    if not (isinstance(space.process, PowerLaw) and {"kappa", "theta"} <= set(covariance)):
        return False
    return math.isnan(covariance.at["theta", "theta"]) and params["kappa"] * space.moves.length.sum() < 1


def _wild_bars(space: DiffusionSpace, params: Params) -> tuple[str, ...]:
    """A remark on bars far too wide for the fit. A zero that stands for a missing low makes one."""
    levels, motion = space.levels[:, space.scored], space.motion(params)
    low, high = np.nanmin(levels, axis=0), np.nanmax(levels, axis=0)
    lengths = space.moves.length[space.scored]
    beyond_drift = high - low - np.abs(motion.drift(levels[0])) * lengths
    widths = beyond_drift / np.sqrt(motion.variance((low + high) / 2) * lengths)
    if (moving := widths > 0).any():  # such a bar inflates the fitted noise, and could hide behind that
        deciles = np.where(np.isnan(levels).any(axis=0), _TOP_DECILE_MOVE, _TOP_DECILE_RANGE)
        widths /= min(float(np.quantile((widths / deciles)[moving], 0.9)), 1.0)
    if not (count := (widths > _WILD).sum()):
        return ()
    worst = bar_name(space.index, int(np.flatnonzero(space.scored)[np.nanargmax(widths)]))
    return (
        f"bars over {_WILD:g} standard deviations wide, which are jumps or bad prints and inflate the noise: "
        f"{count:,}; the widest is {worst}, at {np.nanmax(widths):.0f}",
    )
