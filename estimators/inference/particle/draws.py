"""Random numbers for a cloud, and their state as plain data."""

import json
import math

import numpy as np

from estimators.arrays import Floats, Seed
from fokkerplanck.compiled import inline, kernel, log

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))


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
    size = particles + -particles % 4
    normals = _paired(_box_muller(rng.random(rows * size // 2))).reshape(rows, size)
    return np.ascontiguousarray(normals[:, :particles])


@kernel
def _box_muller(uniforms: Floats) -> Floats:
    """A normal for each of an even number of uniforms. Unlike NumPy's ziggurat, it vectorises."""
    half = len(uniforms) // 2
    radii, angles, normals = uniforms[:half], uniforms[half:], np.empty((2, half))
    for i in range(half):
        radius, half_angle = math.sqrt(-2 * log(1 - radii[i])), math.pi * (angles[i] - 0.5)
        sine, cosine = half_angle * _series(_SINE, half_angle), _series(_COSINE, half_angle)
        normals[0, i], normals[1, i] = radius * 2 * sine * cosine, radius * (2 * cosine * cosine - 1)
    return normals.ravel()


@inline
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * (x * x) + coefficient
    return total


@kernel
def _paired(values: Floats) -> Floats:
    pairs = np.empty(2 * len(values))
    for i in range(len(values)):
        pairs[2 * i], pairs[2 * i + 1] = values[i], -values[i]
    return pairs
