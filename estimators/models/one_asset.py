"""What the models of one series of bars share: the data, what is observed in them, and the drift."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from estimators.data import Bars, Moves, read_bars
from estimators.errors import InputError
from estimators.models.model import Model, choice, record_of
from estimators.models.observations import OBSERVE, BrownianBar, Observation
from estimators.models.parameters import Parameter, checked_values
from estimators.models.rough import rough_log_sigma

# -zeta(1/2) / sqrt(2 pi): how far a random walk's maximum falls short of the Brownian one, in steps.
SHORTFALL_PER_STEP = 0.5825971579390106


class OneAssetModel(Model):
    """A model of one series of bars."""

    bars: Bars
    observation: Observation
    moves: Moves
    """The bars as the likelihood sees them, with NaN for what is missing or set aside."""

    def __init__(self, bars: Any, observe: str | Observation, discrete: bool) -> None:
        self.bars = read_bars(bars)
        self._observation_notes: tuple[str, ...] = ()
        if not isinstance(observe, Observation):
            choice("observe", observe, OBSERVE)
            raw = self.bars.moves
            if observe != "close" and np.isnan(raw.high).all() and np.isnan(raw.low).all():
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

    def data_record(self) -> dict[str, Any]:
        return record_of(self.bars.index, self.bars.symbol)

    def with_bars(self, bars: Any) -> Self:
        """The same model for other bars."""
        return type(self)(bars, **self.options)

    def _declare(
        self, own: tuple[Parameter, ...], drift: bool, trades: float | None, fixed: Mapping[str, float] | None
    ) -> None:
        """Set the parameters: the model's own, then the observation's, then the drift."""
        held = dict(fixed if fixed is not None else {})
        self.parameters = own + self.observation.parameters(self.moves)
        if drift or "mu" in held:
            size = math.exp(np.median(rough_log_sigma(self.moves)))
            self.parameters += (Parameter("mu", 0.0, scale=size, meaning="drift of the log price per bar"),)
        names = [parameter.name for parameter in self.parameters]
        if len(set(names)) < len(names):
            raise InputError(f"two parameters share a name: {', '.join(names)}")
        if trades is not None:
            if not trades >= 1:
                raise InputError(f"trades must be at least 1, not {trades}")
            if "delta" in held or "delta" not in names:
                raise InputError("trades sets delta, so it needs extremes, discrete=True and delta not fixed")
            held["delta"] = SHORTFALL_PER_STEP / math.sqrt(trades)
        self.fixed = checked_values(held, self.parameters)

    def _require_bars(self, fewest: int) -> None:
        usable = len(rough_log_sigma(self.moves))
        if usable < fewest:
            of = f" of {len(self.bars):,}" if usable < len(self.bars) else ""
            raise InputError(
                f"too few bars: {usable}{of} show a price move, and this fit needs at least {fewest}"
            )
