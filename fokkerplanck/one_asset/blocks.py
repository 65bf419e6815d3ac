"""Broadcasting in blocks that fit the cache, on all cores, and the sorting of a block by series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import kernel, log, run_in_chunks
from fokkerplanck.one_asset.arguments import Array

Routes = NDArray[np.uint8]

SETTLED = 0
"""The route of a value that needs no series: it is outside the support, or NaN."""
_BLOCK = 8000  # not a power of two, or the rows of a block would compete for the same cache sets
_PIECE = 8 * _BLOCK
_OVERWHELMING = 1e30  # next to such an exponent, the log of any double is lost in rounding


def evaluate(
    work: Callable[..., None],
    *inputs: Array,
    outputs: int = 1,
    cost: int = 1,
    block: int = _BLOCK,
    constant: int = 0,
) -> tuple[Array, ...]:
    """Broadcast ``inputs``, and call ``work(*input_rows, *output_rows)`` on one block at a time.

    The rows are contiguous and those of the inputs read-only, so a kernel sees one signature. ``cost`` is the
    number of densities that ``work`` evaluates for each value. 0-d results come back as scalars.
    Work that takes a long ``block`` in tiles gives their length as ``constant``. A 0-d input after the first
    then comes as a row of that length, which stays in the cache.
    """
    fixed = {
        k: np.full(constant, array) for k, array in enumerate(inputs) if constant and k and not array.ndim
    }
    for row in fixed.values():
        row.flags.writeable = False
    inputs = tuple(array for k, array in enumerate(inputs) if k not in fixed)
    # NumPy's stubs misspell "contig".
    modes: Any = [["readonly", "contig", "aligned"]] * len(inputs) + [
        ["writeonly", "allocate", "contig"]
    ] * outputs
    try:
        blocks = np.nditer(
            [*inputs, *[None] * outputs],
            flags=["buffered", "delay_bufalloc", "external_loop", "ranged", "zerosize_ok"],
            op_flags=modes,
            order="C",
            buffersize=block // cost,
        )
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in inputs if array.ndim)
        raise ValueError(f"the arguments' shapes do not broadcast together: {shapes}") from None

    def run_piece(start: int, stop: int) -> None:
        with blocks.copy() as piece:
            piece.iterrange = (start, stop)  # type: ignore[misc]
            for rows in piece:
                arguments = list(rows)
                for k, row in fixed.items():
                    arguments.insert(k, row)
                work(*arguments)

    with blocks:
        run_in_chunks(run_piece, blocks.itersize, chunk=max(block, _PIECE) // cost)
        return tuple(result[()] if result.ndim == 0 else result for result in blocks.operands[len(inputs) :])


@dataclass(frozen=True)
class RoutedSum:
    """Work for `evaluate` in which each value needs one of several series.

    ``prepare(*rows, lengths, routes)`` writes the closed-form part of each output, the three lengths that the
    series take, and the route: `SETTLED`, or 1 + the series' place in ``series``. Values that share a route
    are packed together, so that each series runs as one vectorised loop and none is computed in vain.
    """

    prepare: Callable[..., None]
    series: Sequence[Callable[..., None]]
    outputs: int = 1

    def __call__(self, *rows: Array) -> None:
        size = rows[-1].size
        scratch = np.empty((7 + self.outputs, size))
        lengths, packed = scratch[:3], scratch[3:]
        routes, order = np.empty(size, np.uint8), np.empty(size, np.uint32)
        ends = np.zeros(len(self.series) + 1, np.uint32)
        self.prepare(*rows, lengths, routes)
        _pack(routes, lengths, packed, order, ends)
        bounds = ends.tolist()
        for series, start, stop in zip(self.series, bounds, bounds[1:], strict=False):
            if start < stop:
                series(*packed[:, start:stop])
        _take_logs(*packed[3:5, bounds[SETTLED] :])
        for sums, output in zip(packed[4:], rows[-self.outputs :], strict=True):
            _add_back(sums[bounds[SETTLED] :], order[bounds[SETTLED] :], output)


@kernel
def _pack(
    routes: Routes, lengths: Array, packed: Array, order: NDArray[np.uint32], ends: NDArray[np.uint32]
) -> None:
    """A counting sort by route. ``ends`` gets the end of each route's run."""
    for route in range(ends.size):
        earlier = np.uint32(0)
        for i in range(routes.size):
            earlier = np.uint32(earlier + (routes[i] < np.uint8(route)))
        ends[route] = earlier
    for i in range(routes.size):
        place = ends[routes[i]]
        ends[routes[i]] = place + 1
        order[place] = i
        packed[0, place], packed[1, place], packed[2, place] = lengths[0, i], lengths[1, i], lengths[2, i]


@kernel
def _take_logs(exponents: Array, totals: Array) -> None:
    """Replace each total by ln(total exp(-exponent)), even at widths so extreme that it has overflowed."""
    for i in range(totals.size):
        value = log(totals[i]) - exponents[i]
        totals[i] = -exponents[i] if exponents[i] > _OVERWHELMING else value


@kernel
def _add_back(sums: Array, order: NDArray[np.uint32], output: Array) -> None:
    for i in range(sums.size):
        output[order[i]] += sums[i]
