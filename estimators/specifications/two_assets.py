"""What the models of two series of bars share: one calendar, what is observed, and the drifts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from estimators.components.brownian import BrownianBar
from estimators.components.inputs import Future, checked_future, checked_inputs, later_than, next_dates
from estimators.components.moments import moved
from estimators.components.pair_dynamics import PairDynamics
from estimators.components.pair_observation import BrownianPair, PairMoves
from estimators.components.pair_space import FEWEST_PAIRS, PairSpace, PairStateSpace
from estimators.components.seasons import Profile
from estimators.core.arrays import Floats, Indices
from estimators.core.checks import choice, whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.data import Bars, Moves
from estimators.data.frequency import is_intraday
from estimators.specifications.doubts import doubtful_dynamics
from estimators.specifications.model import BarSource, Model, record_of, within_limit
from estimators.specifications.one_asset import OneAssetModel
from estimators.specifications.regressors import Regressors, require_informative

# Rounding a rescaled copy to cents leaves it about this far from a correlation of 1.
_SAME_WITHIN = 1e-4
_HARMLESS_LAG = 5  # bars; files that were fetched a few days apart
_SPACING_RATIO = 1.9  # just under that of the nearest two bar lengths in common use


class Margin(OneAssetModel):
    """One asset of a pair by itself, with a constant sigma."""

    def __init__(
        self,
        number: int,
        bars: BarSource,
        observe: str,
        discrete: bool,
        drift: bool,
        trades: float | None,
        regressors: Regressors | None,
        season: str | Profile | None,
    ) -> None:
        try:
            self.options = self._specify(bars, observe, discrete, drift, trades, None, regressors, season)
        except InputError as error:
            raise InputError(f"series {number}: {error}") from None

    def describe(self) -> str:
        return f"observing {self.observation.name}"


class TwoAssetModel(Model):
    """A model of two series of bars, on the union of their dates."""

    _space: PairSpace
    names: tuple[str, str]
    """What to call the two series."""

    def __init__(
        self,
        bars1: BarSource,
        bars2: BarSource,
        observe: str,
        discrete: bool,
        drift: bool,
        trades: float | None,
        regressors: Regressors | None = None,
        seasons: tuple[str | Profile | None, ...] = (None, None),
    ) -> None:
        choice("observe", observe, ("close", "ochl"))
        options = observe, discrete, drift, trades, regressors
        first, second = Margin(1, bars1, *options, seasons[0]), Margin(2, bars2, *options, seasons[1])
        self._alone, self.names = (first, second), _names_of(first.bars, second.bars)
        self._calendar = _line_up(first.bars, second.bars)
        observations = (cast(BrownianBar, one.observation) for one in self._alone)
        self._space = PairSpace(
            index=self._calendar.index,
            moves=self._paired([first.moves, second.moves]),
            recorded=self._paired([first.bars.moves, second.bars.moves]),
            overnight=np.array(
                [self._calendar.spread(i, one._space.overnight) for i, one in enumerate(self._alone)]
            ),
            observation=BrownianPair(*observations),
            margins=(first._space, second._space),
            labels=self.names,
            parameters=(),
            fixed={},
            switched_off={},
        )
        if self.moves.together.any():
            _require_distinct(*self.moves[self.moves.together].assets)
        if first.bars.close_only != second.bars.close_only:
            _require_distinct(*(self._close_to_close(asset) for asset in (0, 1)))

    @property
    def moves(self) -> PairMoves:
        """The bars as the likelihood sees them, with NaN for what is missing or set aside."""
        return self._space.moves

    @property
    def observation(self) -> BrownianPair:
        """The density of two bars, given both sigmas and the correlation."""
        return self._space.observation

    @property
    def index(self) -> pd.Index:
        """Every date that either series has."""
        return self._calendar.index

    @property
    def data(self) -> tuple[Bars, Bars]:
        return self._alone[0].bars, self._alone[1].bars

    @property
    def active_per_year(self) -> float | None:
        """How many bars of a year move, in the series that has more. Its square root annualises sigma."""
        return self._busier.active_per_year

    @property
    def _busier(self) -> Margin:
        return max(self._alone, key=lambda one: one.active_per_year or 0)

    def _bars_in_unit(self, annualise: bool | float) -> float:
        return self._busier._bars_in_unit(annualise)

    @property
    def notes(self) -> tuple[str, ...]:
        notes, (a, b) = list(self._calendar.notes), self.moves.assets
        if apart := int(np.sum(np.isfinite(a.close + b.close) & ~self.moves.together)):
            notes.append(
                f"returns that span different dates, and so say nothing of the correlation: {apart:,}"
            )
        if self.data[0].close_only != self.data[1].close_only:
            notes.append(
                "only one series has opens, so its returns leave out the night, which lowers the correlation"
            )
        for name, one in zip(self.names, self._alone, strict=True):
            notes += [f"{name}: {note}" for note in one.notes]
        return tuple(notes)

    def _ended_early(self, held: Sequence[bool] = (True, True)) -> tuple[str, ...]:
        """A note if a series that is ``held`` stops for longer than its nights and weekends explain.

        Those are measured by its second longest pause, since the longest may be a hole in the file.
        """
        notes, traded = [], [np.flatnonzero(moved(own)) for own in self.moves.assets]
        if not all(map(len, traded)):
            return ()
        last = max(int(rows[-1]) for rows in traded)
        for name, rows, is_held in zip(self.names, traded, held, strict=True):
            lag, pauses = last - int(rows[-1]), np.diff(rows, prepend=rows[0])
            if is_held and lag > _HARMLESS_LAG + np.sort(pauses)[-2:][0]:
                notes.append(
                    f"{name} ends on {self.index[rows[-1:]].astype(str)[0]}, {lag:,} bars before the other "
                    "series, so its volatility and the correlation are out of date; bring its file up to "
                    "date, or cut the other there"
                )
        return tuple(notes)

    def _data_record(self) -> dict[str, Any]:
        symbol = " and ".join(self.names) if self.names[0] == self.data[0].symbol else None
        unmatched = [len(self.index) - len(bars) for bars in self.data[::-1]]
        return record_of(self.index, symbol) | {"unmatched": unmatched}

    def _basis(self) -> str:
        """What the volatilities span, for a summary."""
        spans = dict.fromkeys("close to close" if bars.close_only else "open to close" for bars in self.data)
        year = f"; a year is {self.active_per_year:,.0f} bars" if self.active_per_year else ""
        return " and ".join(spans) + year

    def with_bars(self, bars1: BarSource, bars2: BarSource) -> Self:
        """Make the same model for other bars. It never observes more of them than it does of its own.

        Parameters
        ----------
        bars1, bars2 : Bars, DataFrame or path
            The other bars of each asset. Any seasons are learnt afresh from them.

        Returns
        -------
        model
            A new model of the same class, with the same options.
        """
        profile = self._alone[0]._regressors.profile
        return self._for_bars(bars1, bars2, {} if profile is None else {"season": profile.season})

    def _held_for(self, bars1: BarSource, bars2: BarSource, inputs: pd.DataFrame | None = None) -> Self:
        """As `with_bars`, but the seasons stay. ``inputs`` adds rows to the table of covariates."""
        if inputs is None:
            return self._for_bars(bars1, bars2, {})
        if (own := self._alone[0]._regressors.inputs) is None:
            raise InputError("this model was made without a table of covariates, so it cannot take more")
        table = checked_inputs("inputs", inputs).combine_first(own)[own.columns]
        return self._for_bars(bars1, bars2, {"covariates": table})

    def _for_bars(self, bars1: BarSource, bars2: BarSource, changes: dict[str, Any]) -> Self:
        closes = [one.observation.name == "close" for one in self._alone]
        options: dict[str, Any] = self.options | changes | ({"observe": "close"} if all(closes) else {})
        model = type(self)(bars1, bars2, **options)
        for name, close, one in zip(self.names, closes, model._alone, strict=True):
            if close and one.observation.name != "close":
                raise InputError(f"this model has only the closes of {name}; leave out its highs and lows")
        return model

    def _joined(self, bars1: BarSource, bars2: BarSource, inputs: pd.DataFrame | None = None) -> Self:
        """The same model for these bars followed by later ones, which may repeat them."""
        joined = self.data[0].join(bars1, overlap=True), self.data[1].join(bars2, overlap=True)
        _require_same_order(self.data, joined)
        return self._held_for(*joined, inputs)

    def _future(
        self, horizon: int, future: Future, rows: Indices | None = None
    ) -> tuple[pd.Index, PairMoves]:
        """The dates of the next bars, and those bars with their inputs but no prices.

        Unless they are given, the dates keep the hours of these ``rows`` of the calendar. Without rows, they
        are only counted where the model does not read them.
        """
        horizon = within_limit("horizon", whole_number("horizon", horizon))
        later = int(self._calendar.rows[1][-1] > self._calendar.rows[0][-1])
        index = self.data[later].index
        if future is None and rows is not None:
            future = _dates_after(self.index[-1], self.index[rows], horizon)
        elif future is None and self._space.has_offsets:
            future = next_dates(index, horizon)
        if future is not None:  # one series may end before the other, and its future must not begin there
            table = later_than(checked_future(future), index)
            is_local = isinstance(self.index, pd.DatetimeIndex) and self.index.tz is None
            future = table.tz_localize(None) if is_local else table  # each series then keeps its own clock
        found = [one._future(horizon, future) for one in self._alone]
        return found[later][0], PairMoves(found[0][1], found[1][1], np.ones(horizon, bool))

    def _close_to_close(self, asset: int) -> Moves:
        bars = self.data[asset]
        returns = np.log(bars.to_frame()["close"]).diff().to_numpy()
        return self._calendar.moves(asset, replace(bars.moves, close=returns, low=np.nan * returns))

    def _paired(self, own: list[Moves]) -> PairMoves:
        first, second = (self._calendar.moves(asset, moves) for asset, moves in enumerate(own))
        together = np.isfinite(first.close + second.close)
        for bars, rows in zip(self.data, self._calendar.rows, strict=True):
            if bars.close_only:  # its return reaches back over the dates that it lacks
                together[rows[1:][np.diff(rows) > 1]] = False
        return PairMoves(first, second, together)

    def _declare(
        self, own: tuple[Parameter, ...], fixed: Mapping[str, float] | None, switched_off: Mapping[str, float]
    ) -> None:
        """Set the parameters, the model's own and those of each asset alone, and the option ``fixed``."""
        given, by_trades = by_name("fixed", fixed), dict[str, float]()
        for number, one in enumerate(self._alone, 1):
            extras = {p.name: p for p in one.parameters[1:]}
            if f"mu{number}" in given and "mu" not in extras:
                extras["mu"] = Parameter("mu", 0.0, scale=one.parameters[0].start, meaning="drift per bar")
            own += tuple(replace(p, name=f"{name}{number}") for name, p in extras.items())
            by_trades |= {f"{name}{number}": value for name, value in one.fixed.items()}
        if by_trades.keys() & given.keys():
            raise InputError("trades sets delta1 and delta2, so they cannot be fixed too")
        values = checked_values(by_trades | given, own)
        self._space = replace(self._space, parameters=own, fixed=values, switched_off=switched_off)
        self.options["fixed"] = None if fixed is None else {name: self.fixed[name] for name in given}

    def _require_pairs(self, fewest: int = FEWEST_PAIRS) -> None:
        if (count := int(self.moves.together.sum())) < fewest:
            raise InputError(
                f"too few bars: the series share {count} returns, and this fit needs at least {fewest}"
            )

    def _observed(self) -> str:
        """What is observed, for `describe`."""
        names = dict.fromkeys(one.observation.name for one in self._alone)
        censored = any(parameter.name.startswith("delta") for parameter in self.parameters)
        return f"observing {' and '.join(names)}" + (", censored extremes" if censored else "")


class MovingPairModel(TwoAssetModel):
    """A model of two series in which the sigmas and the correlation move."""

    _space: PairStateSpace

    @property
    def dynamics(self) -> PairDynamics:
        """The law by which the two log volatilities and the correlation move."""
        return self._space.dynamics

    def _require_informative(self) -> None:
        """Refuse a covariate that says nothing, unless its coefficient is fixed."""
        for number, one in enumerate(self._alone, 1):
            fixed = {name[:-1]: value for name, value in self.fixed.items() if name[-1] == str(number)}
            require_informative(replace(one._space, fixed=fixed))

    def _doubts(self, fields: dict[str, Any]) -> list[str]:
        params, free = fields["params"], self._space.free_names
        return [text for i in "12" for text in doubtful_dynamics(params, free, f"phi{i}", f"leverage{i}")]


def _dates_after(last: pd.Timestamp | int, index: pd.Index, count: int) -> pd.Index:
    """The first ``count`` dates that carry ``index`` on and lie beyond ``last``."""
    reach = count
    while np.sum((dates := next_dates(index, reach)) > last) < count:
        reach *= 2
    return dates[dates > last][:count]


def _require_same_order(earlier: tuple[Bars, Bars], joined: tuple[Bars, Bars]) -> None:
    """Refuse later bars of which each series starts far from its own last price, and at the other's."""
    later = [whole[len(part) :] for part, whole in zip(earlier, joined, strict=True)]
    old, new = ([bars.to_frame()["close"].dropna() for bars in pair] for pair in (earlier, later))
    if any(closes.empty for closes in old + new):
        return
    gaps = np.abs(np.log([[after.iloc[0] / before.iloc[-1] for after in new] for before in old]))
    if np.diag(gaps).min() > max(0.2, 4 * gaps[0, 1], 4 * gaps[1, 0]):
        raise InputError("the later series seem to be swapped: each carries on from the other's last price")


@dataclass(frozen=True)
class Calendar:
    """Every date that either series has, and where each series' bars fall in it."""

    index: pd.Index
    rows: tuple[Indices, Indices]
    notes: tuple[str, ...]

    def spread(self, asset: int, values: Floats, fill: float = np.nan) -> Floats:
        """A value for each bar of ``asset`` (0 or 1) as a value for each date."""
        full = np.full(len(self.index), fill, dtype=float)
        full[self.rows[asset]] = values
        return full

    def moves(self, asset: int, own: Moves) -> Moves:
        """The moves of ``asset`` by date, with NaN where it has no bar."""
        close, low, high = (self.spread(asset, prices) for prices in (own.close, own.low, own.high))
        # Where it has no bar, its inputs stand still.
        latest = (np.searchsorted(self.rows[asset], np.arange(len(self.index)), "right") - 1).clip(min=0)
        inputs = {name: values[latest] for name, values in own.inputs.items()}
        length, tick = self.spread(asset, own.length, 1), self.spread(asset, own.tick, 0)
        return Moves(close, low, high, length, tick, inputs=inputs)


def _names_of(first: Bars, second: Bars) -> tuple[str, str]:
    """What to call the two series in notes and pictures."""
    if first.symbol and second.symbol and first.symbol != second.symbol:
        return first.symbol, second.symbol
    return "asset 1", "asset 2"


def _line_up(first: Bars, second: Bars) -> Calendar:
    """Match bars by time stamp; daily and longer ones by local date; undated ones by position."""
    dated = [isinstance(bars.index, pd.DatetimeIndex) for bars in (first, second)]
    if dated[0] != dated[1]:
        raise InputError("one series has dates and the other has none, so they cannot be lined up")
    if not dated[0]:
        if len(first) != len(second):
            raise InputError(
                f"series without dates line up by position, but have {len(first):,} and {len(second):,} bars"
            )
        index = first.index if first.index.equals(second.index) else pd.RangeIndex(len(first))
        return Calendar(index, (np.arange(len(index)), np.arange(len(index))), ())
    _require_one_frequency(first.index, second.index)
    keys, notes = _keys(first.index, second.index)
    index = keys[0].union(keys[1]).rename(first.index.name)
    if len(index) == len(first) + len(second):
        spans = (" to ".join(bars.index[[0, -1]].astype(str)) for bars in (first, second))
        raise InputError("the two series have no dates in common: one runs {}, the other {}".format(*spans))
    for name, own, other in zip(_names_of(first, second), keys, keys[::-1], strict=True):
        notes += _unmatched(name, own, other)
    return Calendar(index, (index.get_indexer(keys[0]), index.get_indexer(keys[1])), notes)


def _require_one_frequency(first: pd.Index, second: pd.Index) -> None:
    if min(len(first), len(second)) < 5:
        return
    # A low quantile, since holidays and bars without trades only ever widen a spacing.
    short, long = sorted(index.to_series().diff().quantile(0.1).round("s") for index in (first, second))
    if long > _SPACING_RATIO * short > pd.Timedelta(0):
        raise InputError(
            f"one series has a bar every {short} and the other every {long}; resample the shorter bars"
        )


def _keys(first: pd.Index, second: pd.Index) -> tuple[tuple[pd.Index, pd.Index], tuple[str, ...]]:
    """What to match on, and a note if that is not the time stamps."""
    comparable = (first.tz is None) == (second.tz is None)
    stamps = (first, second.tz_convert(first.tz) if comparable and first.tz is not None else second)
    days = tuple(index.tz_localize(None).normalize() for index in (first, second))
    if is_intraday(first) or is_intraday(second) or not (days[0].is_unique and days[1].is_unique):
        if not comparable:
            raise InputError("one series has a time zone and the other has none; read both with a timezone")
        return stamps, ()
    if comparable and stamps[0].isin(stamps[1]).sum() >= days[0].isin(days[1]).sum():
        return stamps, ()
    note = "the time stamps differ, so bars are matched by local date; unequal hours lower the correlation"
    return (days[0], days[1]), (note,)


def _unmatched(name: str, own: pd.Index, other: pd.Index) -> tuple[str, ...]:
    alone = own[~own.isin(other)]
    if alone.empty:
        return ()
    before, after = int((alone < other[0]).sum()), int((alone > other[-1]).sum())
    inside = alone[before : len(alone) - after]
    parts = [f"{before:,} before the other begins"] if before else []
    parts += [f"{len(inside):,} in between, first on {day}" for day in inside[:1].astype(str)]
    if after:
        parts.append(f"{after:,} after the other ends")
    return (f"unmatched bars of {name}, which inform it alone: {len(alone):,} ({'; '.join(parts)})",)


def _require_distinct(first: Moves, second: Moves) -> None:
    """Refuse aligned moves of which one is a multiple of the other: a copy, a rescaling or an inverse."""
    # The sum of the extremes changes sign with the close when a price is inverted.
    values = np.array([np.append(moves.close, moves.high + moves.low) for moves in (first, second)])
    x, y = values[:, np.isfinite(values).all(axis=0)]
    within = _SAME_WITHIN if len(x) >= 10 else 1e-12
    if abs(x @ y) > (1 - within) * np.sqrt((x @ x) * (y @ y)):
        raise InputError(
            "the two series are the same, up to a scale or an inversion, so their correlation is "
            f"{np.sign(x @ y):.0f}; give two different assets"
        )
