"""Gaussian vectors whose precision has two bands beside the diagonal. Each row is one chain's.

``bands[d, c, i]`` is the entry (i, i - d) of chain c's matrix, and 0 where i < d.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel


class BandedGaussian:
    """k Gaussian laws of a path, each as a map from standard normals of the same shape."""

    def __init__(self, bands: Floats, linear: Floats) -> None:
        self._bands, self._linear = bands, linear
        self._factor, self._shift = bands.copy(), linear.copy()
        factorise(self._factor, self._shift)

    def given(self, path: Floats, knots: NDArray[np.int64]) -> "BandedGaussian":
        """The law of the rest, given ``path`` at the times ``knots``, where z is then 0."""
        factors, bands, linear = path.shape[2], self._bands.copy(), self._linear.copy()
        pin(bands, linear, self._flat(path), (factors * knots[:, None] + np.arange(factors)).ravel())
        return BandedGaussian(bands, linear)

    def colour(self, z: Floats) -> Floats:
        return colour(self._factor, self._shift, self._flat(z)).reshape(-1, *z.shape[1:])

    def whiten(self, path: Floats) -> Floats:
        return whiten(self._factor, self._shift, self._flat(path)).reshape(path.shape)

    def log_jacobian(self) -> Floats:
        """Of `colour`; -inf where rounding has left a precision that is not positive."""
        return np.fmax(np.log(self._factor[0]).sum(axis=1), -np.inf)

    def spreads(self, factors: int) -> tuple[Floats, Floats]:
        """The first law's standard deviations of the last factor and of the factors' sum."""
        variance, with_next = (values.reshape(-1, factors) for values in covariances(self._factor))
        return np.sqrt(variance[:, -1]), np.sqrt(variance.sum(axis=1) + 2 * with_next[:, :-1].sum(axis=1))

    def site_spreads(self, factors: int) -> Floats:
        """The standard deviation of each entry given all the others."""
        return self._bands[0].reshape(len(self._linear), -1, factors) ** -0.5

    def _flat(self, values: Floats) -> Floats:
        flat = values.reshape(len(values), -1)
        return flat if flat.shape == self._linear.shape else np.broadcast_to(flat, self._linear.shape).copy()


@kernel
def add_squares(bands: Floats, linear: Floats, rows: Floats, targets: Floats) -> None:
    """Multiply the density by exp(-|A x - targets|^2 / 2). A is lower triangular, with bands ``rows``."""
    for c in range(linear.shape[0]):
        for i in range(linear.shape[1]):
            own, near, far, target = rows[0, c, i], rows[1, c, i], rows[2, c, i], targets[c, i]
            bands[0, c, i] += own * own
            linear[c, i] += own * target
            if i >= 1:
                bands[1, c, i] += own * near
                bands[0, c, i - 1] += near * near
                linear[c, i - 1] += near * target
            if i >= 2:
                bands[2, c, i] += own * far
                bands[1, c, i - 1] += near * far
                bands[0, c, i - 2] += far * far
                linear[c, i - 2] += far * target


@kernel
def pin(bands: Floats, linear: Floats, x: Floats, places: NDArray[np.int64]) -> None:
    """Condition on ``x`` at ``places``. Those entries become unit normals around it, tied to no other."""
    for c in range(linear.shape[0]):
        for i in places:
            for d in range(1, 3):
                if i >= d:
                    linear[c, i - d] -= bands[d, c, i] * x[c, i]
                    bands[d, c, i] = 0.0
                if i + d < linear.shape[1]:
                    linear[c, i + d] -= bands[d, c, i + d] * x[c, i]
                    bands[d, c, i + d] = 0.0
            bands[0, c, i], linear[c, i] = 1.0, x[c, i]


@kernel
def factorise(bands: Floats, linear: Floats) -> None:
    """Q = L D L', in place: ``bands`` become 1 / sqrt(D) and those of L; ``linear`` is solved by L D."""
    for c in range(linear.shape[0]):
        inverse1 = inverse2 = near1 = solved1 = solved2 = 0.0  # the digit counts rows back
        for i in range(linear.shape[1]):
            coupling = bands[1, c, i] - bands[2, c, i] * near1
            near, far = coupling * inverse1, bands[2, c, i] * inverse2
            inverse = 1 / (bands[0, c, i] - far * bands[2, c, i] - near * coupling)
            solved = linear[c, i] - far * solved2 - near * solved1
            bands[0, c, i], bands[1, c, i], bands[2, c, i] = math.sqrt(inverse), near, far
            linear[c, i] = solved * inverse
            inverse1, inverse2, near1, solved1, solved2 = inverse, inverse1, near, solved, solved1


@kernel
def colour(factor: Floats, shift: Floats, z: Floats) -> Floats:
    """The x for standard normal ``z``, from what `factorise` left."""
    x = np.empty(z.shape)
    for c in range(z.shape[0]):
        owed1 = owed2 = 0.0
        for i in range(z.shape[1] - 1, -1, -1):
            x[c, i] = value = shift[c, i] + factor[0, c, i] * z[c, i] - owed1
            owed1, owed2 = owed2 + factor[1, c, i] * value, factor[2, c, i] * value
    return x


@kernel
def whiten(factor: Floats, shift: Floats, x: Floats) -> Floats:
    """The inverse of `colour`."""
    z = np.empty(x.shape)
    for c in range(x.shape[0]):
        owed1 = owed2 = 0.0
        for i in range(x.shape[1] - 1, -1, -1):
            z[c, i] = (x[c, i] - shift[c, i] + owed1) / factor[0, c, i]
            owed1, owed2 = owed2 + factor[1, c, i] * x[c, i], factor[2, c, i] * x[c, i]
    return z


@kernel
def covariances(factor: Floats) -> tuple[Floats, Floats]:
    """For the first chain, each entry's variance and its covariance with the next (Takahashi's recursion)."""
    size = factor.shape[2]
    variance, with_next = np.zeros(size + 2), np.zeros(size + 2)
    for i in range(size - 1, -1, -1):
        near = factor[1, 0, i + 1] if i + 1 < size else 0.0
        far = factor[2, 0, i + 2] if i + 2 < size else 0.0
        with_next[i] = -near * variance[i + 1] - far * with_next[i + 1]
        with_second = -near * with_next[i + 1] - far * variance[i + 2]
        variance[i] = factor[0, 0, i] ** 2 - near * with_next[i] - far * with_second
    return variance[:size], with_next[:size]
