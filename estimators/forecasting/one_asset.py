"""Volatility forecasts, value at risk and expected shortfall, from future bars drawn in strata."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.components.dynamics import Autoregression, LinearFactor
from estimators.components.returns import at_scores
from estimators.components.space import is_built_in
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import bars_in_unit, checked_rng
from estimators.core.errors import InputError
from estimators.core.tables import INTERVAL, with_ends
from estimators.data import Bars, Moves
from estimators.forecasting.outlook import GapModel, Outlook

SCENARIOS = 2**15  # a 1% tail then holds over 300 of them
SPANS = ("open_to_close", "close_to_close")
STRATA = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
_SMOOTHING_NOISE = 0.1  # white noise this wide fills the gaps between the nodes of a grid
_ROTATIONS = 32  # of one shuffle, before it is made anew
# With a second factor the leverage shock has lognormal tails, and E sigma^2 is infinite unless they are cut.
_LARGEST_SURPRISE = 8.0

# Further out, fewer than 30 scenarios lie in the tail.
_SMALLEST_TAIL = 0.001
_KNOT_STEP, _SIGMA_STEP = 0.04, 0.25  # between tabulated sds of ln(sigma), and between its means


@dataclass(frozen=True)
class Scenarios:
    """One future bar in every scenario. Each field has a row for each of `SPANS`."""

    sigma: Floats
    returns: Floats


def future_bars(outlook: Outlook, future: Moves, seed: Seed) -> Iterator[Scenarios]:
    """The bars at the dates of ``future``, at the fitted parameters."""
    rng, space, params, gap = checked_rng(seed), outlook.space, outlook.params, outlook.gap
    share, scale, mu = outlook.active_share, outlook.scale, params["mu"]
    h, g = _first_states(
        outlook.next_state if space.noise_sd(params) > _SMOOTHING_NOISE else _refined(outlook.next_state), rng
    )
    draws = _reshuffled([*[ndtri(STRATA)] * 4, gap.residuals_at(STRATA), (share > STRATA).astype(float)], rng)
    for t in range(len(future)):
        noise, move, shock, second_shock, gap_residual, active = next(draws)
        bar = future[np.full(SCENARIOS, t)]
        persistent = space.sigma(bar, h, params)
        sigma = space.sigma(bar, h + g + space.noise_sd(params) * noise, params)
        returns = space.observation.return_law(bar, sigma, params)
        if all(isinstance(factor, LinearFactor) for factor in space.factors):
            bar = replace(bar, close=at_scores(returns, move))
        else:  # other dynamics may read the extremes
            whole = params | {"delta": 0.0} if is_built_in(space.observation) else params
            bar = space.observation.draw_bars(bar, sigma, whole, rng)
        daytime = active * (scale * bar.close + (1 - scale) * mu)
        daytime_sd = math.sqrt(share) * scale * returns.std()
        overnight = gap.slope * daytime + persistent * gap_residual
        yield Scenarios(
            np.stack([daytime_sd, gap.close_to_close(daytime_sd, persistent)]),
            np.stack([daytime, daytime + overnight]),
        )
        if isinstance(space.dynamics, Autoregression):
            limit = _LARGEST_SURPRISE * persistent
            bar = replace(bar, close=np.clip(bar.close, mu - limit, mu + limit))
        adjusted = space.adjusted(bar, params)
        mean, sd = space.dynamics.step(h, *adjusted)
        h = mean + sd * shock
        for second in space.factors[1:]:
            mean, sd = second.step(g, *adjusted)
            g = mean + sd * second_shock


def _reshuffled(samples: list[Floats], rng: np.random.Generator) -> Iterator[list[Floats]]:
    """The samples, each in a new order every time. Rotating a shuffle is far cheaper than making one."""
    while True:
        shuffled = [rng.permutation(sample) for sample in samples]
        turns = [rng.choice(SCENARIOS, _ROTATIONS, replace=False) for _ in samples]
        for offsets in zip(*turns, strict=True):
            yield [np.roll(sample, offset) for sample, offset in zip(shuffled, offsets, strict=True)]


def _refined(state: pd.DataFrame) -> pd.DataFrame:
    """A law on a grid of h, on one 33 times as fine, so that its quantiles do not snap to the nodes.

    Its log is taken as a parabola around each node. Particles and pairs of factors are left as they are.
    """
    held = state[state["weight"] > 0]
    h, logs = held["h"].to_numpy(), np.log(held["weight"].to_numpy())
    if "g" in state or len(h) < 3 or not (h[1] > h[0] and np.allclose(np.diff(h), h[1] - h[0])):
        return state
    shift = np.linspace(-16, 16, 33)[None] / 33
    slope, bend = (logs[2:] - logs[:-2])[:, None] / 2, np.diff(logs, 2)[:, None]
    weights = np.exp(logs[1:-1, None] + shift * (slope + shift * bend / 2))
    return pd.DataFrame({"h": (h[1:-1, None] + shift * (h[1] - h[0])).ravel(), "weight": weights.ravel()})


def _first_states(state: pd.DataFrame, rng: np.random.Generator) -> tuple[Floats, Floats]:
    below = np.cumsum(state["weight"].to_numpy())
    rows = rng.permutation(np.searchsorted(below / below[-1], STRATA))
    return state["h"].to_numpy()[rows], state["g"].to_numpy()[rows] if "g" in state else np.zeros(SCENARIOS)


def forecast(outlook: Outlook, future: Moves, coverage: float, seed: Seed) -> list[Floats]:
    """For each bar, a row of `forecast_table`."""
    ranks = (SCENARIOS * np.array(interval_ends(coverage))).astype(int)
    rows = []
    for bar in future_bars(outlook, future, seed):
        if not np.isfinite(bar.sigma[0]).all():
            raise InputError(
                "this law of returns has no finite variance to forecast; risk gives its quantiles"
            )
        ends = np.partition(bar.sigma, ranks)[:, ranks]
        rows.append(np.column_stack([np.sqrt(np.mean(bar.sigma**2, axis=1)), ends]).ravel())
    return rows


def interval_ends(coverage: float) -> list[float]:
    if not (isinstance(coverage, float | np.floating) and 0 < coverage <= 1 - 2 * _SMALLEST_TAIL):
        raise InputError(f"coverage must lie between 0 and {1 - 2 * _SMALLEST_TAIL}, not at {coverage!r}")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def forecast_table(rows: list[Floats], bars: Bars, annualise: bool | float) -> pd.DataFrame:
    """Each row holds, for each span, the volatility and the ends of its interval."""
    table = by_bars_ahead(rows, with_ends(*SPANS)) * math.sqrt(bars_in_unit(bars.bars_per_year, annualise))
    return table.add_suffix("_annualised") if annualise else table


def by_bars_ahead(rows: list[Floats], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="bars_ahead"), columns)


def checked_levels(levels: float | Sequence[float]) -> Floats:
    tails = np.atleast_1d(levels)
    listed = tails.dtype.kind == "f" and tails.ndim == 1 and len(tails) > 0
    if not (listed and np.all((tails >= _SMALLEST_TAIL) & (tails <= 0.5))):
        raise InputError(
            f"a level is a tail probability from {_SMALLEST_TAIL} to 0.5, as 0.01 is for 99%; got {levels}"
        )
    return pd.unique(tails.astype(float))


def total_returns(outlook: Outlook, future: Moves, seed: Seed) -> Floats:
    """(spans, scenarios): summed over the bars of ``future``."""
    return sum((bar.returns for bar in future_bars(outlook, future, seed)), np.zeros((len(SPANS), SCENARIOS)))


def risk_table(totals: Floats, tails: Floats) -> pd.DataFrame:
    """The value at risk and the expected shortfall of `total_returns`."""
    losses = np.sort(-totals, axis=1)
    rows = [
        (np.quantile(loss, 1 - tail), loss[-round(tail * SCENARIOS) :].mean())
        for loss in losses
        for tail in tails
    ]
    index = pd.MultiIndex.from_product([SPANS, tails], names=["span", "level"])
    return pd.DataFrame(rows, index, ["value_at_risk", "expected_shortfall"])


def values_at_risk(outlook: Outlook, bars: Moves, lower: Floats, upper: Floats, tails: Floats) -> Floats:
    """(spans, tails, bars), one bar ahead, where ln(sigma) is normal and sigma has this `INTERVAL`."""
    share, (lower, upper) = outlook.active_share, np.log([lower, upper])
    centre, spread = (lower + upper) / 2, (upper - lower) / (2 * ndtri(INTERVAL[1]))
    from scipy.stats import qmc  # slow to import

    uniforms = qmc.Sobol(4, rng=0).random(SCENARIOS).T
    (shock, scores), mu = ndtri(uniforms[:2]), outlook.params["mu"]
    losses = np.empty((len(SPANS), len(tails), len(bars)))
    # All on fixed lattices, so that no later bar moves the knots of an earlier one.
    levels = np.zeros(len(bars)) if is_built_in(outlook.space.observation) else np.round(centre / _SIGMA_STEP)
    for level in np.unique(levels):  # the shape of a plug-in's returns may change with sigma
        rows, sigma = levels == level, np.exp([_SIGMA_STEP * level])
        example = replace(bars[rows][:1], length=np.ones(1))
        noise = (
            at_scores(outlook.space.observation.return_law(example, sigma, outlook.params), scores) - mu
        ) / sigma
        noise *= outlook.scale * (uniforms[3] < share)
        knots = _KNOT_STEP * np.unique(
            [np.floor(spread[rows] / _KNOT_STEP), np.ceil(spread[rows] / _KNOT_STEP)]
        )
        for loss, gap in zip(losses, (GapModel(0.0, np.zeros(1)), outlook.gap), strict=True):
            returns = (1 + gap.slope) * np.exp(knots[:, None] * shock) * noise + gap.residuals_at(uniforms[2])
            quantiles = [np.interp(spread[rows], knots, row) for row in np.quantile(returns, tails, axis=1)]
            length = bars.length[rows]
            loss[:, rows] = (
                -(1 + gap.slope) * share * mu * length - np.exp(centre[rows]) * np.sqrt(length) * quantiles
            )
    return losses
