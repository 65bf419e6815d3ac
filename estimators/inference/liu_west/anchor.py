"""Now and then, put the cloud of parameters back on the exact posterior.

The shrinkage kernel keeps only a mean and a covariance, and what it loses is never regained: after 5,000 real
bars the cloud can lie 5 standard deviations from the posterior, and be too narrow. But the likelihood of the
bars so far can be had exactly. At bar counts that grow geometrically, so that the work stays linear in the
number of bars, the cloud is given the posterior's mode and curvature as its mean and covariance. So it
is after a crash, which may leave too few particles to carry even those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from estimators.inference.liu_west.posterior import StoredPrior, laplace
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import redraw, transport

if TYPE_CHECKING:
    from estimators.inference.particle.checkpoint import Checkpoint
    from estimators.models.stochastic_volatility import StochasticVolatility

ANCHORED_AFTER = frozenset(int(200 * 1.2**k) for k in range(100))
"""Before the first of these, a posterior is too far from normal, and the kernel has lost little."""

THIN_SHARE = 0.01
"""An effective size under this share of the particles calls for a rescue."""

_GROWTH_BETWEEN_RESCUES = 1.03
_FARTHEST = 3.0  # the skew of a short series' posterior accounts for up to 2


@dataclass(frozen=True)
class Anchor:
    """What anchoring needs to know, as plain data."""

    prior: StoredPrior
    rescued: int = 0
    """How many bars had been seen at the last rescue."""

    def must_rescue(self, bars: int, effective_share: float) -> bool:
        """Whether the last of ``bars`` left too thin a cloud. Rescues are spaced, to keep the work linear."""
        earliest = max(min(ANCHORED_AFTER), _GROWTH_BETWEEN_RESCUES * self.rescued)
        return effective_share < THIN_SHARE and bars >= earliest


def anchored(
    model: StochasticVolatility, cloud: Cloud, checkpoint: Checkpoint, anchor: Anchor, afresh: bool = False
) -> tuple[Cloud, float]:
    """The cloud moved to the posterior given all the bars of ``model``, and how many sds its mean was off.

    With ``afresh`` the parameters are drawn anew, and not merely shifted and stretched.
    If no mode is found, the cloud is left as it was and the distance is NaN.
    """
    found = laplace(model, cloud, checkpoint.axes, anchor.prior)
    if found is None:
        return cloud, math.nan
    mode, spread, distances = found
    return (redraw if afresh else transport)(cloud, mode, spread, checkpoint.rng), float(distances.max())


def strayed(model: StochasticVolatility, checkpoint: Checkpoint, anchor: Anchor) -> tuple[str, ...]:
    """A line if a series too short to be anchored has left the cloud far from the exact posterior."""
    if len(model.bars) > min(ANCHORED_AFTER):
        return ()
    found = laplace(model, checkpoint.cloud, checkpoint.axes, anchor.prior)
    if found is None or found[2].max() < _FARTHEST:
        return ()
    name, distance = checkpoint.axes[found[2].argmax()].name, found[2].max()
    return (
        f"the particles put {name} {distance:.1f} standard deviations from the mode of the exact posterior; "
        "use more particles, or method='mcmc'",
    )
