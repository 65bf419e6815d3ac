"""Rank fits by the strongest criterion that is valid for all of them."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.components.observations import Observation
from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.models.one_asset import ConstantVolatility
from estimators.results.diffusion import DiffusionFit
from estimators.results.fit import Fit, Summary
from estimators.results.one_asset import OneAssetFit, returns_of
from estimators.results.pair import PairFit

_ALIKE = "the fits observe the same data in the same way"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """The ranking that `compare` returns. Print it to see the table and how to read it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each fit, best first. It always has ``converged``, and ``behind``, which is the distance
        from the best. The other columns depend on the criterion:

        - By marginal likelihood: ``log_marginal_likelihood``. ``behind`` is the log Bayes factor.
        - By likelihood: ``loglik``, the number of free ``parameters``, ``aic`` and ``bic``. ``behind`` is in
          BIC. If every fit is on bars that it has not seen, there is only ``loglik``, which ``behind`` is in.
        - By predictive score: the mean log density, ``score``, and the ``standard_error`` of ``behind``.
    criterion : str
        ``"marginal likelihood"``, ``"likelihood"`` or ``"predictive score"``.
    reason : str
        Why that criterion was used.

    Examples
    --------
    >>> bars = est.example_bars("nasdaq")["2018":]
    >>> ranking = est.compare([est.ConstantVolatility(bars, observe).fit() for observe in ("ochl", "close")])
    >>> ranking.criterion, ranking.table.columns.tolist()
    ('predictive score', ['score', 'behind', 'standard_error', 'converged'])
    """

    table: pd.DataFrame
    criterion: str
    reason: str

    @property
    def best(self) -> str:
        """The label of the best fit, which is the first row of the table."""
        return str(self.table.index[0])

    def __repr__(self) -> str:
        digits = 4 if self.criterion == "predictive score" else 2
        # The labels that `compare` makes describe whole models, so they go under the table.
        numbered = {name: found[0] for name in self.table.index if (found := re.match(r"\d+\.(?= )", name))}
        table = self.table.rename(index=numbered).to_string(float_format=f"{{:,.{digits}f}}".format)
        key = "\n".join(textwrap.fill(name, 100, subsequent_indent="   ") for name in numbered)
        heading = textwrap.fill(f"Compared by {self.criterion}: {self.reason}.", 100)
        return f"{heading}\n\n{table}\n\n{key}".rstrip()

    def _repr_html_(self) -> str:
        return Summary(self)._repr_html_()


def compare(fits: Mapping[str, Fit[Any]] | Iterable[Fit[Any]], *, held_out: bool | None = None) -> Comparison:
    """Rank fits by the strongest criterion that is valid for all of them.

    Fits that observe the same data in the same way are ranked by marginal likelihood if all have one, and
    otherwise by likelihood with Schwarz's penalty (BIC). The criterion is instead the mean
    ``predictive_logpdf``, on the dates that all of them score, if they differ in ``observe``, in ``discrete``
    or in their bars, or if one is by ``"qmle"``. So it is for pairs, unless all are by ``"mle"``.

    Parameters
    ----------
    fits : mapping or iterable of Fit
        At least two fits, as a list or by label. They must be all of one asset, all of a pair, or all of
        diffusions. To compare out of sample, fit on earlier bars and pass each ``fit.apply(later_bars)``.
    held_out : bool, optional
        Whether the fits were applied to bars from which they learnt nothing, and so pay no penalty. By
        default this is found for each fit, by comparing the dates and returns of the two sets of bars.

    Returns
    -------
    Comparison
        The table, the best label, and the criterion with the reason for it.

    Notes
    -----
    BIC needs the greatest likelihood. So a `ConstantVolatility` or a `Diffusion` with a free ``delta`` is
    fitted again with ``delta_from="likelihood"``.

    Examples
    --------
    >>> bars = est.example_bars("nasdaq")["2018":]
    >>> constant, moving = est.ConstantVolatility(bars), est.StochasticVolatility(bars, factors=1)
    >>> ranking = est.compare({"constant": constant.fit(), "moving": moving.fit()})
    >>> ranking.best, ranking.criterion
    ('moving', 'likelihood')
    """
    named = _labelled(fits)
    choice("held_out", held_out, (None, True, False))
    unseen = {label: fit._is_held_out() if held_out is None else held_out for label, fit in named.items()}
    reason = _why_incomparable(list(named.values()))
    if reason:
        comparison = _by_predictive_score(named, reason)
    elif all(unseen.values()):
        comparison = _by_held_out_likelihood(named)
    elif _have_marginal_likelihoods(named.values()):
        comparison = _by_marginal_likelihood(named)
    else:
        comparison = _by_likelihood(named, unseen)
    table = comparison.table.assign(converged=[fit.converged for fit in named.values()])
    return replace(comparison, table=table.sort_values("behind", kind="stable"))


def _labelled(fits: Any) -> dict[str, Any]:
    if not isinstance(fits, Iterable):
        raise InputError("compare takes a list of fits, or a mapping from labels to fits")
    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if len(listed) < 2:
        raise InputError(f"compare needs at least two fits, not {len(listed)}")
    for fit in listed:
        if not isinstance(fit, OneAssetFit | PairFit | DiffusionFit):
            raise InputError(f"compare takes the fits of models of bars, not a {type(fit).__name__}")
    if len({isinstance(fit, PairFit) for fit in listed}) > 1:
        raise InputError("a pair's fit scores two returns and the others one, so they do not compare")
    if len({isinstance(fit, DiffusionFit) for fit in listed}) > 1:
        raise InputError(
            "a diffusion scores levels and a volatility model log returns, so they do not compare"
        )
    if isinstance(fits, Mapping):
        return {str(label): fit for label, fit in fits.items()}
    return {f"{number}. {fit.model.describe()} ({fit.method})": fit for number, fit in enumerate(listed, 1)}


def _why_incomparable(fits: list[Any]) -> str:
    """Why the likelihoods of these fits are not densities of the same thing; empty if they are."""
    if any(fit.method == "qmle" for fit in fits):
        return "a quasi-likelihood is not a density of the bars"
    if not isinstance(fits[0], PairFit):
        return _why_unlike([fit.model for fit in fits])
    if any(fit.method != "mle" for fit in fits):
        return "only maximum likelihood gives a pair a likelihood that is precise enough to rank by"
    first, second = (_why_unlike([fit.model._alone[asset] for fit in fits]) for asset in (0, 1))
    return first or second


def _why_unlike(models: list[Any]) -> str:
    """The same for the models of one series."""
    if len({_what_is_scored(model.observation) for model in models}) > 1:
        return "the fits observe different parts of the bars"
    first = models[0].moves
    parts = [
        (getattr(m.moves, part), getattr(first, part)) for m in models for part in ("close", "low", "high")
    ]
    # Censoring changes the measure only where there are extremes, or closes that a tick has frozen.
    censorable = (
        np.isfinite(first.low).any()
        or np.isfinite(first.high).any()
        or (first.tick[first.close == 0] > 0).any()
    )
    if censorable and len({bool(model.observation.discrete) for model in models}) > 1:
        return "a censored and a continuous likelihood treat ties differently"
    if not all(np.array_equal(*pair, equal_nan=True) for pair in parts):
        return "the fits do not use the same bars"
    return ""


def _what_is_scored(observation: Observation) -> object:
    """Plug-ins that give no name are known to agree only if they are of one class."""
    return type(observation) if observation.name == Observation.name else observation.name


def _have_marginal_likelihoods(fits: Collection[Any]) -> bool:
    """The kinds are checked first, since a particle fit has to work its own out."""
    bayesian = all(hasattr(type(fit), "log_marginal_likelihood") for fit in fits)
    return bayesian and all(math.isfinite(fit.log_marginal_likelihood) for fit in fits)


def _by_marginal_likelihood(fits: dict[str, Any]) -> Comparison:
    evidence = pd.Series({label: fit.log_marginal_likelihood for label, fit in fits.items()})
    table = pd.DataFrame({"log_marginal_likelihood": evidence, "behind": evidence.max() - evidence})
    reason = f"{_ALIKE}. 'behind' is the log Bayes factor, and depends on the priors"
    return Comparison(table=table, criterion="marginal likelihood", reason=reason)


def _by_held_out_likelihood(fits: dict[str, Any]) -> Comparison:
    loglik = pd.Series({label: fit.loglik for label, fit in fits.items()})
    table = pd.DataFrame({"loglik": loglik, "behind": loglik.max() - loglik})
    reason = f"{_ALIKE}. The bars are held out, so parameters cost nothing"
    return Comparison(table=table, criterion="likelihood", reason=reason)


def _greatest_loglik(fit: Any) -> float:
    """BIC needs the maximum, and by default these two models take their delta from elsewhere."""
    if fit._fitted_returns is None and "delta" in fit.model._space.free_names:
        if isinstance(fit.model, ConstantVolatility):
            return fit.model.fit(delta_from="likelihood").loglik
        if isinstance(fit, DiffusionFit):
            return fit.model.fit(delta_from="likelihood", start=fit.params[fit.covariance.index]).loglik
    return fit.loglik


def _by_likelihood(fits: dict[str, Any], unseen: dict[str, bool]) -> Comparison:
    loglik = pd.Series({label: _greatest_loglik(fit) for label, fit in fits.items()})
    free = pd.Series({label: 0 if unseen[label] else len(fit.model.free) for label, fit in fits.items()})
    moves = next(iter(fits.values())).model.moves
    prices = [[own.close, own.low, own.high] for own in getattr(moves, "assets", [moves])]
    bars = np.isfinite(prices).any(axis=(0, 1)).sum()
    bic = free * math.log(bars) - 2 * loglik
    columns = {
        "loglik": loglik,
        "parameters": free,
        "aic": 2 * free - 2 * loglik,
        "bic": bic,
        "behind": bic - bic.min(),
    }
    reason = f"{_ALIKE}. 'behind' is in BIC, which charges for each free parameter"
    if any(unseen.values()):
        reason += ", unless it was fitted to other bars"
    if any(fit._fitted_returns is not None and not unseen[label] for label, fit in fits.items()):
        reason += "; where the parameters were held, the likelihood may be below its maximum"
    return Comparison(table=pd.DataFrame(columns), criterion="likelihood", reason=reason)


def _by_predictive_score(fits: dict[str, Any], reason: str) -> Comparison:
    scores = pd.DataFrame({label: fit.predictive_logpdf for label, fit in fits.items()}).dropna()
    if len(scores) < 2:
        raise InputError(f"{reason}, and the fits have no predicted returns in common to compare instead")
    returns = [
        (returns_of(fit.model.bars) if isinstance(fit, OneAssetFit) else fit._returns()).loc[scores.index]
        for fit in fits.values()
    ]
    if not np.allclose(returns, returns[0], rtol=0, atol=1e-9, equal_nan=True):
        raise InputError(
            "the fits are of different series: their returns differ on the dates that they share"
        )
    gaps = scores.rsub(scores[scores.mean().idxmax()], axis=0)
    table = pd.DataFrame({"score": scores.mean(), "behind": gaps.mean(), "standard_error": gaps.sem()})
    reason += f". The score is the mean log density of {len(scores):,} returns, each given the bars before it"
    if len({bool(fit.method == "liu-west" and fit._checkpoint) for fit in fits.values()}) > 1:
        reason += "; a Liu-West fit is at a disadvantage, since it alone learns its parameters as it goes"
    return Comparison(table=table, criterion="predictive score", reason=reason)
