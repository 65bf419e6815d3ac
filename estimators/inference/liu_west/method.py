"""Run the filter, or carry it on, and put the result together."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.arrays import Floats, Seed
from estimators.errors import InputError
from estimators.inference.exact import likelihood_of, refine, tolerance, unresolved
from estimators.inference.liu_west.run import run_filter, with_ends
from estimators.inference.liu_west.start import start_from_prior
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.draws import stream_of
from estimators.inference.particle.health import check_settings, collapses
from estimators.inference.priors import Priors
from estimators.progress import track
from estimators.results.particle import ParticleFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_SERIES = ["predictive_logpdf", "predictive_cdf", "log_evidence", "effective_size", "corrections"]


def fit(
    model: StochasticVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    particles: int = 20_000,
    discount: float = 0.99,
    priors: Priors = None,
    anchor: bool = True,
) -> ParticleFit:
    """Learn the free parameters and the volatility in one pass. With none free it is the plain filter.

    Args:
        particles: the Monte Carlo error falls as its square root.
        discount: nearer 1, the parameters of a particle are moved less at each bar.
        priors: a preset's name, such as ``"ter-horst"``, or frozen scipy distributions by parameter.
        anchor: from bar 640 on, and ever more rarely, put the parameters' cloud back on the exact posterior.
            Without it, as in the paper, the cloud drifts off over thousands of bars.
    """
    check_settings(particles, discount)
    if model.timing != "next-day":
        raise InputError("the particle filters need timing='next-day'; for 'same-day' use method='mcmc'")
    likelihood_of(model)  # refuses a model that has no smoother, before the work rather than after it
    start = start_from_prior(model, priors, int(particles), float(discount), stream_of(seed))
    prior = start.prior_table if anchor and model.free else None
    with track("Particle filter, bars", len(model.bars), show=progress) as tick:
        record, paths, checkpoint = run_filter(model, _held(model), start.checkpoint, prior, 0, tick)
    record.iloc[: start.bars_seen, record.columns.get_indexer(["predictive_logpdf", "predictive_cdf"])] = (
        np.nan
    )
    remarks = ("the smoothed volatility and the log-likelihood are exact, at the final posterior mean",)
    unscored = f"the first {start.bars_seen} bars set the plug-in's priors, so they have no predictive score"
    remarks = remarks * bool(model.free) + (unscored,) * bool(start.bars_seen)
    return _result(
        model, record, paths, checkpoint, prior, method="liu-west", priors=start.priors, remarks=remarks
    )


def resume(earlier: ParticleFit, model: StochasticVolatility) -> ParticleFit:
    """Carry ``earlier`` on through the rest of the bars of ``model``."""
    checkpoint, first = Checkpoint.from_data(earlier.checkpoint), len(earlier.model.bars)
    if [axis.name for axis in checkpoint.axes] != [parameter.name for parameter in model.free]:
        raise InputError("the new bars change which parameters the model has; fit the whole series afresh")
    if first == len(model.bars):
        return earlier
    prior = earlier.checkpoint.get("prior")
    record, paths, checkpoint = run_filter(model, _held(model), checkpoint, prior, first, lambda steps: None)
    series = [getattr(earlier, name) for name in _SERIES]
    before = pd.concat([earlier.volatility, *series], axis=1)[record.columns]
    record, paths = (
        pd.DataFrame(np.vstack(pair), model.bars.index, pair[1].columns)
        for pair in ((before, record), (earlier.parameter_paths, paths))
    )
    kept = {"method": earlier.method, "priors": earlier.priors, "remarks": earlier.remarks}
    return _result(model, record, paths, checkpoint, prior, **kept)


def _held(model: StochasticVolatility) -> dict[str, float]:
    free = {parameter.name: parameter.start for parameter in model.free}
    return {name: value for name, value in model.complete(free).items() if name not in free}


def _result(
    model: StochasticVolatility,
    record: pd.DataFrame,
    paths: pd.DataFrame,
    checkpoint: Checkpoint,
    prior: Floats | None,
    **given: Any,
) -> ParticleFit:
    cloud, names = checkpoint.cloud, [axis.name for axis in checkpoint.axes]
    params = model.complete(paths.iloc[-1][names].to_dict())
    values = np.reshape(list(checkpoint.values(cloud).values()), cloud.reals.shape)
    centred = values - (values @ cloud.weights.values)[:, None]
    likelihood, within = likelihood_of(model), tolerance(len(model.bars))
    level, error = refine(likelihood, params, within)
    exact = likelihood.paths(params, level)
    sizes, particles = record["effective_size"], cloud.states.shape[1]
    evidence = float(record["log_evidence"].sum())
    return ParticleFit(
        model=model,
        params=model.as_series(params),
        covariance=pd.DataFrame((centred * cloud.weights.values) @ centred.T, names, names),
        loglik=exact.loglik if names else evidence,
        problems=collapses(sizes, particles, len(names) + len(cloud.states))
        + (unresolved(error),) * (error > within),
        diagnostics={
            "particles": particles,
            "least_effective_size": float(sizes.min()),
            "log_marginal_likelihood": evidence,
        },
        volatility=exact.volatility.assign(**record[with_ends("filtered", "predicted")]),
        next_state=exact.next_state,
        **record[_SERIES],
        parameter_paths=paths,
        checkpoint=checkpoint.to_data() | ({} if prior is None else {"prior": prior}),
        **given,
    )
