"""From a finished filter to paths and to a fit."""

from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Params
from estimators.inference.pair_filter import plug_ins
from estimators.inference.pair_filter.run import PairFilter
from estimators.inference.pair_filter.surrogate import TOLERANCE
from estimators.inference.particle.draws import paired_normals, stream_of
from estimators.inference.particle.health import bar_name, collapses, impoverished
from estimators.inference.particle.weights import systematic
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.models.pair_dynamics import STATES, Autoregressions, draw_states
from estimators.results.bivariate_particle import BivariateParticleFit
from estimators.results.pair_paths import PairPaths, normal_summaries, path_tables
from estimators.results.paths import with_ends

_HEALTH = ("effective_size", "log_evidence", "corrections")
_MANY_STAGES = 6


def paths_of(running: PairFilter, params: Params) -> PairPaths:
    """The smoothed columns and ``loglik`` come from the normal filter at ``params``.

    Other dynamics than `Autoregressions` have no such filter: they get NaN, and the particles' ``loglik``.
    """
    model, record = running.model, running.record
    laws, filtered = np.array(record.predicted), np.array(record.filtered)
    predicted = normal_summaries(model.dynamics, laws[:, 0], laws[:, 1:])
    if any(axis.name == "alpha_rho" for axis in running.checkpoint.axes):
        # Until both assets trade, the correlation has its prior law, from which the cloud only wanders.
        apart = slice(running.joint_start)
        filtered[apart, 2] = predicted[apart, 2] = predicted[0, 2]
    if isinstance(model.dynamics, Autoregressions):
        found = running.normal_filter().smooth(params)
        loglik, smoothed = found.loglik, normal_summaries(model.dynamics, found.means, found.covariances)
        persistent = normal_summaries(model.dynamics, found.states, found.state_covariances)[..., 0]
    else:
        loglik, smoothed, persistent = sum(record.log_evidence), np.nan * filtered, np.nan * filtered[..., 0]
    return PairPaths(
        loglik=loglik,
        predictive_logpdf=pd.Series(record.predictive_logpdf, model.index, name="predictive_logpdf"),
        next_state=_next_state(running),
        **path_tables(model.index, smoothed, filtered, predicted, persistent),
    )


def assemble(
    running: PairFilter, fixed_parts: dict[str, Any], priors: dict[str, str]
) -> BivariateParticleFit:
    model, record, checkpoint = running.model, running.record.to_data(), running.checkpoint
    final = running.settled()
    names, index = [axis.name for axis in checkpoint.axes], model.index
    learning = pd.DataFrame(record["parameters"].reshape(len(index), -1), index, with_ends(*names))
    plugged = plug_ins.estimates(model, len(index), running.record.epps_votes)
    means = {name: values @ final.cloud.weights.values for name, values in final.values(final.cloud).items()}
    params = model.complete(means | {n: value for n, (value, _) in plugged.items()})
    free = [parameter.name for parameter in model.free]
    covariance = final.covariance().reindex(index=free, columns=free, fill_value=0.0).astype(float)
    for name, (_, variance) in plugged.items():
        covariance.loc[name, name] = variance or np.nan
    health = {name: pd.Series(record[name], index, name=name) for name in _HEALTH}
    particles = checkpoint.cloud.states.shape[1]
    return BivariateParticleFit(
        model=model,
        method="liu-west",
        params=model._as_series(params),
        covariance=covariance,
        problems=collapses(health["effective_size"], particles, len(names) + 3)
        + impoverished(checkpoint.cloud.reals)
        + _unanchored(health["corrections"]),
        remarks=_remarks(index, record["stages"], list(plugged)),
        diagnostics={
            "particles": particles,
            "least_effective_size": float(record["effective_size"].min()),
            "log_evidence": float(record["log_evidence"].sum()),
            "staged_bars": int(np.sum(record["stages"] > 1)),
            "bars_without_surrogate": int(np.sum(~(record["surrogate_errors"] <= TOLERANCE))),
        },
        parameter_paths=learning,
        priors=priors,
        _checkpoint=fixed_parts | {"end": checkpoint.to_data(), "record": record},
        **health,
        **vars(paths_of(running, params)),
    )


def fingerprint(model: BivariateVolatility, count: int) -> Floats:
    """All that the filter reads of the first ``count`` bars."""
    moves = model.moves[:count]
    return np.array(
        [moves.together, *(values for own in moves.assets for values in list(vars(own).values())[:5])]
    )


def _next_state(running: PairFilter) -> pd.DataFrame:
    laws, weights = running.laws(len(running.model.index)), running.cloud.weights.values
    rows, normals = systematic(weights, 0.5), paired_normals(stream_of(0), 3, len(weights))
    return pd.DataFrame(draw_states(laws.means[:, rows], laws.shocks[..., rows], normals).T, columns=STATES)


def _unanchored(corrections: pd.Series) -> tuple[str, ...]:
    tried = corrections[corrections != 0]
    if len(tried) < 2 or tried.iloc[-2:].notna().any():
        return ()
    return ("the parameters' posterior had no mode at the last two tries, so their cloud may have drifted",)


def _remarks(index: pd.Index, stages: Floats, plugged: list[str]) -> tuple[str, ...]:
    remarks = []
    if plugged:
        remarks.append(
            f"{', '.join(plugged)}: estimated afresh at least every 100 bars; shown are the latest values"
        )
    late = np.where(
        np.arange(len(stages)) < 30, 0, stages
    )  # while the prior is wide, every bar is a surprise
    if late.max() >= _MANY_STAGES:
        remarks.append(f"the most surprising bar was {bar_name(index, int(late.argmax()))}; check its prices")
    return tuple(remarks)
