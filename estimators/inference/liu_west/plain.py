"""The particle filter at given parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from estimators.core.arrays import Seed
from estimators.core.checks import whole_number
from estimators.core.progress import track
from estimators.inference.liu_west.result import assemble, check_model
from estimators.inference.liu_west.run import run_filter
from estimators.inference.liu_west.start import start_from_prior
from estimators.inference.liu_west.tabulated import run_tabulated
from estimators.inference.particle.draws import resumed, state_of, stream_of
from estimators.inference.quadrature import OutOfReach
from estimators.results.particle import ParticleFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


def fit(
    model: StochasticVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    params: Mapping[str, float] | None = None,
    particles: int = 10_000,
) -> ParticleFit:
    """Filter at ``params``, which must give every free parameter. exp(``loglik``) is an unbiased estimate."""
    particles = whole_number("particles", particles, 2)
    values = model._as_series(model.complete(params if params is not None else {})).to_dict()
    held = model._with_options(fixed=values, trades=None)
    check_model(held)
    return _filter_from(held, particles, state_of(stream_of(seed)), progress)


def resume(earlier: ParticleFit, model: StochasticVolatility) -> ParticleFit:
    """The run that gave ``earlier``, over all the bars of ``model``."""
    return _filter_from(model, earlier.diagnostics["particles"], earlier._checkpoint["random_state"], False)


def _filter_from(
    model: StochasticVolatility, particles: int, random_state: str, progress: bool
) -> ParticleFit:
    """Filter a model with no free parameter, from its first bar and the given state of the random stream."""
    with track("Particle filter, bars", len(model.bars), show=progress) as tick:
        try:
            record = run_tabulated(model, model.complete({}), particles, resumed(random_state), tick)
        except OutOfReach:  # the same algorithm, for any model and with weights that cannot overflow
            start = start_from_prior(model, None, particles, 1.0, resumed(random_state))
            record = run_filter(model, start.checkpoint, None, 0, tick)[0]
    return assemble(
        model,
        record,
        pd.DataFrame(index=record.index),
        particles,
        method="particle",
        covariance=pd.DataFrame(dtype=float),
        priors={},
        _checkpoint={"random_state": random_state},
    )
