"""The mean of the copula over the places where tied walls may be.

A tied wall lies anywhere within its margin of the observed extreme. The copula is a product of the corners'
solutions, whose integrals over the margins are known, and a smooth rest, which is evaluated once, with each
tied wall at its expected place.
"""

import numpy as np
from scipy.special import xlogy

from fokkerplanck.compiled import kernel
from fokkerplanck.two_assets.fast.corners import to_depths
from fokkerplanck.two_assets.fast.gaps import ACUTE, ASSET, END, OBTUSE, Array, Flags, width
from fokkerplanck.two_assets.fast.wedge import Wedges, mixture, wedges


def tied_walls(observed: Array) -> Flags:
    """Which walls (4, n) have the open or the close on them."""
    return np.minimum(observed[:END], observed[END:]) == 0


def moved(gaps: Array, shifts: Array) -> Array:
    """The gaps after each wall has moved outwards by ``shifts`` (4, n)."""
    return (gaps.reshape(2, 4, -1) + shifts).reshape(8, -1)


def place_and_average(observed: Array, margins: Array, rho: Array) -> tuple[Array, Array]:
    """The gaps at which to evaluate the log copula, and what to add to it there. ``margins`` are (4, n)."""
    tied, outer = tied_walls(observed), moved(observed, margins)
    untied, (obtuse, acute) = np.zeros_like(tied), (wedges(rho, partner) for partner in (OBTUSE, ACUTE))
    whole, halves = _log_factors(obtuse, outer, tied)[0], np.zeros(margins.shape)
    for asset in np.flatnonzero(tied.reshape(2, 2, -1).any(axis=(0, 2))):
        halved = margins.copy()
        halved[asset::2] *= np.where(tied[asset::2], 0.5, 1.0)
        halves[asset::2] = np.exp(_log_factors(obtuse, moved(observed, halved), tied)[0] - whole)
    shifts, total = np.empty(margins.shape), np.zeros(rho.size)
    _expected_places(observed, margins, tied, halves, shifts, total)
    gaps = moved(observed, shifts)
    at_point, depths = _log_factors(acute, gaps, untied)
    to_depths(depths, gaps, rho)
    # An acute wedge's solution holds if an end is in its corner, and fades out towards depth 1.
    faded = 1 - np.square(np.square(np.maximum(1 - depths**2, 0)))
    gains = (1 - faded[0] * faded[1]) * (_log_factors(acute, outer, tied)[0] - at_point)
    # Unlike the copula's, the wedge's power never levels off: saturate the gain where the factor reaches 1.
    room = 1 - xlogy((acute.power - 2).clip(0), faded[0] * faded[1]) / 2
    gains /= np.sqrt(np.sqrt(1 + np.square(np.square(gains / room))))
    gains += whole - _log_factors(obtuse, gaps, untied)[0]
    return gaps, total + gains[0] + gains[1]


def _log_factors(corners: Wedges, gaps: Array, tied: Flags) -> tuple[Array, Array]:
    """The log of each wedge's factor (side, n), averaged over ``tied`` walls up to ``gaps``; and radii."""
    radii, shapes = corners.at(gaps)
    angular = mixture(gaps, corners.partner, shapes, tied, corners.undone)
    return np.log(angular) + (corners.power - 2) * np.log(radii[0] * radii[1]), radii


@kernel
def _expected_places(
    observed: Array, margins: Array, tied: Flags, halves: Array, shifts: Array, total: Array
) -> None:
    """Fill ``shifts``, given the obtuse factor's mean over half of each margin, relative to the whole.

    Simpson's rule on the distribution function gives the wall's mean under the wedge's solution. The
    one-asset exponents then tilt that law, by a formula that is exact for gentle and for steep slopes.
    ``total`` gains the covariance of the tilt with the wedge's factor.
    """
    for wall in range(4):
        for i in range(total.size):
            margin, body = margins[wall, i], observed[wall, i] + observed[wall ^ END, i]
            plain = 0.5 * (body + margin / 2) / (body + margin)  # the chance of the inner half at rho = 0
            inner = min(plain * halves[wall, i], 1.0)
            mean, seen = (5 - 4 * inner) / 6, width(observed, wall & ASSET, i)
            span = seen + 2 * margin
            pull = (
                2 * (2 * span - body) * seen * seen / (seen * seen + margin * margin)
            )  # weak on a narrow bar
            slope = margin / 2 * (np.pi**2 / (span * span * span) - pull)
            root = np.sqrt(4 + slope * slope)
            outward, inward = mean * (1 + (root + slope)), (1 - mean) * (1 + (root - slope))
            shifts[wall, i] = margin * outward / (outward + inward) if tied[wall, i] else margin
            total[i] += 4 * slope / (1 + root) * (plain - inner) if tied[wall, i] else 0.0
