"""The particle filter at given parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from estimators.arrays import Seed
from estimators.inference import liu_west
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
    values = model.as_series(model.complete(params if params is not None else {})).to_dict()
    held = type(model)(model.bars, **model.options | {"fixed": values, "trades": None})
    return replace(liu_west.fit(held, seed=seed, progress=progress, particles=particles), method="particle")
