"""Terms of ln(sigma) that are known, given the parameters, before their bars begin."""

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
    """A term of ln(sigma) that depends on a bar's date or inputs. Subclass it to fit your own."""

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """Its own parameters, with starting values that suit these bars."""
        return ()

    @abstractmethod
    def value(self, moves: Moves, params: Params) -> Values:
        """The term for each bar, from ``moves.dates``, ``moves.inputs`` and ``moves.length``.

        It must broadcast as NumPy does: the bars may be a row or a column, and the values of ``params``
        floats or arrays. It must not read the prices, which a forecast does not have.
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
