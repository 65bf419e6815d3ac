"""The trapezoid rule, as the deterministic filters share it.

The integrands are smooth and fall off quickly, so the trapezoid rule converges geometrically: at a spacing
of one standard deviation its relative error on a Gaussian is 2 exp(-2 pi^2), or 5e-9.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import InputError

TYPICAL_BAR, SHARPEST_BAR = 0.26, 0.2
"""The sd to which one OCHL bar pins ln(sigma), and one in the tails."""


class OutOfReach(ArithmeticError):
    """No grid of a workable size resolves the volatility at these parameter values."""


@dataclass(frozen=True)
class Resolution:
    """How closely a grid follows the integrals."""

    fineness: float
    """Nodes per standard deviation of the narrowest integrand."""
    reach: float
    """Standard deviations after which a tail is dropped. Beyond 37 it underflows."""
    margin: float
    """How far the grid extends past the volatilities that the bars suggest, in ln(sigma)."""

    def spacing(self, sd: float, bar_sd: float) -> float:
        """The step that resolves a normal law with this ``sd``, times a bar's likelihood."""
        return sd / math.hypot(1, sd / bar_sd) / self.fineness


LADDER = (
    Resolution(0.8, 7, 1),
    Resolution(1.15, 11, 3),
    Resolution(1.6, 18, 4),
    Resolution(2.3, 27, 6),
    Resolution(3.2, 37, 8),
    Resolution(4.5, 37, 10),
)


def normal_masses(z: Floats, spacing: float, sd: Floats | float) -> Floats:
    """The masses of a normal law on uniform nodes, which lie ``z`` sds from its mean."""
    return np.exp(-0.5 * z**2) * (spacing / (sd * math.sqrt(2 * math.pi)))


def scaled_density(log_density: Floats, rows: slice) -> tuple[Floats, Floats]:
    """The (n, M) densities of the bars at ``rows``, each scaled to a peak of 1, and the log of each peak."""
    peak = log_density.max(axis=1)
    if np.isnan(peak).any():
        raise InputError(f"the likelihood of bar {rows.start + np.isnan(peak).argmax() + 1} is NaN")
    if not np.isfinite(peak).all():
        raise OutOfReach(
            f"bar {rows.start + np.isfinite(peak).argmin() + 1} is impossible at every volatility"
        )
    return np.exp(log_density - peak[:, None]), peak


def log_evidence(evidence: Floats, rows: slice) -> Floats:
    """The logarithm of each bar's predictive likelihood, unless one has all but underflowed."""
    if not (reached := evidence > 1e-280).all():
        bar = rows.start + reached.argmin() + 1
        raise OutOfReach(f"bar {bar} lies too far from any volatility that the model can reach")
    return np.log(evidence)
