"""The law of the return of a weighted position in two assets, for its value at risk.

The pair's predicted covariance gives the first guess of the return's size. Its scale, drift, skew and tails
then come from the position's own past returns, by the adaptive law of one asset: a spread's tails are seldom
its legs'. The two overnight gaps enter as their weighted sum, and so move together as they have done.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.components.adaptive import MEMORIES, Tracked
from estimators.components.gaps import night_variances, pause_kinds
from estimators.components.pair_observation import PairMoves
from estimators.core.arrays import Floats, Indices, Mask, Seed
from estimators.core.errors import InputError
from estimators.filters.pair_surrogates import Laws
from estimators.forecasting.one_asset import SCENARIOS, SPANS, STRATA
from estimators.forecasting.outlook import RECENT_BARS
from estimators.forecasting.pair_returns import PairOutlook
from estimators.forecasting.two_assets import future_pairs

EQUAL_WEIGHTS = (0.5, 0.5)
_FEWEST_RETURNS = 3  # to tell the calendar, and the size of a night


def checked_weights(weights: Sequence[float], names: tuple[str, str]) -> Floats:
    """In the order of the assets. A Series that is labelled with their ``names`` may have either order."""
    if isinstance(weights, pd.Series) and tuple(weights.index) == names[::-1]:
        weights = weights.iloc[::-1]
    values = np.asarray(weights if isinstance(weights, Sequence | np.ndarray | pd.Series) else (), object)
    numbers = values.shape == (2,) and all(isinstance(w, int | float | np.number) for w in values)
    if not (numbers and np.isfinite(values := values.astype(float)).all() and values.any()):
        raise InputError(
            f"weights must be two finite numbers, not both 0, such as (0.6, -0.4); got {weights!r}"
        )
    return values


@dataclass(frozen=True)
class Position:
    """Its return is the weighted sum of the log returns, on the dates on which all that it holds have one."""

    outlook: PairOutlook
    weights: Floats
    known: int
    """How many of the calendar's dates the law's parameters may be estimated from."""
    learn: Callable[[Floats, Floats, int], Tracked]
    """From returns, the first guesses of their ln(sd) and the count that is known, to their laws."""

    def __post_init__(self) -> None:
        if (count := int(np.sum(self.rows < self.known))) < _FEWEST_RETURNS:
            raise InputError(
                f"too few bars: the position has {count} returns, and its risk needs {_FEWEST_RETURNS}"
            )

    @cached_property
    def rows(self) -> Indices:
        """Its dates, in the calendar."""
        return np.flatnonzero(np.isfinite(self._closes(self.outlook.space.recorded)).all(axis=0))

    @cached_property
    def returns(self) -> Floats:
        """(spans, rows). A close-to-close return reaches back to the position's previous date."""
        space, held = self.outlook.space, self.weights != 0
        closes = self._closes(space.recorded)
        whole = np.where(np.isnan(closes), 0.0, closes + space.overnight[held])[:, : self.rows[-1] + 1]
        since = np.add.reduceat(whole, np.append(0, self.rows[:-1] + 1), axis=1)
        return self.weights[held] @ np.stack([closes[:, self.rows], since])

    @cached_property
    def moved(self) -> Mask:
        """Which of its `rows` were not set aside as standing still."""
        return np.isfinite(self._closes(self.outlook.space.moves)[:, self.rows]).sum(axis=0) > 0

    def table(self, tails: Floats) -> tuple[pd.DataFrame, Floats]:
        """For the dates that are not `known`: the returns and their predictions, and the values at risk.

        Those are (spans, tails, dates), one bar ahead. Both are NaN where the position has no return.
        """
        index, tracked = self.outlook.space.index, self._tracked(self._guesses(self._daytime, self._dates)[0])
        daytime = tracked[0].law
        columns = dict(zip(SPANS, self.returns, strict=True)) | {"predicted": daytime.std()}
        columns["predictive_cdf"] = np.where(self.moved, daytime.cdf(self.returns[0]), np.nan)
        losses = np.full((len(SPANS), len(tails), len(index)), np.nan)
        # Bars that stand still lose nothing, so the others must fill the whole tail.
        levels = np.minimum(tails / self._share, 0.5)[:, None]
        losses[..., self.rows] = [-span.law.ppf(levels) for span in tracked]
        table = pd.DataFrame(columns, index[self.rows]).reindex(index)
        return table.iloc[self.known :], losses[..., self.known :]

    def totals(self, dates: pd.Index, future: PairMoves, seed: Seed) -> Floats:
        """(spans, scenarios): the sum of the returns of the bars to come.

        Each has the next bar's law, rescaled as the pair's states move. Its rank is that of the position's
        return in the scenario, which carries the leverage.
        """
        outlook, now = self.outlook, len(self.rows)
        offsets = outlook.space.offsets(outlook.params, future)
        coming = np.full((len(SPANS), len(dates)), self._variances(outlook.next_law(offsets[0]))[0])
        if isinstance(dates, pd.DatetimeIndex):  # on the clock of the earlier dates
            zone = outlook.space.index.tz
            dates = (dates.tz_convert(zone) if zone and dates.tz else dates).tz_localize(None)
        guesses, nights = self._guesses(np.hstack([self._daytime, coming]), self._dates.append(dates), future)
        tracked = self._tracked(guesses)
        quantiles = np.array([span.law.at(slice(now, now + 1)).ppf(STRATA) for span in tracked])
        corrections = np.array([span.corrections[now] for span in tracked])
        bars = future_pairs(outlook.dynamics, outlook.params, outlook.next_state, offsets, seed, SCENARIOS)
        totals, ranks = np.zeros((len(SPANS), SCENARIOS)), np.empty(SCENARIOS, int)
        for t, bar in enumerate(bars):
            sigma1, sigma2, _ = outlook.dynamics.observed(bar.noisy)
            own = self._variance(bar.noisy)
            ranks[np.argsort(self.weights @ (bar.scores * [sigma1, sigma2]) / np.sqrt(own))] = range(
                SCENARIOS
            )
            level, whole = self._variance(bar.persistent), own.mean() * np.array([1, 1 + nights[now + t]])
            if t == 0:
                first_level, first_whole = level, whole
            # The law already holds the doubt about the first state, so a scenario grows from its own.
            growth = level / first_level
            fading = np.exp(corrections @ (np.power(MEMORIES, t) - 1))
            sizes = np.outer(fading * np.sqrt(whole / first_whole), np.sqrt(growth / growth.mean()))
            totals += sizes * quantiles[:, ranks] * self._active(ranks)
        return totals

    def _active(self, ranks: Indices) -> Mask:
        """A share of the scenarios, spread evenly over the ranks."""
        return np.floor((ranks + 1) * self._share) > np.floor(ranks * self._share)

    @cached_property
    def _share(self) -> float:
        """Of the recent known bars, those that move."""
        return float(self.moved[self.rows < self.known][-RECENT_BARS:].mean())

    @cached_property
    def _dates(self) -> pd.Index:
        index = self.outlook.space.index[self.rows]
        return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index

    @cached_property
    def _daytime(self) -> Floats:
        """(spans, rows): the variance of each open-to-close return, as predicted when the span began.

        A close-to-close span may hold bars that only one asset has, and those are not known at its start.
        """
        outlook, rows = self.outlook, self.rows
        offsets, begun = outlook.space.offsets(outlook.params), np.append(rows[0], rows[:-1] + 1)
        early = outlook.predicted.part(begun)
        laws = (
            outlook.predicted.part(rows),
            Laws(early.means + offsets[rows] - offsets[begun], early.covariances),
        )
        return np.stack([self._variances(law) for law in laws]) * outlook.space.moves.length[rows]

    def _closes(self, moves: PairMoves) -> Floats:
        return np.stack([moves.first.close, moves.second.close])[self.weights != 0]

    def _variances(self, laws: Laws) -> Floats:
        return self.outlook.covariances(laws) @ self.weights @ self.weights

    def _variance(self, states: Floats) -> Floats:
        sigma1, sigma2, rho = self.outlook.dynamics.observed(states)
        first, second = self.weights[0] * sigma1, self.weights[1] * sigma2
        return (first + rho * second) ** 2 + (1 - rho) * (1 + rho) * second**2

    def _season(self, moves: PairMoves) -> Floats:
        """The seasons' factor on the position's variance, roughly."""
        terms = [
            self.outlook.params.get(f"season{i}", 0.0) * own.inputs.get("season", np.zeros(len(own)))
            for i, own in enumerate(moves.assets, 1)
        ]
        return np.exp(2 * np.average(terms, axis=0, weights=np.abs(self.weights)))

    def _guesses(
        self, daytime: Floats, dates: pd.Index, future: PairMoves | None = None
    ) -> tuple[Floats, Floats]:
        """The first guess of each ln(sd), (spans, dates); and each night's variance over its day's."""
        season = self._season(self.outlook.space.moves)[self.rows]
        season = season if future is None else np.append(season, self._season(future))
        # A gap does not scale with the season, for which the kinds of pause stand.
        gaps = _padded(np.where(self.moved, self.returns[1] - self.returns[0], np.nan), len(dates))
        nights = night_variances(gaps * np.sqrt(season / daytime[1]), pause_kinds(dates)) / season
        return np.log([daytime[0], daytime[1] * (1 + nights)]) / 2, nights

    def _tracked(self, guesses: Floats) -> list[Tracked]:
        """The law of each return of either span, given the earlier ones."""
        count, known = guesses.shape[1], int(np.sum(self.rows < self.known))
        return [
            self.learn(_padded(np.where(self.moved, returns, np.nan), count), log_sd, known)
            for returns, log_sd in zip(self.returns, guesses, strict=True)
        ]


def _padded(values: Floats, count: int) -> Floats:
    return np.append(values, np.full(count - len(values), math.nan))
