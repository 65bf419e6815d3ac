"""Forecasts after the Gaussian filter: each coming return has the next bar's law, rescaled.

The predictions of ln(sd) are AR(1)s. Their shocks are drawn from the past, each with the rank that its bar's
return had. That carries leverage, jumps and gaps without a model of how they go together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.components.adaptive import MEMORIES
from estimators.components.returns import ReturnLaw
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.filters.gaussian import GaussianFilter, noise_moments, return_law
from estimators.forecasting.one_asset import SCENARIOS, SPANS, STRATA

_REMEMBERED = 2500  # bars whose shocks are drawn: ten years of days, so that they hold a crisis
_BARS_AT_ONCE = 1000  # of the horizon, which bounds the memory


@dataclass(frozen=True)
class ComingReturns:
    """Of one span. Its four states are the two predicted factors, and the two corrections of the scale."""

    first: ReturnLaw
    """Of the next bar's return, given that it moves. It may know the open."""
    usual: ReturnLaw
    """The same before the open is known, which is the shape of all later ones."""
    known: float
    """What the next bar's return has already gained."""
    share: float
    """Of the bars, those that move."""
    uncertainty: float
    """The variance of the next bar's own ln(sigma)."""
    calendar: Floats
    """(horizon,): what dates and inputs add to each ln(sd), beyond the next bar's."""
    memory: Floats
    start: Floats
    """(4,): what each state adds to the next ln(sd)."""
    moved: Floats
    """(4,): what the open has added since."""
    shocks: Floats
    """(past bars, 4), in the same units, from the bar with the lowest return to that with the highest."""

    def summary(self, ends: list[float]) -> Floats:
        """(horizon, 3): each return's sd, and the ends of a lognormal interval for its bar's own."""
        decay = self.memory ** np.arange(len(self.calendar))[:, None]
        growth, spread = [np.zeros(1)], [np.zeros(1)]
        for rows in np.array_split(decay[:-1], len(decay) // _BARS_AT_ONCE + 1):
            effects = self.shocks @ rows.T
            growth.append(np.log(np.exp(2 * effects).mean(axis=0)) / 2)
            spread.append(effects.var(axis=0))
        log_sd = self.calendar + decay @ (self.start + self.moved) - self.start.sum()
        sd = self.usual.std() * np.exp(log_sd + np.cumsum(np.concatenate(growth)))
        sd[:1] = self.first.std()
        variance = (self.uncertainty + np.cumsum(np.concatenate(spread)))[:, None]
        factors = np.exp(np.sqrt(variance) * ndtri(ends) - variance)
        return math.sqrt(self.share) * sd[:, None] * np.column_stack([np.ones(len(sd)), factors])

    def totals(self, rng: np.random.Generator) -> Floats:
        """The sum of the returns over the horizon, in stratified scenarios."""
        first, usual = self.first.ppf(STRATA), self.usual.ppf(STRATA)
        shocks = self.shocks[(STRATA * len(self.shocks)).astype(int)]
        states, total = np.tile(self.start + self.moved, (SCENARIOS, 1)), np.full(SCENARIOS, self.known)
        for t, calendar in enumerate(self.calendar):
            ranks = rng.permutation(SCENARIOS)
            returns = (
                usual[ranks] * np.exp(calendar + states.sum(axis=1) - self.start.sum()) if t else first[ranks]
            )
            total += returns * (rng.permutation(STRATA) < self.share if self.share < 1 else 1.0)
            states = self.memory * states + shocks[ranks]
        return total


def coming_returns(
    space: StateSpace, horizon: int, params: Params, return_params: pd.DataFrame, shares: Sequence[float]
) -> list[ComingReturns]:
    """Open to close and close to close, for a ``space`` that ends with the ``horizon`` bars to come."""
    guesses, now = GaussianFilter(space).guesses(params), len(space) - horizon
    gap, following = space.overnight[now], slice(now, now + 1)
    laws = {
        span: return_law(space, params, guess, return_params.get(span)) for span, guess in guesses.items()
    }
    memory, found = np.array([params["phi"], params.get("phi_slow", 0.0), *MEMORIES]), []
    for span, share in zip(SPANS, shares, strict=True):
        guess, (law, corrections), own = guesses[span], laws[span], return_params.get(span, {})
        loadings = np.array([1 + own.get("fast", 0.0), 1 + own.get("slow", 0.0), 1.0, 1.0])
        states = loadings * np.hstack([guess.factors, corrections])
        past = np.flatnonzero(np.isfinite(guess.returns[:now]))[-_REMEMBERED:]
        if not len(past):
            raise InputError(f"no bar has a return from {span.replace('_', ' ')}, so none can be forecast")
        shocks = (states[past + 1] - memory * states[past])[np.argsort(law.cdf(guess.returns)[past])]
        pushed = np.append((guesses["after_open"].factors - guess.factors)[now], [0.0, 0.0])
        found.append(
            ComingReturns(
                first=(law if math.isnan(gap) else laws["after_open"][0]).at(following),
                usual=law.at(following),
                known=gap if span == SPANS[1] and not math.isnan(gap) else 0.0,
                share=share,
                uncertainty=guess.variance[now] + noise_moments(params)[1],
                calendar=guess.calendar[now:] - guess.calendar[now],
                memory=memory,
                start=states[now],
                moved=loadings * pushed,
                shocks=shocks - shocks.mean(axis=0),
            )
        )
    return found
