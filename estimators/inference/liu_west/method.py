"""Run the filter with parameter learning, or carry it on."""

from __future__ import annotations

from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.progress import track
from estimators.inference.liu_west.anchor import Anchor, strayed
from estimators.inference.liu_west.posterior import StoredPrior
from estimators.inference.liu_west.result import assemble, check_model, record_of
from estimators.inference.liu_west.run import run_filter
from estimators.inference.liu_west.start import start_from_prior
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.draws import stream_of
from estimators.inference.particle.health import check_discount, impoverished
from estimators.inference.priors import Priors
from estimators.results.particle import ParticleFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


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
    """Learn the free parameters and the volatility in one pass. With none free it is a plain filter.

    Args:
        particles: the Monte Carlo error falls as its square root.
        discount: nearer 1, the parameters of a particle are moved less at each bar.
        priors: a preset's name, such as ``"ter-horst"``, or frozen scipy distributions by parameter.
        anchor: from bar 200 on, and ever more rarely, put the parameters' cloud back on the exact posterior.
            Without it, as in the paper, the cloud drifts off as the bars add up.
    """
    particles = whole_number("particles", particles, 2)
    check_discount(discount)
    check_model(model)
    start = start_from_prior(model, priors, particles, float(discount), stream_of(seed))
    origin = {
        "start": start.checkpoint.to_data(),
        "unscored": start.bars_seen,
        "prior": dict(vars(start.stored)),
    }
    held = Anchor(start.stored) if anchor and model.free else None
    with track("Particle filter, bars", len(model.bars), show=progress) as tick:
        run = run_filter(model, start.checkpoint, held, 0, tick)
    return _result(model, origin, *run, priors=start.priors)


def resume(earlier: ParticleFit, model: StochasticVolatility) -> ParticleFit:
    """Carry ``earlier`` on through the rest of the bars of ``model``."""
    data, first = earlier._checkpoint, len(earlier.model.bars)
    if list(data["names"]) != [parameter.name for parameter in model.free]:
        raise InputError("the new bars change which parameters the model has; fit the whole series afresh")
    if first == len(model.bars):
        return earlier
    origin = {name: data[name] for name in ("start", "unscored", "prior")}
    anchor = Anchor(StoredPrior(**data["prior"]), data["rescued"]) if "rescued" in data else None
    if _revises(model, earlier.model):
        data, first, anchor = data["start"], 0, replace(anchor, rescued=0) if anchor else None
    record, paths, end, anchor = run_filter(
        model, Checkpoint.from_data(data), anchor, first, lambda steps: None
    )
    record, paths = (
        pd.DataFrame(np.vstack([old[:first], new]), model.bars.index, new.columns)
        for old, new in ((record_of(earlier), record), (earlier.parameter_paths, paths))
    )
    return _result(model, origin, record, paths, end, anchor, priors=earlier.priors)


def _revises(model: StochasticVolatility, earlier: StochasticVolatility) -> bool:
    """Whether the new bars change how the old ones are cleaned, as when they show a price to be a spike."""
    now, then = model.moves[: len(earlier.bars)], earlier.moves
    return not np.array_equal(astuple(now)[:5], astuple(then)[:5], equal_nan=True)


def _result(
    model: StochasticVolatility,
    origin: dict[str, Any],
    record: pd.DataFrame,
    paths: pd.DataFrame,
    checkpoint: Checkpoint,
    anchor: Anchor | None,
    **fields: Any,
) -> ParticleFit:
    record.loc[record.index[: origin["unscored"]], ["predictive_logpdf", "predictive_cdf"]] = np.nan
    data = checkpoint.to_data() | origin | ({} if anchor is None else {"rescued": anchor.rescued})
    fields |= {"method": "liu-west", "covariance": checkpoint.covariance(), "_checkpoint": data}
    fields["remarks"] = _remarks(model, record, origin["unscored"])
    fit = assemble(model, record, paths, checkpoint.cloud.states.shape[1], **fields)
    problems = impoverished(checkpoint.cloud.reals) + (strayed(model, checkpoint, anchor) if anchor else ())
    return replace(fit, problems=fit.problems + problems)


def _remarks(model: StochasticVolatility, record: pd.DataFrame, unscored: int) -> tuple[str, ...]:
    if not model.free:
        return ()
    remarks = ["the smoothed volatility and the log-likelihood are exact, at the final posterior mean"]
    if not record["corrections"].gt(0).any():
        remarks.append(
            "the parameters were never anchored to the exact posterior, so a mean can be several sds off; "
            "method='mcmc' is more accurate"
        )
    if unscored:
        remarks.append(
            f"the first {unscored} bars set the plug-in's priors, so they have no predictive score"
        )
    return tuple(remarks)
