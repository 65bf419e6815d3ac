"""The bars' log densities at many parameter values in one call, since a call costs more than 200 values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.models.pair_observation import BrownianPair, PairMoves, returns_logpdf

SCALES = ("sigma1", "sigma2", "rho")
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Surface:
    """The log densities as a function of ``axes`` on the real line, with the rest ``held``."""

    observation: BrownianPair
    moves: PairMoves
    axes: Sequence[Parameter]
    held: Params
    shrink: float = 0.0
    """Multiply the likelihood by (1 - rho^2)^shrink, a factor that the bars share out equally."""

    def values(self, points: Floats) -> dict[str, Floats]:
        """All parameters at points of shape (..., axes)."""
        moved = {axis.name: axis.from_real(points[..., i]) for i, axis in enumerate(self.axes)}
        return {**self.held, **moved}

    def __call__(self, points: Floats) -> Floats:
        """(bars, k), for points (k, axes)."""
        values = self.values(points)
        scales = np.array([np.broadcast_to(values[name], len(points)) for name in SCALES])
        distinct, copies = np.unique(scales, axis=1, return_inverse=True)
        (sigma1, sigma2, rho), asked = scales, distinct[:, None]
        size, blocks = max(_VALUES_AT_ONCE // len(points), 1), []
        for start in range(0, len(self.moves), size):
            moves = self.moves[start : start + size]
            block = self.observation.logpdf(moves, asked[0], asked[1], asked[2], self.held)[:, copies.ravel()]
            if any(axis.name.startswith("mu") for axis in self.axes):
                # By Girsanov's theorem a drift changes the density as it changes that of the closes.
                block += returns_logpdf(moves[:, None], sigma1, sigma2, rho, values["mu1"], values["mu2"])
                block -= returns_logpdf(
                    moves[:, None], sigma1, sigma2, rho, self.held["mu1"], self.held["mu2"]
                )
            blocks.append(block)
        penalty = self.shrink * np.log1p(-(rho**2)) / len(self.moves)
        return np.concatenate(blocks) + penalty
