"""The columns that a model's offsets read: the user's inputs, a season's profile, and lagged volume."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from estimators.components.inputs import checked_inputs, inputs_at
from estimators.components.moments import moved
from estimators.components.offsets import Covariate, Offset, Season
from estimators.components.seasons import Profile
from estimators.components.space import StateSpace
from estimators.core.errors import InputError
from estimators.data import Bars, read_bars
from estimators.specifications.model import BarSource

Covariates: TypeAlias = pd.DataFrame | pd.Series | str | Sequence[str] | None
"""A table by date, or the names of columns that the bars or the model's ``inputs`` have."""

_VOLUME_RATE = 0.05  # the weight of the latest bar in the usual log volume: about a month of days
_LARGEST_VOLUME = 2.0  # a log volume further from the usual one is more likely a fault in the file
_COLLINEAR = 1e-6  # the least share of a covariate's sd that the others must leave unexplained


@dataclass(frozen=True, eq=False)
class Regressors:
    inputs: pd.DataFrame | None = None
    """The user's tables, by date."""
    covariates: tuple[str, ...] = ()
    volume: str | None = None
    """The column of the bars whose last value is a covariate."""
    profile: Profile | None = None
    everything: bool = False
    """Whether a plug-in may read any input, and not only the covariates."""

    @classmethod
    def of(cls, inputs: pd.DataFrame | None, covariates: Covariates, volume: str | None) -> Self:
        table = None if inputs is None else checked_inputs("inputs", inputs)
        if isinstance(covariates, pd.DataFrame | pd.Series):
            given = checked_inputs("covariates", covariates)
            table, covariates = given if table is None else given.combine_first(table), list(given.columns)
        names = [covariates] if isinstance(covariates, str) else () if covariates is None else covariates
        if not (isinstance(names, Sequence) and all(isinstance(name, str) for name in names)):
            raise InputError("covariates must be a DataFrame indexed by date, or the names of columns")
        if "season" in names:
            raise InputError("the model keeps the name 'season' for itself; rename that covariate")
        if not isinstance(volume, str | None):
            raise InputError(f"volume must be the name of a column, not {volume!r}")
        return cls(table, tuple(names), volume)

    @property
    def columns(self) -> list[str]:
        """Those that the bars themselves must have."""
        wanted = (*self.covariates, *filter(None, [self.volume]))
        return [name for name in wanted if self.inputs is None or name not in self.inputs]

    @property
    def offsets(self) -> tuple[Offset, ...]:
        lagged = [f"lagged_{self.volume}"] if self.volume else []
        return (*([Season()] if self.profile else []), *map(Covariate, [*self.covariates, *lagged]))

    def read(self, bars: BarSource) -> Bars:
        """With the columns that are needed."""
        found = read_bars(bars) if isinstance(bars, Bars) else read_bars(bars, inputs=self.columns)
        for name in self.columns:
            if name not in found.inputs:
                raise InputError(f"the bars have no column {name!r}; read them with inputs=[{name!r}]")
        return found

    def given(self, own: pd.DataFrame) -> pd.DataFrame:
        """The inputs at the dates of ``own``: from it where it has them, or else from the user's tables."""
        return own if self.inputs is None else own.combine_first(inputs_at(own.index, self.inputs))

    def table(self, given: pd.DataFrame) -> pd.DataFrame:
        """What the components read, from what is `given` for consecutive bars."""
        table = given.reindex(columns=list(given if self.everything else self.covariates))
        if self.volume:
            logs = np.log(given[self.volume].where(given[self.volume] > 0))
            unusual = (logs - logs.ewm(alpha=_VOLUME_RATE).mean()).clip(-_LARGEST_VOLUME, _LARGEST_VOLUME)
            table = table.drop(columns=list({self.volume} - set(self.covariates)), errors="ignore")
            table[f"lagged_{self.volume}"] = unusual.shift().fillna(0.0)  # an unknown volume is a usual one
        if self.profile:
            table["season"] = self.profile.values(given.index)
        return table


def require_informative(space: StateSpace) -> None:
    """Refuse a free coefficient of a covariate that is constant, or that the others add up to."""
    seen, columns = moved(space.moves), [np.ones(moved(space.moves).sum())]
    for name, part in space.owners.items():
        if isinstance(part, Covariate) and name not in space.fixed:
            values, others = space.moves.inputs[part.column][seen], np.column_stack(columns)
            if np.ptp(values) == 0:
                raise InputError(f"the covariate {part.column!r} is constant over these bars; leave it out")
            left = values - others @ np.linalg.lstsq(others, values)[0]
            if left.std() < _COLLINEAR * values.std():
                raise InputError(
                    f"the covariate {part.column!r} is collinear with those before it; leave it out"
                )
            columns.append((values - values.mean()) / values.std())
