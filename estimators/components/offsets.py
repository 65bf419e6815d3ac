"""Terms of ln(sigma) that are known, given the parameters, before their bars begin."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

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


def checked_offsets(offsets: Offset | Iterable[Offset]) -> tuple[Offset, ...]:
    listed = tuple(offsets) if isinstance(offsets, Iterable) else (offsets,)
    for offset in listed:
        if not isinstance(offset, Offset):
            raise InputError(f"offsets must be instances of your own Offset subclasses, not {offset!r}")
    return listed
