"""The plain filter's fast path: one random state whose steps have the same spread from every value.

At fixed parameters all that a bar does to a particle is a function of h. So it is tabulated, with the white
noise integrated out, and the particles never leave compiled code.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Params
from estimators.core.progress import Advance
from estimators.inference.grid.lattice import Lattice, lay_lattice, suggested_span
from estimators.inference.liu_west.lattice_kernel import cross_bars
from estimators.inference.liu_west.run import RECORD_COLUMNS
from estimators.inference.particle.draws import random_bits
from estimators.inference.quadrature import LADDER, OutOfReach, scaled_density
from estimators.inference.summaries import mean_and_interval, score_returns

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

# At this spacing in h, a cubic through a bar's log-likelihood errs by a few millionths.
_WIDEST_SPACING = 0.035
_DRAWS_PER_BLOCK = 2**21


def run_tabulated(
    model: StochasticVolatility, params: Params, particles: int, rng: np.random.Generator, tick: Advance
) -> pd.DataFrame:
    """The record that `run_filter` gives. Raises `OutOfReach` for a model or a bar that needs that filter."""
    lattice, moves, blocks = _lattice(model, params), model.moves[:, None], []
    centre, sd = model.dynamics.initial(params)
    means, weights, variance = np.full(particles, float(centre)), np.full(particles, 1 / particles), sd**2
    size = min(max(_DRAWS_PER_BLOCK // particles, 1), 128)
    for start in range(0, len(moves), size):
        rows = slice(start, start + size)
        density, peak = scaled_density(
            model.observation.logpdf(moves[rows], np.exp(lattice.log_sigmas)[None], params), rows
        )
        # Nothing is lost to the floor: a cloud that has to lean on it is sent to the general filter.
        tables = np.log(np.maximum(lattice.over_noise(density), 1e-300))
        mean, sd = model.dynamics.step(lattice.states[None], moves[rows], params)
        next_means, sds = (np.broadcast_to(values, tables.shape) for values in (mean, sd))
        if (sds != sds[:, :1]).any():
            raise OutOfReach("the spread of a step depends on the state")
        variances, bits = np.append(variance, sds[:, 0] ** 2), random_bits(rng, len(peak), particles)
        masses, log_evidence, effective = cross_bars(
            means, weights, lattice.states, tables, next_means.copy(), variances, bits, rng.random(len(peak))
        )
        if not (log_evidence > -300).all():
            raise OutOfReach("a bar lies too far from the particles")
        health = (log_evidence + peak, effective, np.zeros(len(peak)))
        blocks.append(_summarise(model, rows, lattice, masses, density, health, params["mu"]))
        variance = variances[-1]
        tick(len(peak))
    return pd.DataFrame(np.vstack(blocks), model.bars.index, RECORD_COLUMNS)


def _lattice(model: StochasticVolatility, params: Params) -> Lattice:
    if model.second_factor == "ar1":
        raise OutOfReach("there are two states")
    setting = (model.dynamics, model.moves, suggested_span(model.moves), params)
    usual = lay_lattice(*setting, LADDER[1])
    finer = replace(LADDER[1], fineness=LADDER[1].fineness * max(usual.spacing / _WIDEST_SPACING, 1.0))
    return lay_lattice(*setting, finer)


def _summarise(
    model: StochasticVolatility,
    rows: slice,
    lattice: Lattice,
    masses: Floats,
    density: Floats,
    health: tuple[Floats, ...],
    mu: float,
) -> Floats:
    predicted, nodes = lattice.spread(masses), lattice.log_sigmas
    scores = score_returns(model.bars.moves[rows, None], predicted, nodes, mu)
    filtered = mean_and_interval(predicted * density, nodes)
    return np.column_stack([*mean_and_interval(predicted, nodes), *scores, *health, *filtered])
