"""What the models of one series of bars share: the data, what is observed in them, and the drift."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimators.core.checks import bars_in_unit, choice, switch
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.data import Bars, Moves, read_bars
from estimators.models.model import Model, record_of
from estimators.models.observations import OBSERVE, BrownianBar, Observation
from estimators.models.rough import moved, rough_log_sigma

# -zeta(1/2) / sqrt(2 pi): how far a random walk's maximum falls short of the Brownian one, in steps.
SHORTFALL_PER_STEP = 0.5825971579390106


class OneAssetModel(Model):
    """A model of one series of bars."""

    bars: Bars
    observation: Observation
    moves: Moves
    """The bars as the likelihood sees them, with NaN for what is missing or set aside."""

    def __init__(self, bars: Any, observe: str | Observation, discrete: bool) -> None:
        self.bars, discrete = read_bars(bars), switch("discrete", discrete)
        self._observation_notes: tuple[str, ...] = ()
        if not isinstance(observe, Observation):
            choice("observe", observe, OBSERVE)
            if observe != "close" and not _has_extremes(self.bars.moves, observe):
                observe = "close"
                self._observation_notes = ("there are no highs and lows, so the fit uses closes alone",)
            observe = BrownianBar(observe, discrete)
        self.observation = observe
        self.moves, notes = observe.usable(self.bars.moves)
        self._observation_notes += notes
        if len(self.bars) == 0:
            raise InputError("there are no bars")
        if len(rough_log_sigma(self.moves)) == 0:
            raise InputError("the series is constant: no bar moves, so there is no volatility to estimate")

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.bars.notes, *self._observation_notes)

    @property
    def data(self) -> tuple[Bars]:
        return (self.bars,)

    def _data_record(self) -> dict[str, Any]:
        return record_of(self.bars.index, self.bars.symbol)

    @property
    def idle(self) -> NDArray[np.bool_]:
        """Which bars were set aside because the price stood still. Sigma describes the others."""
        return np.isfinite(self.bars.moves.close) & np.isnan(self.moves.close) & ~moved(self.moves)

    def _active_share(self, last: int | None = None) -> float:
        """The share that is not `idle` of the bars that have a return, or of the ``last`` of them."""
        idle = self.idle[np.isfinite(self.bars.moves.close)][-last if last else 0 :]
        return 1 - float(idle.mean()) if len(idle) else 1.0

    @property
    def active_per_year(self) -> float | None:
        """How many bars of a year are not `idle`. Its square root annualises sigma."""
        per_year = self.bars.bars_per_year
        return None if per_year is None else per_year * self._active_share()

    def with_bars(self, bars: Any) -> Self:
        """The same model for other bars. It never observes more of them than it does of its own."""
        bars, options = read_bars(bars), dict(self.options)
        if isinstance(options["observe"], str):
            if not _has_extremes(bars.moves, options["observe"]):
                held = {name: value for name, value in (options["fixed"] or {}).items() if name != "delta"}
                options |= {"trades": None, "fixed": held or None}
            elif self.observation.name == "close":
                options["observe"] = "close"
        return type(self)(bars, **options)

    def _bars_in_unit(self, annualise: bool | float) -> float:
        """How many bars that move make the unit of time: one, or a year's."""
        return bars_in_unit(self.bars.bars_per_year, annualise) * (self._active_share() if annualise else 1)

    def _declare(
        self, own: tuple[Parameter, ...], drift: bool, trades: float | None, fixed: Mapping[str, float] | None
    ) -> dict[str, float] | None:
        """Set the parameters: the model's, the observation's and the drift. Returns ``fixed``, checked."""
        held, observed = by_name("fixed", fixed), self.observation.parameters(self.moves)
        self.parameters, given = own + observed, list(held)
        self._observation_names = {parameter.name for parameter in observed}
        if switch("drift", drift) or "mu" in held:
            size = math.exp(np.median(rough_log_sigma(self.moves)))
            self.parameters += (Parameter("mu", 0.0, scale=size, meaning="drift of the log price per bar"),)
        names = [parameter.name for parameter in self.parameters]
        if len(set(names)) < len(names):
            raise InputError(f"two parameters share a name: {', '.join(names)}")
        if trades is not None:
            if not (isinstance(trades, numbers.Real) and float(trades) >= 1):
                raise InputError(f"trades must be at least 1, not {trades!r}")
            if "delta" in held or "delta" not in names:
                raise InputError("trades sets delta, so it needs extremes, discrete=True and delta not fixed")
            held["delta"] = SHORTFALL_PER_STEP / math.sqrt(trades)
        self.fixed = checked_values(held, self.parameters)
        return None if fixed is None else {name: self.fixed[name] for name in given}

    def _observed_by(self) -> tuple[Parameter, ...]:
        """The free parameters on which a bar's density depends, given its sigma."""
        return tuple(p for p in self.free if p.name == "mu" or p.name in self._observation_names)

    def _plug_in_names(self) -> set[str]:
        return set() if isinstance(self.observation, BrownianBar) else set(self._observation_names)

    def _require_bars(self, fewest: int) -> None:
        usable = len(rough_log_sigma(self.moves))
        if usable < fewest:
            of = f" of {len(self.bars):,}" if usable < len(self.bars) else ""
            raise InputError(
                f"too few bars: {usable}{of} show a price move, and this fit needs at least {fewest}"
            )


def _has_extremes(moves: Moves, observe: str) -> bool:
    """Whether any bar has what ``observe`` reads beyond the close: either extreme for ochl, or else both."""
    seen = np.fmax(moves.high, moves.low) if observe == "ochl" else moves.high - moves.low
    return bool(np.isfinite(seen).any())
