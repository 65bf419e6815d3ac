"""The law of one asset's bars, as the one object that filters and methods take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from estimators.components.dynamics import (
    Constant,
    Dynamics,
    Jumps,
    SecondAutoregression,
    SlowAutoregression,
    WhiteNoise,
)
from estimators.components.gaps import OvernightGaps, recent_sigma
from estimators.components.moments import log_sigma_proxy
from estimators.components.observations import Observation, assumes_normal_returns, normal_returns_note
from estimators.components.offsets import Offset
from estimators.core.arrays import Floats, Mask, Params, Values
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, ParameterSet
from estimators.data import Moves
from estimators.data.moves import joined_moves

Component: TypeAlias = Observation | Dynamics | Offset | Jumps | OvernightGaps

SHIFT = "shift of the offsets"
"""A key of ``params`` that is added to every bar's offset, so that a filter can differentiate by them all."""

_SWITCHED_OFF = {"mu": 0.0, "rho": 0.0, "omega": 0.0, "delta": 0.0}
_BY_BAR = ("index", "moves", "recorded", "overnight")
_RESERVED = {"mu", WhiteNoise.shock, SecondAutoregression.persistence, SecondAutoregression.shock}


@dataclass(frozen=True, eq=False, kw_only=True)
class Law:
    """ln sigma(t) = offsets + factors + white noise, and the bar given sigma(t).

    What the factors and the noise add up to is called the state's ln(sigma) here. It lacks the offsets.
    """

    observation: Observation
    factors: tuple[Dynamics, ...]
    """h, and perhaps a second one, g. They move independently, given the bars."""
    noise: WhiteNoise | None = None
    offsets: tuple[Offset, ...] = ()
    same_day: bool = False
    """Whether a return is tied to the shock of h in its own bar, and not in the next."""
    jumps: Jumps | None = None
    gaps: OvernightGaps | None = None
    adaptive_returns: bool = False
    """Whether predictions of returns take a law of their own, in place of the observation's."""

    @property
    def is_approximate(self) -> bool:
        """Whether it has a part that only the Gaussian filter carries."""
        has_slow = isinstance(self.factors[-1], SlowAutoregression)
        return has_slow or bool(self.jumps or self.gaps) or self.adaptive_returns

    @property
    def dynamics(self) -> Dynamics:
        """Of h."""
        return self.factors[0]

    @property
    def second(self) -> Dynamics | None:
        """The law of whatever is added to h: the second factor, or else the noise."""
        return self.factors[1] if len(self.factors) > 1 else self.noise

    @property
    def components(self) -> tuple[Component, ...]:
        """In the order of their parameters."""
        return (
            *self.factors,
            *filter(None, [self.noise, self.jumps, self.gaps]),
            *self.offsets,
            self.observation,
        )

    @property
    def reads_calendar(self) -> bool:
        """Whether a component may read a bar's date or inputs."""
        return bool(self.offsets) or self.is_approximate or not all(map(is_built_in, self.components))

    def noise_sd(self, params: Params) -> float:
        return 0.0 if self.noise is None else float(self.noise.coefficients(params)[1])

    def offset(self, moves: Moves, params: Params) -> Values:
        """The sum of the offsets; 0 if there is none."""
        return sum((offset.value(moves, params) for offset in self.offsets), params.get(SHIFT, 0.0))

    def sigma(self, moves: Moves, log_sigma: Floats, params: Params) -> Floats:
        """From the state's ln(sigma)."""
        return np.exp(log_sigma + self.offset(moves, params) if self.offsets else log_sigma)

    def logpdf(self, moves: Moves, log_sigma: Floats, params: Params) -> Floats:
        """`Observation.logpdf` at values of the state's ln(sigma)."""
        return self.observation.logpdf(moves, self.sigma(moves, log_sigma, params), params)

    def adjusted(self, moves: Moves, params: Params) -> tuple[Moves, Params]:
        """The bars and the drift as the factors see them: divided by exp(offsets)."""
        if not self.offsets:
            return moves, params
        factor = np.exp(-self.offset(moves, params))
        scaled = replace(moves, close=factor * moves.close, low=factor * moves.low, high=factor * moves.high)
        return scaled, {**params, "mu": factor * params["mu"]}


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpace(Law, ParameterSet):
    """A `Law`, with its data and its parameters."""

    index: pd.Index
    moves: Moves
    """The bars as the likelihood sees them, with NaN for what is missing or set aside."""
    recorded: Moves
    """The same with nothing set aside. Their returns are those that predictions are scored on."""
    overnight: Floats
    """Each bar's gap from the previous close; NaN where that is unknown."""
    owners: Mapping[str, Component]
    """The component that each parameter belongs to. The drift belongs to none."""

    @classmethod
    def of(
        cls,
        law: Law,
        index: pd.Index,
        moves: Moves,
        recorded: Moves,
        overnight: Floats,
        drift: Parameter | None = None,
    ) -> Self:
        """With every parameter free, and starting where ``moves`` suggest."""
        owned = [(p, part) for part in law.components for p in part.parameters(moves)]
        parameters = (*(parameter for parameter, _ in owned), *filter(None, [drift]))
        names = [parameter.name for parameter in parameters]
        constant = isinstance(law.dynamics, Constant)
        plug_ins = frozenset(p.name for p, part in owned if not is_built_in(part))
        if (taken := sorted(plug_ins & _RESERVED)) and not constant:
            raise InputError(f"the model keeps the name {taken[0]!r} for itself; rename that parameter")
        if len(set(names)) < len(names):
            raise InputError(f"two parameters share a name: {', '.join(names)}")
        return cls(
            **{part.name: getattr(law, part.name) for part in fields(Law)},
            index=index,
            moves=moves,
            recorded=recorded,
            overnight=overnight,
            owners={parameter.name: part for parameter, part in owned},
            parameters=parameters,
            fixed={},
            switched_off=dict.fromkeys(("mu", "delta"), 0.0) if constant else _SWITCHED_OFF,
            plug_in_names=plug_ins,
        )

    def __len__(self) -> int:
        return len(self.moves)

    def __getitem__(self, rows: slice | Mask) -> Self:
        """The same law and parameters for some of the bars."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_BAR})

    def followed_by(self, index: pd.Index, future: Moves, first_gap: float) -> Self:
        """With further bars, of which at most the first open is known."""
        gaps = np.append(first_gap, np.full(len(future) - 1, np.nan))
        return replace(
            self,
            index=self.index.append(index),
            moves=joined_moves(self.moves, future),
            recorded=joined_moves(self.recorded, future),
            overnight=np.append(self.overnight, gaps),
        )

    def with_law(self, law: Law) -> Self:
        """The same data under another law. What was fixed stays so, where that law has it."""
        drift = next((parameter for parameter in self.parameters if parameter.name == "mu"), None)
        other = self.of(law, self.index, self.moves, self.recorded, self.overnight, drift)
        return replace(
            other, fixed={name: value for name, value in self.fixed.items() if name in other.names}
        )

    def owned_by(self, kind: type[Component]) -> tuple[Parameter, ...]:
        """The free parameters of the components of this kind."""
        return tuple(p for p in self.free if isinstance(self.owners.get(p.name), kind))

    def observed_by(self) -> tuple[Parameter, ...]:
        """The free parameters on which a bar's density depends, given its sigma."""
        return tuple(p for p in self.free if p.name == "mu" or self.owners[p.name] is self.observation)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What is assumed of a plug-in that does not say."""
        if is_built_in(self.observation):
            return ()
        params, sigma = self.starting_values(), math.exp(np.median(log_sigma_proxy(self.moves)))
        if assumes_normal_returns(self.observation, sigma, params):
            return (normal_returns_note(self.observation),)
        return ()

    @property
    def scaled_gaps(self) -> Floats:
        """In recent sigmas. An idle bar's gap is its whole move, so it is NaN, as an unknown one is."""
        idle = np.isnan(self.moves.close) & np.isfinite(self.recorded.close)
        return np.where(idle, np.nan, self.overnight) / recent_sigma(self.moves)

    def state_proxy(self, params: Params) -> Floats:
        """`log_sigma_proxy`, less the offsets."""
        return log_sigma_proxy(self.adjusted(self.moves, params)[0])


def is_built_in(part: Component) -> bool:
    return type(part).__module__.startswith(f"{__package__}.")
