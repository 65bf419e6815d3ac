"""The default sampler: the path moves in blocks, and moves with the parameters.

The path is held as x = m(params) + C(params) z, where N(m, C C') approximates its law given the bars. Then z
is nearly independent of the parameters, so a move of the parameters at fixed z, which shifts the whole path,
is nearly one with the path integrated out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.inference.mcmc.approximation import Approximation
from estimators.inference.mcmc.path_density import PathDensity
from estimators.inference.mcmc.sampler import PathSampler

_BLOCK_ACCEPTANCE = 0.65
_SHORT_SHARE = 0.1


class BlockSampler(PathSampler):
    moves = 2

    def __init__(self, density: PathDensity, params: Params) -> None:
        super().__init__(density)
        self.approximation, self.block_length = Approximation(density, params), 50.0

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        shape = (count, self.density.bars, self.density.factors)
        self._z, self.path, self._terms = rng.standard_normal(shape), np.empty(shape), np.empty(shape[:2])

    def retune(self, params: Params) -> None:
        self.approximation.refit(params)

    def attempt(self, params: Params) -> Floats:
        law = self.approximation.at(params)
        path = law.colour(self._z)
        self._latest = path, self.density.terms(path, params)
        return self._latest[1].sum(axis=1) + law.log_jacobian()

    def keep(self, accepted: NDArray[np.bool_]) -> None:
        self.path[accepted], self._terms[accepted] = (array[accepted] for array in self._latest)

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """Hold the path at evenly spaced knots, and propose afresh between them (Shephard and Pitt)."""
        # Now and then the blocks are short, to free a bar that the parabola fits badly.
        short = rng.random() < _SHORT_SHARE
        length = 2 + int(rng.uniform(0, 4 if short else 2 * self.block_length))
        knots = np.arange(rng.integers(length), self.density.bars, length)
        starts = np.append(0, knots[knots < self.density.bars - 1] + 1)
        law = self.approximation.at(params)
        between = law.given(self.path, knots)
        z = rng.standard_normal(self.path.shape)
        z[:, knots] = 0
        path = between.colour(z)
        terms = self.density.terms(path, params)
        squares = (z**2 - between.whiten(self.path) ** 2).reshape(len(z), -1)
        gains = np.add.reduceat(terms - self._terms, starts, axis=1)
        gains += np.add.reduceat(squares, starts * self.density.factors, axis=1) / 2
        accepted = np.repeat(
            gains > -rng.exponential(size=gains.shape), np.diff(starts, append=z.shape[1]), 1
        )
        self.path = np.where(accepted[..., None], path, self.path)
        self._terms = np.where(accepted, terms, self._terms)
        self._z = law.whiten(self.path)
        if tuning and not short:
            longer = self.block_length * math.exp(0.2 * (accepted.mean() - _BLOCK_ACCEPTANCE))
            self.block_length = min(longer, 4.0 * self.density.bars)
        return self._terms.sum(axis=1) + law.log_jacobian()
