"""Random numbers for a cloud, and their state as plain data."""

import json
import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Seed
from fokkerplanck.compiled import inline, kernel, log

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))


def stream_of(seed: Seed) -> np.random.Generator:
    """A generator of the filter's own, so that its state can be stored whatever kind ``seed`` is."""
    return np.random.Generator(np.random.SFC64(np.random.default_rng(seed).integers(2**63, size=4)))


def state_of(stream: np.random.Generator) -> str:
    """Text from which `resumed` carries the stream on."""
    return json.dumps(stream.bit_generator.state, default=np.ndarray.tolist)


def resumed(state: str) -> np.random.Generator:
    bits = np.random.SFC64()
    bits.state = json.loads(state)
    return np.random.Generator(bits)


def paired_normals(rng: np.random.Generator, rows: int, particles: int) -> Floats:
    """Standard normals, (rows, particles), in which neighbours are opposite.

    Resampling leaves the copies of a particle side by side, so their errors cancel, at half the cost.
    """
    normals = normals_from_bits(random_bits(rng, rows, particles).ravel())
    return np.ascontiguousarray(normals.reshape(rows, -1)[:, :particles])


def random_bits(rng: np.random.Generator, rows: int, particles: int) -> NDArray[np.uint64]:
    """What `normals_from_bits` needs for each of ``rows`` rows of normals."""
    return rng.bit_generator.random_raw((rows, -(-particles // 4)))


@kernel
def normals_from_bits(bits: NDArray[np.uint64]) -> Floats:
    """Two opposite pairs of normals from each word, by Box and Muller. Unlike a ziggurat, it vectorises."""
    first, second, normals = np.empty(len(bits)), np.empty(len(bits)), np.empty(4 * len(bits))
    for i in range(len(bits)):
        radius = math.sqrt(-2 * log(((bits[i] >> np.uint64(24)) + 0.5) * 2.0**-40))
        half_angle = math.pi * (((bits[i] & np.uint64(2**24 - 1)) + 0.5) * 2.0**-24 - 0.5)
        sine, cosine = half_angle * _series(_SINE, half_angle), _series(_COSINE, half_angle)
        first[i], second[i] = radius * 2 * sine * cosine, radius * (2 * cosine * cosine - 1)
    for i in range(len(bits)):
        normals[4 * i], normals[4 * i + 1] = first[i], -first[i]
        normals[4 * i + 2], normals[4 * i + 3] = second[i], -second[i]
    return normals


@inline
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * (x * x) + coefficient
    return total
