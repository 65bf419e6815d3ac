"""What the chains hold, and the laws that the stages of a sweep share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.mcmc.sampler import Sampler
from estimators.inference.mcmc.smoothing import PathRecord, Smoothed
from estimators.inference.microstructure import kernels
from estimators.models.dynamics import over_length
from estimators.models.tick_bars import TickBars


class Latent:
    """The parameters, (k,), and the path of ln(sigma), (k, n), of k chains."""

    def __init__(self, bars: TickBars, start: Mapping[str, float], count: int) -> None:
        self.bars, self.root_length = bars, np.sqrt(bars.length)
        self.params = {name: np.full(count, value) for name, value in start.items()}
        self.path = np.full((count, len(bars)), start["alpha"])
        self.noise = np.zeros_like(self.path)
        """In the log price that ends each bar, as of the latest `draw_returns`."""
        self.record = PathRecord()
        self.recentre(self.path[0])

    def recentre(self, path: Floats) -> None:
        """Set the point around which proposals are shaped. After the warm-up it must stay."""
        self.typical_path = path.copy()
        self.typical_rho = np.median(self.params["rho"], keepdims=True)

    def information(self) -> tuple[Floats, Floats]:
        """At the typical path: the share of a return's variance that the noisy prices reveal, and the Fisher
        information of a bar about its ln(sigma). Both are those of a random walk with constant variance."""
        ratio = self.params["xi"][:, None] ** 2 / (np.exp(2 * self.typical_path) * self.bars.length)
        known = 1 / np.sqrt(1 + 4 * ratio)
        return known, known * (1 + known**2)

    def steps(self, params: Params) -> Floats:
        """(2, k, n): the persistence into each bar, and the inverse sd of its shock."""
        phi, tau = params["phi"][:, None], params["tau"][:, None]
        steps = np.empty((2, len(phi), len(self.bars)))
        decay, sd = over_length(phi, tau, self.bars.length[:-1])
        steps[0, :, :1], steps[1, :, :1] = 0, np.sqrt(1 - phi**2) / tau
        steps[0, :, 1:], steps[1, :, 1:] = decay, 1 / sd
        return steps

    def density(self, path: Floats, params: Params, steps: Floats) -> tuple[Floats, Floats]:
        """See `kernels.path_density`. The efficient price is integrated out."""
        errors = self.bars.returns - params["mu"][:, None] * self.bars.length
        scales, values = np.exp(path) * self.root_length, np.array([params["rho"], params["xi"]])
        return kernels.path_density(
            path - params["alpha"][:, None], scales, steps, errors, values, self.bars.follows
        )

    def draw_returns(self, rng: np.random.Generator) -> Floats:
        """The efficient returns less the drift, over sqrt(length), drawn as Durbin and Koopman do."""
        (decay, weight), follows = self.steps(self.params), self.bars.follows
        h, (rho, xi, mu) = self.path - self.params["alpha"][:, None], self._columns("rho", "xi", "mu")
        rho = rho * (np.arange(len(follows)) < len(follows) - 1)
        shocks = np.roll((h - decay * np.roll(h, 1, axis=1)) * weight, -1, axis=1)
        scales = np.exp(self.path) * self.root_length
        own, starts, ends = rng.standard_normal((3, *h.shape))
        variances = scales**2 * (1 - rho**2)
        returns = scales * rho * shocks + np.sqrt(variances) * own
        starts = np.where(follows, np.roll(ends, 1, axis=1), starts)
        misses = self.bars.returns - mu * self.bars.length - returns - xi * (ends - starts)
        for chain, row in enumerate(misses):
            kernels.smooth(row, variances[chain], xi[chain, 0] ** 2, follows, np.empty(len(row)))
        self.noise = xi * ends + xi**2 * (misses - np.roll(misses * follows, -1, axis=1))
        return (returns + variances * misses) / self.root_length

    def _columns(self, *names: str) -> list[Floats]:
        return [self.params[name][:, None] for name in names]


class Stage(Sampler):
    """Serves the chains of some of the parameters, and takes the others from the shared `Latent`."""

    names: tuple[str, ...]

    def __init__(self, latent: Latent) -> None:
        self.latent = latent

    def merged(self, params: Params) -> dict[str, Any]:
        shape = len(self.latent.path)
        return self.latent.params | {name: np.full(shape, params[name]) for name in self.names}

    def retune(self, params: Params) -> None:
        """The stages follow `Latent.recentre` instead."""

    def record(self, params: Params) -> None:
        self.latent.record.add(self.latent.path[..., None])

    def smoothed(self) -> Smoothed:
        return self.latent.record.smoothed()
