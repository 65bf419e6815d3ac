"""Starting values in each basin of the likelihood, found by scanning the persistences.

Whittle's approximation, on a periodogram pooled into bands, costs so little that the variances can be fitted
at every point of a grid of persistences. The peaks of that profile are where the exact searches start.
"""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import maximum_filter

from estimators.core.arrays import Floats
from estimators.inference.qmle.proxy import Proxy
from estimators.inference.qmle.state_space import NOISE

_PERSISTENCES = np.tanh([-2.4, -1.4, -0.7, -0.25, 0.1, 0.45, 0.8, 1.15, 1.5, 1.9, 2.3, 2.7, 3.2, 3.9])
_BANDS = 40
_UPDATES = 60
_MOST_STARTS = 3
_HOPELESS = 15.0  # a peak this far below the best, in log-likelihood, is not climbed


def peaks(proxy: Proxy, free: list[str], held: Mapping[str, float]) -> list[dict[str, float]]:
    """Values of the ``free`` parameters at the best peaks. ``held`` has the values of the others."""
    cosines, counts, power = _periodogram(proxy.values)
    first, second = (_PERSISTENCES if name in free else [held.get(name, 0.0)] for name in ("phi", "phi2"))
    phis = np.stack(
        [*np.meshgrid(first, second, indexing="ij"), np.zeros((len(first), len(second)))], axis=-1
    )
    names = ("tau", "tau2" if "tau2" in (*free, *held) else "omega", NOISE)
    loose = np.array([name in free for name in names])
    known = np.array([held.get(name, 0.0) for name in names]) ** [2, 2, 1]
    shapes = 1 / (1 + phis[..., None] ** 2 - 2 * phis[..., None] * cosines)
    variances = np.where(loose, (1 - phis**2) * np.average(power, weights=counts) / 3, known)
    variances, profile = _fit_variances(variances, loose, shapes, counts, power)
    if {"phi", "tau", "phi2", "tau2"} <= set(free):  # the factors are interchangeable
        profile[phis[..., 0] <= phis[..., 1]] = -np.inf
    is_peak = (profile == maximum_filter(profile, size=3)) & (profile > profile.max() - _HOPELESS)
    best = np.argsort(-profile[is_peak])[:_MOST_STARTS]
    starts = [
        {"alpha": np.nanmean(proxy.values), "phi": phi[0], "phi2": phi[1]}
        | dict(zip(names, variance ** [0.5, 0.5, 1], strict=True))
        for phi, variance in zip(phis[is_peak][best], variances[is_peak][best], strict=True)
    ]
    return [{name: float(start[name]) for name in free} for start in starts]


def _periodogram(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each band's mean cosine of the frequency, count and mean power. Bands are narrow near frequency 0."""
    seen = values[np.isfinite(values)]
    power = np.abs(np.fft.rfft(seen)[1:]) ** 2 / len(seen)
    cosines = np.cos(2 * np.pi * np.arange(1, len(power) + 1) / len(seen))
    marks = np.append(np.geomspace(1, len(power), _BANDS) - 1, np.linspace(0, len(power) - 1, _BANDS // 3))
    edges = np.unique(marks.astype(int))
    counts = np.diff(edges, append=len(power)).astype(float)
    return np.add.reduceat(cosines, edges) / counts, counts, np.add.reduceat(power, edges) / counts


def _fit_variances(
    variances: Floats, loose: Floats, shapes: Floats, counts: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """Fit power = variances @ shapes by multiplicative updates, which keep each variance positive."""
    for _ in range(_UPDATES):
        spectrum = np.einsum("...k,...kb->...b", variances, shapes)
        weight = counts / spectrum
        wanted, got = (np.einsum("...kb,...b->...k", shapes, w) for w in (weight * power / spectrum, weight))
        variances = np.where(loose, variances * wanted / got, variances)
    spectrum = np.einsum("...k,...kb->...b", variances, shapes)
    return variances, -(np.log(spectrum) + power / spectrum) @ counts
