"""The Gaussian filter of one asset, for the models that no grid can carry, and its predictions of returns.

It is deterministic, and approximate: after each bar only the factors' means and covariances are kept.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri, roots_hermitenorm

from estimators.components.adaptive import JohnsonSU, track_returns
from estimators.components.dynamics import Autoregression, SlowAutoregression
from estimators.components.gaps import gap_signals, log_sizes, night_variances, pause_kinds
from estimators.components.moments import surprise
from estimators.components.returns import MixedReturns, ReturnLaw
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.core.tables import INTERVAL, bar_name
from estimators.data import Moves
from estimators.filters import gaussian_kernels as kernels
from estimators.filters.paths import Paths, paths_from_table
from estimators.numerics.quadrature import OutOfReach

_POINTS, _MASSES = roots_hermitenorm(16)  # over a normal ln(sigma); they reach 6.6 sds


def refusal(space: StateSpace) -> str | None:
    """Why the Gaussian filter does not take this model; None if it does."""
    second = space.factors[1:]
    if type(space.dynamics) is not Autoregression or not all(
        isinstance(g, SlowAutoregression) for g in second
    ):
        return "a slow factor, jumps, gaps and adaptive returns need the built-in factor and white noise"
    return (
        "a slow factor, jumps, gaps and adaptive returns need timing='next-day'" if space.same_day else None
    )


@dataclass(frozen=True)
class Guess:
    """What is known of one span's returns before each bar."""

    returns: Floats
    """NaN for those that must teach nothing."""
    log_sd: Floats
    """The first guess, without the white noise and the jumps."""
    factors: Floats
    """(n, 2): the predicted factors."""
    variance: Floats
    """Of their sum."""
    calendar: Floats
    """What ``log_sd`` would be if they were 0 and certain."""


def guesses(
    space: StateSpace, params: Params, level: Floats, factors: Floats, variance: Floats
) -> dict[str, Guess]:
    """By span, where ln(sigma) less the offsets is predicted as ``level`` + factors."""
    state, moves = level + factors.sum(axis=1), space.moves
    offset = space.offset(moves, params)
    calendar = level + offset + np.log(moves.length) / 2
    # A gap scales with the covariates but not with the season, for which the kinds of pause stand.
    unit = level + offset - params.get("season", 0.0) * moves.inputs.get("season", 0.0)
    gaps = np.where(np.isnan(moves.close), np.nan, space.overnight)  # an idle bar's whole move is its gap
    nights = night_variances(gaps * np.exp(level - unit - state), pause_kinds(space.index)) * np.exp(2 * unit)
    day = calendar + variance / 2
    whole, both = (np.log(np.exp(2 * own) + nights) / 2 for own in (day, calendar))
    return {
        "open_to_close": Guess(moves.close, day + state - level, factors, variance, calendar),
        "close_to_close": Guess(moves.close + gaps, whole + state - level, factors, variance, both),
    }


class GaussianFilter:
    """It keeps the tables of the bars' densities while the observation's parameters stand still."""

    def __init__(self, space: StateSpace) -> None:
        if reason := refusal(space):
            raise InputError(reason)
        self.space, self._sizes = space, log_sizes(space.moves)
        self._observed_by = [
            "mu",
            *(name for name, part in space.owners.items() if part is space.observation),
        ]
        self._table = lru_cache(2)(self._tabulate)
        self._signals = gap_signals(space.scaled_gaps, pause_kinds(space.index))

    def forward(self, params: Params) -> kernels.GaussianPass:
        space, (today, push) = self.space, self._at_open(params)
        table = self._table(tuple(params[name] for name in self._observed_by))
        given = {name: float(params.get(name, 0.0)) for name in kernels.Coefficients._fields}
        offset = params["alpha"] + space.offset(space.moves, params) + today
        news = surprise(space.moves, params["mu"])
        return kernels.forward(table, news, space.moves.length, offset, push, kernels.Coefficients(**given))

    def logliks(self, params: Params) -> Floats:
        """The log density of each bar, given its gap and the bars before it."""
        logliks = self.forward(params).logliks
        if not (finite := np.isfinite(logliks)).all():
            raise OutOfReach(f"{bar_name(self.space.index, int(finite.argmin()))} has no finite likelihood")
        return logliks

    def guesses(self, params: Params) -> dict[str, Guess]:
        """By span. ``after_open`` is the open-to-close return once the open is known."""
        run, (today, push) = self.forward(params), self._at_open(params)
        level = np.full(len(self.space), params["alpha"])
        found = guesses(
            self.space, params, level, run.predicted[:-1], run.predicted_cov[:-1] @ [1.0, 2.0, 1.0]
        )
        day = found["open_to_close"]
        shifted = day.log_sd + today + push.sum(axis=1)
        return found | {"after_open": replace(day, log_sd=shifted, factors=day.factors + push)}

    def paths(self, params: Params, returns: ReturnLaw) -> Paths:
        """``returns`` is the law of each open-to-close return."""
        space, run = self.space, self.forward(params)
        if not np.isfinite(run.logliks).all():
            bar = bar_name(space.index, int(np.isfinite(run.logliks).argmin()))
            raise InputError(f"the likelihood cannot be evaluated at these parameter values, at {bar}")
        offset = params["alpha"] + space.offset(space.moves, params)
        means, variances = kernels.smooth(run, self._at_open(params)[1])
        noise_mean, noise_variance = noise_moments(params)
        ahead = offset + run.predicted[:-1].sum(axis=1) + noise_mean
        laws = (
            (means[:, 1], variances[:, 1]),
            run.log_sigma.T,
            (ahead, run.predicted_cov[:-1] @ [1.0, 2.0, 1.0] + noise_variance),
        )
        columns = [
            np.exp(mean + shift)
            for mean, variance in laws
            for shift in (variance / 2, *np.outer(ndtri(INTERVAL), np.sqrt(variance)))
        ]
        persistent, close = np.exp(offset + means[:, 0] + variances[:, 0] / 2), space.recorded.close
        table = np.column_stack([*columns, persistent, returns.logpdf(close), returns.cdf(close)])
        return paths_from_table(float(run.logliks.sum()), table, space.index, self._next_state(run, params))

    def _at_open(self, params: Params) -> tuple[Floats, Floats]:
        if self.space.gaps is None:
            return np.zeros(len(self.space)), np.zeros((len(self.space), 2))
        return self.space.gaps.at_open(self._signals, params)

    def _tabulate(self, values: tuple[float, ...]) -> kernels.DensityTable:
        """A bar's nodes are placed by that bar alone, so that no later bar can change them."""
        first, params = self._sizes + kernels.FIRST_NODE, dict(zip(self._observed_by, values, strict=True))
        sigma = np.exp(np.nan_to_num(first)[:, None] + kernels.STEP * np.arange(kernels.NODES))
        logpdf = self.space.observation.logpdf(self.space.moves[:, None], sigma, params)
        with np.errstate(invalid="ignore"):  # a density of 0 leaves NaN, which is reported with its bar
            return kernels.DensityTable(first, logpdf, np.exp(np.diff(logpdf).clip(-600, 600)))

    def _next_state(self, run: kernels.GaussianPass, params: Params) -> pd.DataFrame:
        mean, (ff, fs, ss) = run.predicted[-1] + [params["alpha"], 0.0], run.predicted_cov[-1]
        weights = _MASSES / _MASSES.sum()
        h = mean[0] + math.sqrt(ff) * _POINTS
        if len(self.space.factors) == 1:
            return pd.DataFrame({"h": h, "weight": weights})
        g = mean[1] + np.add.outer(fs / ff * (h - mean[0]), math.sqrt(ss - fs**2 / ff) * _POINTS)
        return pd.DataFrame(
            {"h": np.repeat(h, len(h)), "g": g.ravel(), "weight": np.outer(weights, weights).ravel()}
        )


def noise_moments(params: Params) -> tuple[float, float]:
    """The mean and the variance of what a bar adds to the factors: white noise and a jump."""
    rate, mean, sd = (params.get(name, 0.0) for name in ("jump_rate", "jump_mean", "jump_sd"))
    return rate * mean, params["omega"] ** 2 + rate * (sd**2 + (1 - rate) * mean**2)


def return_law(
    space: StateSpace, params: Params, guess: Guess, adaptive: Params | None
) -> tuple[JohnsonSU | MixedReturns, Floats]:
    """Each bar's predictive law, given that it moves, and the (n, 2) corrections of its scale.

    Without ``adaptive`` parameters it is the observation's own law, mixed over the predicted sigma.
    """
    if adaptive is not None:
        return track_returns(guess.returns, guess.log_sd, guess.factors, adaptive)[:2]
    rate, jump, jump_sd = (params.get(name, 0.0) for name in ("jump_rate", "jump_mean", "jump_sd"))
    centre = (guess.log_sd - (guess.variance + np.log(space.moves.length)) / 2)[:, None]
    calm = guess.variance[:, None] + params["omega"] ** 2
    log_sigmas = np.hstack([np.sqrt(calm) * _POINTS, jump + np.sqrt(calm + jump_sd**2) * _POINTS])
    weights = np.outer([1 - rate, rate], _MASSES / _MASSES.sum()).ravel()

    def law_of(moves: Moves, sigmas: Floats) -> ReturnLaw:
        return space.observation.return_law(moves, sigmas, params)

    return MixedReturns(law_of, space.moves, np.exp(centre + log_sigmas), weights), np.zeros((len(space), 2))
