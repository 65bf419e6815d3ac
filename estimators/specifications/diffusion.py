"""From bars of a level, and the options of `Diffusion`, to its space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from estimators.components.brownian import BrownianBar
from estimators.components.diffusion import DiffusionSpace, LevelBar, PowerLaw, Process, process_of
from estimators.components.moments import moved
from estimators.components.observations import without
from estimators.core.arrays import Params
from estimators.core.checks import choice, switch
from estimators.core.errors import InputError
from estimators.core.parameters import by_name, checked_values
from estimators.data import Bars, Moves, read_bars
from estimators.specifications.model import BarSource, Model, record_of
from estimators.specifications.observed import observable, set_by_trades

_NOTABLE_GAPS = 0.1  # as a share of the variance; less narrows an interval by under 5%
_NOTABLE_DRIFT = 3.0  # standard errors
_EDGE_MARGIN = 2.0  # shortfalls, so that the parameters can move from their starts


class DiffusionModel(Model):
    """A model of one series of levels."""

    bars: Bars
    _space: DiffusionSpace

    def _specify(
        self,
        bars: BarSource,
        process: str | Process,
        observe: str,
        discrete: bool,
        trades: float | None,
        fixed: Mapping[str, float] | None,
    ) -> None:
        self.process, self.bars = process_of(process), read_bars(bars, levels=True)
        opens, highs, lows, closes = self.bars.to_frame().to_numpy().T
        moves = Moves(
            closes - opens, lows - opens, highs - opens, self.bars.lengths, self.bars._cleaned.steps
        )
        seen, assumed = observable(moves, choice("observe", observe, ("ochl", "close")))
        observation = LevelBar(seen, switch("discrete", discrete))
        moves, left_out = observation.usable(moves)
        moves = without(moves, low=np.isnan(moves.close), high=np.isnan(moves.close))
        if not moved(moves).any():
            raise InputError("no bar moves, so there is no diffusion to estimate")

        shortfall, given = observation.parameters(moves), by_name("fixed", fixed)
        space = DiffusionSpace(
            process=self.process,
            observation=observation,
            index=self.bars.index,
            opens=opens,
            moves=moves,
            parameters=(*self.process.parameters, *shortfall),
            fixed={},
            switched_off={"delta": 0.0},
        )
        values = checked_values(given | set_by_trades(trades, given, space), space.parameters)
        space = replace(space, fixed=values)
        if isinstance(self.process, PowerLaw):
            # This names a bar that is outside the domain, before the moments take its logarithm.
            space.motion({"kappa": 1, "theta": 1, "sigma": 1, "gamma": 0})
            space = replace(space, parameters=(*self.process.started(opens, moves, values), *shortfall))
        self._space, at_edges = _clear_of_edges(space)
        self._notes = (*assumed, *left_out, *at_edges, *_gap_notes(self.bars))
        fixed = None if fixed is None else {name: values[name] for name in given}
        self.options = {
            "process": process,
            "observe": observe,
            "discrete": discrete,
            "trades": trades,
            "fixed": fixed,
        }

    @property
    def observation(self) -> BrownianBar:
        """What is seen of each bar. Its ``name`` is ``"ochl"`` or ``"close"``."""
        return self._space.observation

    @property
    def moves(self) -> Moves:
        """The levels minus each open, as the likelihood sees them, with NaN for what is not scored."""
        return self._space.moves

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.bars.notes, *self._notes)

    @property
    def data(self) -> tuple[Bars]:
        return (self.bars,)

    def describe(self) -> str:
        seen = "censored bars" if self.observation.discrete else "continuous bars"
        return f"{self.process.describe()}, from {'closes' if self.observation.name == 'close' else seen}"

    def loglik(self, params: Params) -> float:
        """The log-likelihood at given parameters.

        Parameters
        ----------
        params : mapping or pandas.Series
            A value for each free parameter, per bar and in the units of the levels.

        Returns
        -------
        float
            The sum of the log densities of the bars, each given its open.
        """
        return float(self._space.logliks(self.complete(params)).sum())

    def with_bars(self, bars: BarSource) -> Self:
        """Make the same model for other bars. It never observes more of them than it does of its own.

        Parameters
        ----------
        bars : Bars, DataFrame, Series or path
            The other bars, which are read as levels.

        Returns
        -------
        Diffusion
            A new model with the same options.
        """
        bars, options = read_bars(bars, levels=True), self.options | {"observe": self.observation.name}
        if bars.to_frame()[["high", "low"]].isna().all(axis=None):
            fixed = {name: value for name, value in self.fixed.items() if name != "delta"}
            options |= {"trades": None, "fixed": fixed or None}
        return self._remade(bars, **options)

    def _data_record(self) -> dict[str, Any]:
        return record_of(self.bars.index, self.bars.symbol)


def _clear_of_edges(space: DiffusionSpace) -> tuple[DiffusionSpace, tuple[str, ...]]:
    """A censored extreme has no likelihood if its shortfall would take the path beyond an edge."""
    params = space.starting_values()
    motion = space.motion(params)
    extremes = space.levels[2:]
    with np.errstate(invalid="ignore"):
        margin = _EDGE_MARGIN * params["delta"] * np.sqrt(motion.variance(extremes) * space.moves.length)
    low, high = near = np.isfinite(extremes) & ~motion.holds(extremes + np.array([[-1], [1]]) * margin)
    if not near.any():
        return space, ()
    note = f"extremes too near an edge of the state space to be censored, left out: {near.sum():,}"
    return replace(space, moves=without(space.moves, low=low, high=high)), (note,)


def _gap_notes(bars: Bars) -> tuple[str, ...]:
    frame = bars.to_frame()
    gaps = frame["open"] - frame["close"].shift()
    between, within = (gaps**2).sum(), ((frame["close"] - frame["open"]) ** 2).sum()
    findings = []
    if between > _NOTABLE_GAPS * (between + within):
        findings.append(f"hold {between / (between + within):.0%} of the variance")
    if gaps.sum() ** 2 > max(_NOTABLE_DRIFT**2 * between, within):  # beyond chance, and beyond theta's error
        findings.append(f"average {gaps.mean():+.3g}, which biases the drift and the long-run level")
    if not findings:
        return ()
    return (
        f"the moves from a close to the next open {' and '.join(findings)}. The model and its forecasts "
        "leave them out; to include them, give the column of closes alone",
    )
