"""What the models of two series of bars share: the calendar, what is observed, and the drifts."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.data import Bars, Moves
from estimators.models.alignment import line_up, names_of, require_distinct
from estimators.models.constant_volatility import ConstantVolatility
from estimators.models.model import Model, record_of
from estimators.models.pair_observation import BrownianPair, PairMoves

FEWEST_PAIRS = 3


class TwoAssetModel(Model):
    """A model of two series of bars, on the union of their dates."""

    _alone: tuple[ConstantVolatility, ConstantVolatility]
    """Each asset by itself, observed in the same way."""
    names: tuple[str, str]
    """What to call the two series."""
    moves: PairMoves
    """The bars as the likelihood sees them, with NaN for what is missing or set aside."""

    def __init__(
        self, bars1: Any, bars2: Any, observe: str, discrete: bool, drift: bool, trades: float | None
    ) -> None:
        choice("observe", observe, ("close", "ochl"))
        first, second = (
            _one_asset(number, bars, observe, discrete, drift, trades)
            for number, bars in ((1, bars1), (2, bars2))
        )
        self._alone, self.names = (first, second), names_of(first.bars, second.bars)
        self._calendar = line_up(first.bars, second.bars)
        self.observation = BrownianPair(first.observation, second.observation)  # type: ignore[arg-type]
        self.moves = self._paired([first.moves, second.moves])
        if self.moves.together.any():
            require_distinct(*self.moves[self.moves.together].assets)
        if first.bars.close_only != second.bars.close_only:
            require_distinct(*(self._close_to_close(asset) for asset in (0, 1)))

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
    def _busier(self) -> ConstantVolatility:
        return max(self._alone, key=lambda one: one.active_per_year or 0)

    def _bars_in_unit(self, annualise: bool | float) -> float:
        return self._busier._bars_in_unit(annualise)

    @property
    def _returns(self) -> PairMoves:
        """All the moves, those that the likelihood sets aside included."""
        return self._paired([bars.moves for bars in self.data])

    @property
    def notes(self) -> tuple[str, ...]:
        own = [
            f"{name}: {note}" for name, one in zip(self.names, self._alone, strict=True) for note in one.notes
        ]
        a, b = self.moves.assets
        apart = int(np.sum(np.isfinite(a.close + b.close) & ~self.moves.together))
        spans = f"returns that span different dates, and so say nothing of the correlation: {apart:,}"
        mixed = "only one series has opens, so its returns leave out the night, which lowers the correlation"
        unlike = self.data[0].close_only != self.data[1].close_only
        return (*self._calendar.notes, *[spans] * bool(apart), *[mixed] * unlike, *own)

    def _data_record(self) -> dict[str, Any]:
        symbol = " and ".join(self.names) if self.names[0] == self.data[0].symbol else None
        unmatched = [len(self.index) - len(bars) for bars in self.data[::-1]]
        return record_of(self.index, symbol) | {"unmatched": unmatched}

    def _basis(self) -> str:
        """What the volatilities span, for a summary."""
        spans = dict.fromkeys("close to close" if bars.close_only else "open to close" for bars in self.data)
        year = f"; a year is {self.active_per_year:,.0f} bars" if self.active_per_year else ""
        return " and ".join(spans) + year

    def with_bars(self, bars1: Any, bars2: Any) -> Self:
        """The same model for other bars. It never observes more of them than it does of its own."""
        closes = [one.observation.name == "close" for one in self._alone]
        options: dict[str, Any] = self.options | ({"observe": "close"} if all(closes) else {})
        model = type(self)(bars1, bars2, **options)
        for name, close, one in zip(self.names, closes, model._alone, strict=True):
            if close and one.observation.name != "close":
                raise InputError(f"this model has only the closes of {name}; leave out its highs and lows")
        return model

    def _joined(self, bars1: Any, bars2: Any) -> Self:
        """The same model for these bars followed by later ones, which may repeat them."""
        joined = self.data[0].join(bars1, overlap=True), self.data[1].join(bars2, overlap=True)
        _require_same_order(self.data, joined)
        return self.with_bars(*joined)

    def _close_to_close(self, asset: int) -> Moves:
        bars = self.data[asset]
        returns = np.log(bars.to_frame()["close"]).diff().to_numpy()
        return self._calendar.moves(asset, replace(bars.moves, close=returns, low=np.nan * returns))

    def _paired(self, own: list[Any]) -> PairMoves:
        first, second = (self._calendar.moves(asset, moves) for asset, moves in enumerate(own))
        together = np.isfinite(first.close + second.close)
        for bars, rows in zip(self.data, self._calendar.rows, strict=True):
            if bars.close_only:  # its return reaches back over the dates that it lacks
                together[rows[1:][np.diff(rows) > 1]] = False
        return PairMoves(first, second, together)

    def _declare(
        self, own: tuple[Parameter, ...], fixed: Mapping[str, float] | None
    ) -> dict[str, float] | None:
        """Set the parameters: the model's own, then each asset's delta and mu. Returns ``fixed``, checked."""
        given, held = by_name("fixed", fixed), dict[str, float]()
        self.parameters = own
        for number, one in enumerate(self._alone, 1):
            extras = {p.name: p for p in one.parameters[1:]}
            if f"mu{number}" in given and "mu" not in extras:
                extras["mu"] = Parameter("mu", 0.0, scale=one.parameters[0].start, meaning="drift per bar")
            self.parameters += tuple(replace(p, name=f"{name}{number}") for name, p in extras.items())
            held |= {f"{name}{number}": value for name, value in one.fixed.items()}
        if held.keys() & given.keys():
            raise InputError("trades sets delta1 and delta2, so they cannot be fixed too")
        self.fixed = checked_values(held | given, self.parameters)
        return None if fixed is None else {name: self.fixed[name] for name in given}

    def _require_pairs(self, fewest: int = FEWEST_PAIRS) -> None:
        if (count := int(self.moves.together.sum())) < fewest:
            raise InputError(
                f"too few bars: the series share {count} returns, and this fit needs at least {fewest}"
            )

    def _observed(self) -> str:
        """What is observed, for `describe`."""
        names = dict.fromkeys(one.observation.name for one in self._alone)
        censored = any(parameter.name.startswith("delta") for parameter in self.parameters)
        return f"observing {' and '.join(names)}" + ", censored extremes" * censored


def rough_correlation(moves: PairMoves) -> float:
    """The correlation of the returns about zero, kept from the ends so that a search can start there."""
    x, y = (own.close / np.sqrt(own.length) for own in moves[moves.together].assets)
    size = math.sqrt((x @ x) * (y @ y))
    return float(np.clip(x @ y / size, -0.99, 0.99)) if size > 0 else 0.0


def _require_same_order(earlier: tuple[Bars, Bars], joined: tuple[Bars, Bars]) -> None:
    """Refuse later bars of which each series starts far from its own last price, and at the other's."""
    later = [whole[len(part) :] for part, whole in zip(earlier, joined, strict=True)]
    old, new = ([bars.to_frame()["close"].dropna() for bars in pair] for pair in (earlier, later))
    if any(closes.empty for closes in old + new):
        return
    jumps = np.abs(np.log([[after.iloc[0] / before.iloc[-1] for after in new] for before in old]))
    if np.diag(jumps).min() > max(0.2, 4 * jumps[0, 1], 4 * jumps[1, 0]):
        raise InputError("the later series seem to be swapped: each carries on from the other's last price")


def _one_asset(
    number: int, bars: Any, observe: str, discrete: bool, drift: bool, trades: float | None
) -> ConstantVolatility:
    try:
        return ConstantVolatility(bars, observe, discrete, drift=drift, trades=trades)
    except InputError as error:
        raise InputError(f"series {number}: {error}") from None
