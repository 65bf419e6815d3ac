"""The one loop over the bars, compiled."""

import numpy as np

from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel


@kernel
def carry(gaps: Floats, slopes: Floats) -> Floats:
    """The linear recursion x(t) = gaps(t) + slopes(t) x(t - 1), from 0."""
    changes, change = np.empty(len(gaps)), 0.0
    for t in range(len(gaps)):
        changes[t] = change = gaps[t] + slopes[t] * change
    return changes
