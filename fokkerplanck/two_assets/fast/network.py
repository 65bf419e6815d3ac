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
def _activate(copies: Array) -> None:
    for i in range(copies.shape[1]):
        a, b, c, d, e, f, g, h = hadamard(load(copies, i))
        ramps = _ramp(a), _ramp(b), _ramp(c), _ramp(d), _ramp(e), _ramp(f), _ramp(g), _ramp(h)
        store(copies, i, hadamard(ramps))


@kernel
def _run(first: Array, hidden: Array, biases: Array, last: Array, features: Array) -> Array:
    """The two outputs (2, n). Blocks are always full, so that a value does not depend on its neighbours."""
    channels, _, size = features.shape
    neurons, outputs = last.shape[1], np.empty((2, size))
    inputs, work = np.empty((8, channels, _LANES)), np.empty((2, 8, neurons, _LANES))
    for start in range(0, size, _LANES):
        count = min(_LANES, size - start)
        for copy in range(8):
            for channel in range(channels):
                source, target = features[channel, copy, start:], inputs[copy, channel]
                for i in range(count):
                    target[i] = source[i]
                for i in range(count, _LANES):
                    target[i] = 0.0
        flat = inputs.reshape(8, channels * _LANES)
        for i in range(flat.shape[1]):
            store(flat, i, hadamard(load(flat, i)))
        current = inputs
        for layer in range(len(biases)):
            weights, following = first if layer == 0 else hidden[layer - 1], work[layer % 2]
            for part in range(8):
                np.dot(weights[part], current[part], following[part])
            for neuron in range(neurons):
                for i in range(_LANES):
                    following[0, neuron, i] += biases[layer, neuron]
            _activate(following.reshape(8, neurons * _LANES))
            current = following
        np.dot(last, current[0], inputs[0, :2])
        for i in range(count):
            outputs[0, start + i], outputs[1, start + i] = inputs[0, 0, i], inputs[0, 1, i]
    return outputs


def correction(table: Table, features: Array, rho: Array, doubt: Array) -> Array:
    """What the network adds to the baseline. Its two outputs are bounded, because its inputs are."""
    near, far = _run(*table, features)
    return rho * (near + TAIL_SHARE * doubt * far / np.sqrt(1 + far * far))
