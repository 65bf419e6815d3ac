"""A small network that has the density's eight symmetries built in.

Every neuron comes in eight copies, one for each gap, and a symmetry permutes them. A linear layer that
commutes with those permutations is block diagonal after a Walsh-Hadamard transform of the copies, so it costs
an eighth of a dense one. Activations (8, neurons, lanes) are kept in the transformed basis, where row 0 is
the invariant part.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.two_assets.fast.gaps import Array, smooth_step

Eight = tuple[float, float, float, float, float, float, float, float]

_LANES = 64
TAIL_SHARE = 0.6
"""The most that the network can add to the baseline's tails, as a share of their possible error."""


class Table(NamedTuple):
    """The fitted weights."""

    first: Array
    """(8, neurons, channels)"""
    hidden: Array
    """(layers, 8, neurons, neurons)"""
    biases: Array
    """(layers + 1, neurons)"""
    last: Array
    """(2, neurons)"""


@inline
def hadamard(x: Eight) -> Eight:
    a, b, c, d = x[0] + x[1], x[0] - x[1], x[2] + x[3], x[2] - x[3]
    e, f, g, h = x[4] + x[5], x[4] - x[5], x[6] + x[7], x[6] - x[7]
    a, b, c, d, e, f, g, h = a + c, b + d, a - c, b - d, e + g, f + h, e - g, f - h
    return a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h


@inline
def load(x: NDArray[np.floating], i: int) -> Eight:
    return x[0, i], x[1, i], x[2, i], x[3, i], x[4, i], x[5, i], x[6, i], x[7, i]


@inline
def store(x: NDArray[np.floating], i: int, values: Eight) -> None:
    x[0, i], x[1, i], x[2, i], x[3, i], x[4, i], x[5, i], x[6, i], x[7, i] = values


@inline
def _ramp(x: float) -> float:
    return x * smooth_step(x)


@kernel
def _run(
    first: Array, hidden: Array, biases: Array, last: Array, features: Array,
    inputs: Array, flat_inputs: Array, work: Array, flat_work: Array, outputs: Array,
) -> None:  # fmt: skip
    """Fill the ``outputs`` (2, n). Blocks are always full, so that a value does not depend on its neighbours.

    ``inputs`` and ``work`` are scratch, and the flat forms are views of them with the last two axes joined.
    """
    channels, copies, size = features.shape
    neurons, lanes = work.shape[2:]
    for start in range(0, size, lanes):
        count = min(lanes, size - start)
        for copy in range(copies):
            for channel in range(channels):
                for i in range(lanes):
                    inputs[copy, channel, i] = (
                        features[channel, copy, np.uintp(start + i)] if i < count else 0.0
                    )
        for i in range(flat_inputs.shape[1]):
            store(flat_inputs, i, hadamard(load(flat_inputs, i)))
        current = inputs
        for layer in range(len(biases)):
            weights, following = first if layer == 0 else hidden[layer - 1], work[layer % 2]
            for part in range(copies):
                np.dot(weights[part], current[part], following[part])
            for neuron in range(neurons):
                bias = biases[layer, neuron]
                for i in range(lanes):
                    following[0, neuron, i] += bias
            current, flat = following, flat_work[layer % 2]
            for i in range(flat.shape[1]):
                a, b, c, d, e, f, g, h = hadamard(load(flat, i))
                ramps = _ramp(a), _ramp(b), _ramp(c), _ramp(d), _ramp(e), _ramp(f), _ramp(g), _ramp(h)
                store(flat, i, hadamard(ramps))
        np.dot(last, current[0], inputs[0, :2])
        for output in range(len(outputs)):
            for i in range(count):
                outputs[output, np.uintp(start + i)] = inputs[0, output, i]


def correction(table: Table, features: Array, rho: Array, doubt: Array) -> Array:
    """What the network adds to the baseline. Its two outputs are bounded, because its inputs are."""
    inputs, work = np.empty((8, len(features), _LANES)), np.empty((2, 8, table.last.shape[1], _LANES))
    near, far = outputs = np.empty((2, rho.size))
    _run(*table, features, inputs, inputs.reshape(8, -1), work, work.reshape(2, 8, -1), outputs)
    return rho * (near + TAIL_SHARE * doubt * far / np.sqrt(1 + far * far))
