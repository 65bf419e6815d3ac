"""What the grid filters of one and of two factors share: the gradient and the paths, from a pass back.

That pass gives the adjoint: how the log-likelihood responds to each bar's density and to each transition.
Only those are differenced in the parameters, so a component needs no derivatives of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from estimators.components.dynamics import Dynamics, WhiteNoise
from estimators.components.observations import Observation
from estimators.components.offsets import Offset
from estimators.components.space import SHIFT, StateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.filters.grid.tables import Table
from estimators.filters.paths import Marginals, Paths, paths_of
from estimators.numerics.differences import nudged


@dataclass(frozen=True)
class Block:
    """The filter and the smoother over n consecutive bars."""

    rows: slice
    table: Table
    smoothed: Floats
    """The log-likelihood's derivative in the table's log densities, which is the smoothed law."""
    motion: tuple[Floats, ...]
    """What `Pass.motion` gave."""
    by_motion: tuple[Floats, ...]
    """The log-likelihood's derivative in each of those."""
    start_change: Callable[[Params], float]
    """What other parameters add through the law of the block's first state, were that the initial one."""
    by_noise: Floats
    """Each bar's share of the derivative in the sd of the white noise."""
    marginals: Callable[[], Iterable[Marginals]]


class Pass(ABC):
    """The forward pass at one set of parameters, ready to be walked back. Memory is bounded by blocks."""

    loglik: float

    def __init__(self, space: StateSpace, params: Params, h: Floats) -> None:
        self.space, self.params, self._h = space, params, h[None]
        self._moves = space.moves[:, None]

    @abstractmethod
    def backwards(self) -> Iterator[Block]:
        """The blocks from last to first."""

    @abstractmethod
    def next_state(self) -> pd.DataFrame: ...

    def motion(self, rows: slice, params: Params) -> tuple[Floats, ...]:
        """The mean and the sd of the next h, each broadcast to (n, K)."""
        law = self.space.dynamics.step(self._h, *self.space.adjusted(self._moves[rows], params))
        return tuple(np.broadcast_to(values, (rows.stop - rows.start, self._h.size)) for values in law)

    def paths(self) -> Paths:
        blocks = (part for block in self.backwards() for part in block.marginals())
        return paths_of(self.space, self.params, self.loglik, blocks, self.next_state())

    @cached_property
    def scores(self) -> Floats:
        """(free parameters, bars): each bar's share of the gradient."""
        scores = np.empty((len(self.space.free), len(self.space)))
        for block in self.backwards():
            by_offset = cache(partial(self._by_offset, block))
            for row, parameter in zip(scores, self.space.free, strict=True):
                row[block.rows] = self._shares(block, parameter, by_offset)
        return scores

    def _shares(self, block: Block, parameter: Parameter, by_offset: Callable[[], Floats]) -> Floats:
        name, params, change = parameter.name, self.params, np.zeros(len(block.by_noise))
        owner, near = self.space.owners.get(name), {**params, name: nudged(parameter, params[name])}
        if isinstance(owner, WhiteNoise):
            return block.by_noise
        if isinstance(owner, Offset):
            moves = self.space.moves[block.rows]
            change += by_offset() * np.subtract(owner.value(moves, near), owner.value(moves, params))
        if isinstance(owner, Observation | None):  # the drift has no owner, and enters both
            change += block.table.change(block.smoothed, near, name)
        if isinstance(owner, Dynamics | None):
            change += self._motion_changes(block, near)
            if block.rows.start == 0:
                change[0] += block.start_change(near)
        return change / (near[name] - params[name])

    def _by_offset(self, block: Block) -> Floats:
        """The derivative in each bar's offset. One shift serves all their parameters."""
        near = {**self.params, SHIFT: 1e-7}
        change = block.table.change(block.smoothed, near, SHIFT) + self._motion_changes(block, near)
        return change / near[SHIFT]

    def _motion_changes(self, block: Block, near: Params) -> Floats:
        """What each bar's motion at ``near`` adds. One that bars share is spread evenly over them."""
        total = np.zeros(len(block.by_noise))
        for new, old, adjoint in zip(
            self.motion(block.rows, near), block.motion, block.by_motion, strict=True
        ):
            change = np.einsum("ij,ij->i", adjoint.reshape(len(old), -1), (new - old).reshape(len(old), -1))
            total += change if len(change) == len(total) else change.sum() / len(total)
        return total

    def _blocks(self, size: int) -> Iterator[slice]:
        """The short one comes first, since only the last is not filtered again on the way back."""
        stops = reversed(range(len(self.space), 0, -size))
        return (slice(max(stop - size, 0), stop) for stop in stops)


def writable(arrays: Iterable[Floats]) -> list[Floats]:
    """As the kernels take them."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]
