"""What the chains ask of a sampler, which deals with the volatility path for them."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.inference.mcmc.path_density import PathDensity
from estimators.inference.mcmc.smoothing import PathRecord, Smoothed

overflow_allowed = np.errstate(over="ignore", invalid="ignore", divide="ignore")
"""For code that tries wild points. Their densities come out as -inf or NaN, and either is refused."""


class Sampler(ABC):
    """Holds whatever k chains carry besides the parameters. Free values in ``params`` have shape (k,)."""

    moves = 1
    """Moves of the parameters for each move of the path."""

    carries_path = True
    """Whether the path follows the parameters, so that they can cross their posterior in one jump."""

    @abstractmethod
    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        """Draw the latent state of ``count`` chains. That of a single chain serves any number of attempts."""

    @abstractmethod
    def attempt(self, params: Params) -> Floats:
        """The log density of the bars and the latent state at other parameters; -inf where there is none."""

    @abstractmethod
    def keep(self, accepted: NDArray[np.bool_]) -> None:
        """Move these chains to the latest attempt."""

    @abstractmethod
    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """Move the latent state at the chains' own parameters, and return what `attempt` would there."""

    @abstractmethod
    def retune(self, params: Params) -> None:
        """Adapt to the posterior near these floats. `begin` or `renew` must follow."""

    @abstractmethod
    def record(self, params: Params) -> None:
        """Count the chains' present state as a draw."""

    @abstractmethod
    def smoothed(self) -> Smoothed:
        """The volatility over the recorded draws."""


class PathSampler(Sampler):
    """A sampler whose chains hold a volatility path."""

    path: Floats

    def __init__(self, density: PathDensity) -> None:
        self.density, self._record = density, PathRecord()

    def record(self, params: Params) -> None:
        self._record.add(self.path)

    def smoothed(self) -> Smoothed:
        remark = f"proposals refused because a bar's likelihood was NaN: {self.density.undefined:,}"
        return replace(self._record.smoothed(), remarks=(remark,) * bool(self.density.undefined))
