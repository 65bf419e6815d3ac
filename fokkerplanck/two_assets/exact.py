"""The two-asset density by the wall chain of the solver layer."""

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Box, Floats, gaps_between
from fokkerplanck.solvers.wall_chain.refinement import refined_logpdf


def exact_logpdf(
    close: Floats, low: Floats, high: Floats, rho: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The log density and its estimated error, for driftless bars (n, 2) in units of sigma sqrt(t)."""
    values, errors = np.empty((2, len(rho)))
    for bar in range(len(rho)):
        box = Box(tuple((high[bar] - low[bar]).tolist()), float(rho[bar]))
        start, end = (gaps_between(point, low[bar], high[bar]) for point in (np.zeros(2), close[bar]))
        (values[bar],), (errors[bar],) = refined_logpdf(box, start, end[None], tolerance)
    return values, errors
