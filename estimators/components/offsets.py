"""Terms of ln(sigma) that are known, given the parameters, before their bars begin."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Params, Values
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.data import Moves


class Offset(ABC):
    """A term of ln(sigma) that is known before its bar begins, from the bar's date or inputs.

    Subclass it, define `value`, and pass instances to `StochasticVolatility` as ``offsets``.

    Examples
    --------
    Let Mondays differ from other days:

    >>> class Mondays(est.Offset):
    ...     def parameters(self, moves):
    ...         return (est.Parameter("monday", 0.0),)
    ...
    ...     def value(self, moves, params):
    ...         return params["monday"] * np.is_busday(moves.dates.astype("datetime64[D]"), weekmask="Mon")
    >>> model = est.StochasticVolatility(est.example_bars("nasdaq")["2018":], offsets=[Mondays()], factors=1)
    >>> print(f"{model.fit().params['monday']:.2f}")
    0.02
    """

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """Declare this offset's own parameters.

        Parameters
        ----------
        moves : Moves
            All the bars, from which starting values may be worked out.

        Returns
        -------
        tuple of Parameter
            By default there are none.
        """
        return ()

    @abstractmethod
    def value(self, moves: Moves, params: Params) -> Values:
        """What this offset adds to ln(sigma) at each bar.

        Parameters
        ----------
        moves : Moves
            The bars, as a row or as a column. Read only ``dates``, ``inputs`` and ``length``, since a
            forecast has no prices.
        params : mapping
            The parameters by name, each a float or an array.

        Returns
        -------
        float or ndarray
            The term, in the shape to which the bars and the parameters broadcast.
        """


@dataclass(frozen=True)
class Covariate(Offset):
    """beta_<column> times an input."""

    column: str

    @property
    def name(self) -> str:
        return f"beta_{self.column}"

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """A large coefficient is one that moves ln(sigma) by 2."""
        size = math.sqrt(np.mean(moves.inputs[self.column] ** 2)) or 1.0
        return (Parameter(self.name, 0.0, scale=2 / size, meaning=f"effect of {self.column} on ln(sigma)"),)

    def value(self, moves: Moves, params: Params) -> Values:
        return params[self.name] * moves.inputs[self.column]


@dataclass(frozen=True)
class Season(Covariate):
    """A multiple of the profile, which reaches it as an input."""

    column: str = "season"

    @property
    def name(self) -> str:
        return "season"

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        return (Parameter(self.name, 1.0, scale=0.3, meaning="multiple of the profile that the ranges show"),)


def require_readable(offsets: Iterable[Offset], moves: Moves) -> None:
    """Name what an offset lacks, which would otherwise be an error deep inside its own code."""
    for offset in offsets:
        try:
            offset.value(moves, defaultdict(lambda: 1.0, {p.name: p.start for p in offset.parameters(moves)}))
        except KeyError as error:
            raise InputError(f"{type(offset).__name__} reads {error}, which inputs= does not have") from error
        except (AttributeError, TypeError) as error:
            if moves.dates is not None:
                raise
            raise InputError(f"{type(offset).__name__} failed on these bars, which have no dates") from error


def checked_offsets(offsets: Offset | Iterable[Offset]) -> tuple[Offset, ...]:
    listed = tuple(offsets) if isinstance(offsets, Iterable) else (offsets,)
    for offset in listed:
        if not isinstance(offset, Offset):
            raise InputError(f"offsets must be instances of your own Offset subclasses, not {offset!r}")
    return listed
