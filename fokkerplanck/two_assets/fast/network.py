"""A small network that has the density's eight symmetries built in.

Every neuron comes in eight copies, one for each gap, and a symmetry permutes them. A linear layer that
commutes with those permutations is block diagonal after a Walsh-Hadamard transform of the copies, so it costs
an eighth of a dense one. Activations (8, neurons, lanes) are kept in the transformed basis, where row 0 is
the invariant part.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.two_assets.fast.gaps import STEP_SERIES, Array

Eight = tuple[float, float, float, float, float, float, float, float]

_LANES = 256  # pairs at a time: their activations stay in the second-level cache
_STRIDE = 32  # pairs in one turn of a vectorised loop; any left over would be taken singly
TAIL_SHARE = 0.6
"""The most that the network can add to the baseline's tails, as a share of their possible error."""


class Table(NamedTuple):
    """The fitted weights. Neurons and channels come in fours."""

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
def _step(x: float) -> float:
    """0 below -1 and 1 above 1, with three continuous derivatives."""
    x = -1.0 if x < -1.0 else x
    x = 1.0 if x > 1.0 else x
    square, (a, b, c, d) = x * x, STEP_SERIES
    return 0.5 + x * (d + square * (c + square * (b + square * a)))


@kernel
def _transform(x: Array) -> None:
    for i in range(x.shape[1]):
        store(x, i, hadamard(load(x, i)))


@kernel
def _activate(x: Array) -> None:
    """Multiply each copy by its step. With a loop over blocks around it, this one would not vectorise."""
    for i in range(x.shape[1]):
        a, b, c, d, e, f, g, h = hadamard(load(x, i))
        a, b, c, d = a * _step(a), b * _step(b), c * _step(c), d * _step(d)
        e, f, g, h = e * _step(e), f * _step(f), g * _step(g), h * _step(h)
        store(x, i, hadamard((a, b, c, d, e, f, g, h)))


@kernel
def _linear(weights: Array, biases: Array, x: Array, out: Array) -> None:
    """``out = weights @ x``, with the ``biases`` added to the invariant part, in tiles of 2 by 4 weights.

    At this size it is quicker than BLAS, and a value does not depend on its neighbours.
    """
    for part in range(len(weights)):
        for row in range(0, weights.shape[1], 2):
            v, w, first, second = (
                weights[part, row],
                weights[part, row + 1],
                out[part, row],
                out[part, row + 1],
            )
            starts = (0.0, 0.0) if part else (biases[row], biases[row + 1])
            for k in range(0, len(v), 4):
                v0, v1, v2, v3, w0, w1, w2, w3 = (
                    v[k],
                    v[k + 1],
                    v[k + 2],
                    v[k + 3],
                    w[k],
                    w[k + 1],
                    w[k + 2],
                    w[k + 3],
                )
                for i in range(len(first)):
                    a, b, c, d = x[part, k, i], x[part, k + 1, i], x[part, k + 2, i], x[part, k + 3, i]
                    one, two = (first[i], second[i]) if k else starts
                    first[i] = one + v0 * a + v1 * b + v2 * c + v3 * d
                    second[i] = two + w0 * a + w1 * b + w2 * c + w3 * d


def correction(table: Table, features: Array, rho: Array, doubt: Array) -> Array:
    """What the network adds to the baseline. Its two outputs are bounded, because its inputs are."""
    channels, neurons = len(features), table.last.shape[1]
    lanes = _STRIDE * math.ceil(rho.size / math.ceil(rho.size / _LANES) / _STRIDE)  # in blocks of like size
    scratch, size = np.empty(8 * lanes * (channels + 2 * neurons) + 8), 8 * lanes * channels
    aligned = scratch[-scratch.ctypes.data % 64 // 8 :]  # so that no vector straddles two cache lines
    inputs = aligned[:size].reshape(8, channels, lanes)
    work = aligned[size : size + 16 * lanes * neurons].reshape(2, 8, neurons, lanes)
    layers = [
        (weights, biases, work[layer % 2], work[layer % 2].reshape(8, -1))
        for layer, (weights, biases) in enumerate(
            zip((table.first, *table.hidden), table.biases, strict=True)
        )
    ]
    near, far = outputs = np.empty((2, rho.size))
    for start in range(0, rho.size, lanes):
        count, current = min(lanes, rho.size - start), inputs
        inputs[:, :, :count], inputs[:, :, count:] = features[:, :, start : start + lanes].swapaxes(0, 1), 0.0
        _transform(inputs.reshape(8, -1))
        for weights, biases, following, flat in layers:
            _linear(weights, biases, current, following)
            _activate(flat)
            current = following
        _linear(table.last[None], np.zeros(2), current, inputs)
        outputs[:, start : start + lanes] = inputs[0, :2, :count]
    return rho * (near + TAIL_SHARE * doubt * far / np.sqrt(1 + far * far))
