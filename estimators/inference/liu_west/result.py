"""From a filter's record of the bars to a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.inference.exact import likelihood_of, refine, tolerance, unresolved
from estimators.inference.liu_west.anchor import THIN_SHARE
from estimators.inference.liu_west.run import RECORD_COLUMNS, RECORD_SERIES
from estimators.inference.particle.health import collapses
from estimators.results.particle import ParticleFit
from estimators.results.paths import with_ends

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


def check_model(model: StochasticVolatility) -> None:
    """Refuse what cannot be filtered, or smoothed afterwards, before the work rather than after it."""
    if model.timing != "next-day":
        raise InputError(
            "the particle filters need timing='next-day'; for 'same-day' use method='mcmc' or 'mle'"
        )
    likelihood_of(model)


def assemble(
    model: StochasticVolatility, record: pd.DataFrame, paths: pd.DataFrame, particles: int, **fields: Any
) -> ParticleFit:
    """Add the exact smoother at the end of the parameters' ``paths``, and judge the filter's health."""
    params = model.complete({parameter.name: paths[parameter.name].iloc[-1] for parameter in model.free})
    likelihood, within = likelihood_of(model), tolerance(len(model.bars))
    level, error = refine(likelihood, params, within)
    exact = likelihood.paths(params, level)
    sizes, evidence = record["effective_size"], float(record["log_evidence"].sum())
    # Where the parameters were drawn anew, the particles that were left had only the states to carry.
    carried = np.where(record["corrections"].gt(0) & sizes.lt(THIN_SHARE * particles), 0, len(model.free))
    problems = collapses(sizes, particles, carried + 1 + (model.second_factor == "ar1"))
    diagnostics = {"particles": particles, "least_effective_size": float(sizes.min())}
    return ParticleFit(
        model=model,
        params=model._as_series(params),
        loglik=exact.loglik if model.free else evidence,
        problems=problems + (unresolved(error),) * (error > within),
        diagnostics=diagnostics | {"log_evidence": evidence},
        volatility=exact.volatility.assign(**record[with_ends("filtered", "predicted")]),
        next_state=exact.next_state,
        parameter_paths=paths,
        **record[RECORD_SERIES],
        **fields,
    )


def record_of(fit: ParticleFit) -> pd.DataFrame:
    """The record that `assemble` was given."""
    return pd.concat([fit.volatility, *(getattr(fit, name) for name in RECORD_SERIES)], axis=1)[
        RECORD_COLUMNS
    ]
