"""Training rows beyond the exact solver's reach, where the shortest tour alone decides the log density."""

import numpy as np
from numpy.random import Generator

from fokkerplanck.solvers.wall_chain.box import Box
from fokkerplanck.solvers.wall_chain.tours import tour_lengths
from fokkerplanck.two_assets.fast.exponents import exponents
from fokkerplanck.two_assets.fast.features import describe
from fokkerplanck.two_assets.fast.gaps import OVERLAP, Array
from fokkerplanck.two_assets.fast.training.rows import (
    Kind,
    Rows,
    every_pair,
    independent_logpdf,
    selected,
)

_POINTS = 6
_NEAREST = 200  # the exponent from which logarithmic terms are below the tolerance


def far_rows(seed: int, boxes: int) -> Rows:
    """The baseline, with the true shortest tour in place of its best route, for ranges from 1e-3 to 1e3."""
    random = np.random.default_rng([seed, 0, 1])
    parts = [_tours(random) for _ in range(boxes)]
    gaps, rho, lengths = (np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True))
    tails = exponents(gaps, rho)
    action = lengths**2 / 2
    copula = describe(gaps, rho).baseline + tails.routes.min(axis=0) - action
    coupling = np.abs(rho) * np.sqrt(action * tails.eigenvalue)  # neither limit says what this term is
    tolerance = 2 + 0.003 * (action + tails.eigenvalue) + coupling / 2
    rows = Rows(gaps, rho, copula, copula + independent_logpdf(gaps), tolerance, np.full(rho.size, Kind.FAR))
    return selected(rows, np.flatnonzero((action + tails.eigenvalue > _NEAREST) & np.isfinite(rows.logpdf)))


def _tours(random: Generator) -> tuple[Array, Array, Array]:
    """Gaps, rho and tour lengths for one shape of box, each pair of points at a scale of its own."""
    steep = random.random() < 0.15
    rho = np.cos(10 ** random.uniform(-4, -1) if steep else random.uniform(0.1, np.arccos(-OVERLAP)))
    scatter = 10 ** random.uniform(np.log10(1 - rho**2) / 2 - 0.5, 0.5)  # from well matched bars to unrelated
    box = np.exp(np.array([0.5, -0.5]) * random.normal(0, scatter))
    places = random.beta(0.7, 0.7, (2, _POINTS, 1)) + random.normal(0, scatter, (2, _POINTS, 2))
    opens, closes = box * np.abs((places + 1) % 2 - 1)  # folded back into the box
    shape = Box((box[0], box[1]), rho)
    lengths = tour_lengths(shape, shape.gaps(opens), shape.gaps(closes)).ravel()
    decades = np.where(random.random(lengths.size) < 0.7, 1.5, 3.0)
    scales = 10 ** (decades * random.uniform(-0.8, 1, lengths.size))
    return (
        every_pair(box, opens, closes).reshape(8, -1) * scales,
        np.full(lengths.size, rho),
        lengths * scales,
    )
