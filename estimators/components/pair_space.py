"""The law of two assets' bars, as the one object that their filters and methods take."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.components.pair_dynamics import CROSS_TERMS, PairDynamics
from estimators.components.pair_observation import OBSERVATION_NAMES, BrownianPair, PairMoves
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter, ParameterSet

FEWEST_PAIRS = 3  # for two sigmas and a correlation
OFFSETS_REFUSAL = "it does not carry seasons or covariates"
QUANTITIES = ("sigma1", "sigma2", "correlation", "covariance", "hedge_ratio")
EPPS = Parameter("epps", 0.0, scale=0.2, meaning="how much weaker the correlation is within a bar")
_OPTIONAL = (*OBSERVATION_NAMES, "leverage1", "leverage2", "omega1", "omega2", "omega_rho")
_LINKS = ("shock_12", "shock_link", "noise_12", "noise_link")
SWITCHED_OFF = dict.fromkeys((*_OPTIONAL, *_LINKS, *CROSS_TERMS), 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairSpace(ParameterSet):
    """Two series on one calendar, and the density of their bars given both sigmas and the correlation."""

    index: pd.Index
    moves: PairMoves
    """The bars as the likelihood sees them, with NaN for what is missing or set aside."""
    recorded: PairMoves
    """The same with nothing set aside."""
    overnight: Floats
    """(2, dates): each bar's gap from its asset's previous close; NaN where that is unknown."""
    observation: BrownianPair
    margins: tuple[StateSpace, StateSpace]
    """Each asset by itself, on its own dates, with a constant sigma."""
    labels: tuple[str, str]
    """What to call the two series."""

    def __len__(self) -> int:
        return len(self.index)

    @property
    def has_offsets(self) -> bool:
        return any(margin.offsets for margin in self.margins)

    def offsets(self, params: Params, moves: PairMoves | None = None) -> Floats:
        """(bars, 3): what seasons and covariates add to the state, at these bars or else at ``moves``."""
        moves = self.moves if moves is None else moves
        terms = np.zeros((len(moves), 3))
        for asset, (margin, own) in enumerate(zip(self.margins, moves.assets, strict=True)):
            unnumbered = {name[:-1]: value for name, value in params.items() if name[-1] == str(asset + 1)}
            terms[:, asset] = margin.offset(own, unnumbered)
        return terms


@dataclass(frozen=True, eq=False, kw_only=True)
class PairStateSpace(PairSpace):
    """A `PairSpace` in which the sigmas and the correlation move."""

    dynamics: PairDynamics


def quantities(dynamics: PairDynamics, noisy: Floats) -> Floats:
    """The `QUANTITIES`, (5, ...), of states with their white noise, (3, ...)."""
    sigma1, sigma2, rho = dynamics.observed(noisy)
    return np.stack([sigma1, sigma2, rho, rho * sigma1 * sigma2, rho * sigma1 / sigma2])
