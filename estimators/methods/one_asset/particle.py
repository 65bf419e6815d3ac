"""The particle filter at given parameters."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from estimators.components.space import StateSpace
from estimators.core.arrays import Seed
from estimators.core.checks import whole_number
from estimators.core.progress import track
from estimators.filters.particle import run_tabulated
from estimators.methods.estimates import Estimates
from estimators.methods.one_asset import liu_west
from estimators.numerics.particles import resumed, state_of, stream_of
from estimators.numerics.quadrature import OutOfReach

refusal = liu_west.refusal


def fit(
    space: StateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    params: Mapping[str, float] | None = None,
    particles: int = 10_000,
) -> Estimates:
    """Filter at ``params``, which must give every free parameter. exp(``loglik``) is an unbiased estimate."""
    particles = whole_number("particles", particles, 2)
    fixed = space.as_series(space.complete({} if params is None else params)).to_dict()
    return filter_from(replace(space, fixed=fixed), particles, state_of(stream_of(seed)), progress)


def filter_from(space: StateSpace, particles: int, random_state: str, progress: bool = False) -> Estimates:
    """Filter a model with no free parameter, from its first bar and the given state of the random stream."""
    with track("Particle filter, bars", len(space), show=progress) as tick:
        try:
            record = run_tabulated(space, space.complete({}), particles, resumed(random_state), tick)
        except OutOfReach:  # the same algorithm, for any model and with weights that cannot overflow
            start = liu_west.start_from_prior(space, None, particles, 1.0, resumed(random_state))
            record = liu_west.OneAssetFilter(space, start.checkpoint, start.stored, None).tables(0, tick)[0]
    learnt = pd.DataFrame(index=record.index)
    return liu_west.assemble(space, record, learnt, particles, {}, {"random_state": random_state})
