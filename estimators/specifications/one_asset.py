"""What the models of one series of bars share: the data, what is observed in them, and the drift."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.components.brownian import BrownianBar
from estimators.components.dynamics import Constant
from estimators.components.gaps import log_sizes
from estimators.components.inputs import (
    Future,
    checked_future,
    checked_inputs,
    later_than,
    next_dates,
    unobserved,
    with_inputs,
)
from estimators.components.moments import log_sigma_proxy, moved
from estimators.components.observations import Observation
from estimators.components.offsets import require_readable
from estimators.components.seasons import Profile, learn_profile
from estimators.components.space import Law, StateSpace, is_built_in
from estimators.core.arrays import Mask
from estimators.core.checks import bars_in_unit, switch, whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.data import Bars, Moves
from estimators.specifications.doubts import doubtful_dynamics, doubtful_paths
from estimators.specifications.model import BarSource, Model, record_of, within_limit
from estimators.specifications.observed import has_extremes, observable, set_by_trades
from estimators.specifications.regressors import Regressors


class OneAssetModel(Model):
    """A model of one series of bars."""

    bars: Bars
    _space: StateSpace

    def _specify(
        self,
        bars: BarSource,
        observe: str | Observation,
        discrete: bool,
        drift: bool,
        trades: float | None,
        fixed: Mapping[str, float] | None,
        regressors: Regressors | None = None,
        season: str | Profile | None = None,
        law: Callable[[Observation, Bars], Law] = lambda observation, _: Law(
            observation=observation, factors=(Constant(),)
        ),
    ) -> dict[str, Any]:
        """Read the bars and make the state space of the ``law`` that they call for. Returns the options."""
        regressors = regressors or Regressors()
        self.bars = regressors.read(bars)
        observation, self._notes = _observation(self.bars.moves, observe, switch("discrete", discrete))
        if len(self.bars) == 0:
            raise InputError("there are no bars")
        stated, known = law(observation, self.bars), regressors.given(self.bars.inputs)
        regressors = replace(regressors, everything=not all(map(is_built_in, stated.components)))
        advice = "give one for every bar; apply and update take more of them as inputs="
        moves, notes = observation.usable(with_inputs(self.bars.moves, regressors.table(known), advice))
        profile = (
            learn_profile(season, self.bars.index, log_sizes(moves)) if isinstance(season, str) else season
        )
        self._regressors = replace(regressors, profile=profile)
        recorded = with_inputs(self.bars.moves, self._regressors.table(known), advice)
        moves, self._notes = replace(moves, dates=recorded.dates, inputs=recorded.inputs), self._notes + notes
        if len(proxies := log_sigma_proxy(moves)) == 0:
            raise InputError("the series is constant: no bar moves, so there is no volatility to estimate")
        given, mu = by_name("fixed", fixed), None
        if switch("drift", drift) or "mu" in given:
            mu = Parameter(
                "mu", 0.0, scale=math.exp(np.median(proxies)), meaning="drift of the log price per bar"
            )
        require_readable(stated.offsets, moves)
        stated = replace(stated, offsets=(*self._regressors.offsets, *stated.offsets))
        space = StateSpace.of(stated, self.bars.index, moves, recorded, self.bars._overnight_gaps(), mu)
        values = checked_values(given | set_by_trades(trades, given, space), space.parameters)
        self._space = replace(space, fixed=values)
        fixed = None if fixed is None else {name: values[name] for name in given}
        return {"observe": observe, "discrete": discrete, "drift": drift, "trades": trades, "fixed": fixed}

    @property
    def observation(self) -> Observation:
        """The `Observation` that scores each bar. Its ``name`` says which prices it reads."""
        return self._space.observation

    @property
    def moves(self) -> Moves:
        """The bars as the likelihood sees them: `Moves`, with NaN for what is missing or set aside."""
        return self._space.moves

    @property
    def notes(self) -> tuple[str, ...]:
        profile = self._regressors.profile
        seasonal = () if profile is None else profile.notes(self.bars.index)
        return (*self.bars.notes, *self._notes, *seasonal, *self._space.notes)

    @property
    def data(self) -> tuple[Bars]:
        return (self.bars,)

    def _data_record(self) -> dict[str, Any]:
        return record_of(self.bars.index, self.bars.symbol)

    @property
    def idle(self) -> Mask:
        """A boolean array that marks the bars set aside because the price stood still.

        Sigma describes the other bars.
        """
        return np.isfinite(self.bars.moves.close) & np.isnan(self.moves.close) & ~moved(self.moves)

    def _active_share(self, last: int | None = None) -> float:
        """The share that is not `idle` of the bars that have a return, or of the ``last`` of them."""
        idle = self.idle[np.isfinite(self.bars.moves.close)][-last if last else 0 :]
        return 1 - float(idle.mean()) if len(idle) else 1.0

    @property
    def active_per_year(self) -> float | None:
        """The number of bars in a year that are not `idle`, or None for bars without dates.

        Multiply a sigma by its square root to annualise it.
        """
        per_year = self.bars.bars_per_year
        return None if per_year is None else per_year * self._active_share()

    def with_bars(self, bars: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Make the same model for other bars. It never observes more of them than it does of its own.

        Parameters
        ----------
        bars : Bars, DataFrame or path
            The other bars. Any season is learnt afresh from them.
        inputs : pandas.DataFrame, optional
            More rows, by date, for the model's table of inputs and covariates.

        Returns
        -------
        model
            A new model of the same class, with the same options.
        """
        season = self._regressors.profile
        return self._for_bars(
            bars, inputs, self.options | ({} if season is None else {"season": season.season})
        )

    def _held_for(self, bars: BarSource, inputs: pd.DataFrame | None) -> Self:
        """As `with_bars`, but all that was learnt or chosen from this model's bars stays."""
        chosen = {"gaps": self._space.gaps is not None} if "gaps" in self.options else {}
        return self._for_bars(bars, inputs, self.options | chosen)

    def _for_bars(self, source: BarSource, inputs: pd.DataFrame | None, options: dict[str, Any]) -> Self:
        bars, own = self._regressors.read(source), self._regressors.inputs
        if isinstance(options["observe"], str):
            if not has_extremes(bars.moves, options["observe"]):
                fixed = {name: value for name, value in (options["fixed"] or {}).items() if name != "delta"}
                options |= {"trades": None, "fixed": fixed or None}
            elif self.observation.name == "close":
                options["observe"] = "close"
        if inputs is not None:
            if own is None:
                raise InputError("this model was made without a table of inputs, so it cannot take more")
            options["inputs"] = checked_inputs("inputs", inputs).combine_first(own)[own.columns]
        return self._remade(bars, **options)

    def _future(self, horizon: int, future: Future) -> tuple[pd.Index, Moves]:
        """The dates of the next bars, and those bars with their inputs but no prices."""
        horizon = within_limit("horizon", whole_number("horizon", horizon))
        if future is None and not self._space.reads_calendar:
            return pd.RangeIndex(horizon), unobserved(pd.RangeIndex(horizon))
        if future is None:
            future = next_dates(self.bars.index, horizon)
        table = later_than(checked_future(future), self.bars.index)[:horizon]
        if len(table) < horizon:
            raise InputError(
                f"future has {len(table):,} dates after the last bar, and the horizon is {horizon:,}"
            )
        past = self._regressors.given(self.bars.inputs)
        coming = self._regressors.given(table).reindex(columns=past.columns)
        table = self._regressors.table(pd.concat([past, coming]))[len(past) :]
        advice = "a forecast needs its future values, so give them by date in future= (--future)"
        return table.index, with_inputs(unobserved(table.index), table, advice)

    def _doubts(self, fields: dict[str, Any]) -> list[str]:
        space, params = self._space, fields["params"]
        if isinstance(space.dynamics, Constant):  # its method compares sigma with the returns
            return []
        free = set(space.free_names) & set(fields["covariance"].index) - space.plug_in_names
        return doubtful_dynamics(params, free, "phi", "rho") + doubtful_paths(
            space, params, fields["volatility"]
        )

    def _bars_in_unit(self, annualise: bool | float) -> float:
        """How many bars that move make the unit of time: one, or a year's."""
        return bars_in_unit(self.bars.bars_per_year, annualise) * (self._active_share() if annualise else 1)

    def _basis(self) -> str:
        """What a sigma spans, and how it is annualised."""
        span = "close to close" if self.bars.close_only else "open to close"
        if self.bars.bars_per_year is None:
            return span
        year, active = (f"{count:,.0f}" for count in (self.bars.bars_per_year, self.active_per_year))
        return f"{span}; a year is {year} bars" + ("" if active == year else f", of which {active} move")

    def _require_bars(self, fewest: int) -> None:
        usable = len(log_sigma_proxy(self.moves))
        if usable < fewest:
            of = f" of {len(self.bars):,}" if usable < len(self.bars) else ""
            raise InputError(
                f"too few bars: {usable}{of} show a price move, and this fit needs at least {fewest}"
            )


def _observation(
    moves: Moves, observe: str | Observation, discrete: bool
) -> tuple[Observation, tuple[str, ...]]:
    if isinstance(observe, Observation):
        return observe, ()
    name, notes = observable(moves, observe)
    return BrownianBar(name, discrete), notes
