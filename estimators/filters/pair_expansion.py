"""Surrogates of a pair's bars that follow the parameters of the density, near where they were made.

epps is followed exactly. With the paths' correlation held, it changes only the copula of the closes, which is
cheap. The deltas and the drifts are followed to second order.
"""

import math
from functools import lru_cache

import numpy as np

from estimators.components.pair_dynamics import SUFFIXES
from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.filters import pair_kernels as kernels
from estimators.filters.pair_gaussian import stretch_z, stretched_copula
from estimators.filters.pair_surrogates import Design, guides, surrogate_rows
from estimators.filters.pair_tabulated import TabulatedBars
from estimators.numerics.quadrature import OutOfReach

_EXPANDED = ("delta1", "delta2", "mu1", "mu2")
_STEP = 1e-4  # for one-sided differences, in a parameter's own unit
# How far the surrogates are trusted: in those units; in epps; and in the white noise, which leaves the nodes.
_REACH, _EPPS_REACH, _NOISE_FACTOR, _NOISE_REACH = 2.5, 0.5, 1.8, 0.1

# The centre and the corners of an icosahedron: the fewest nodes that give a normal law's first five moments.
_CORNERS = [np.roll([0, a, b * (1 + 5**0.5) / 2], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
_NODES = np.vstack([np.zeros(3), 5**0.5 / np.linalg.norm(_CORNERS[0]) * np.array(_CORNERS)]).T
_LOG_VOLUMES = np.log([0.4, *[0.05] * 12]) + np.sum(_NODES**2, axis=0) / 2


class ExpandedBars:
    """New surrogates from the density at the parameters ``at``, where ``earlier`` ones expect each bar."""

    def __init__(self, earlier: TabulatedBars, at: Params, design: Design) -> None:
        self._space, self._at, self._design = earlier.space, at, design
        found, prior = earlier.relocated(at, design)
        self._heads, self._rest = guides(found, prior, design)
        nodes = (found.centres[..., None] + found.roots @ design.rule[0]).swapaxes(0, 1)
        self._sigmas, self._logits = self._space.dynamics.observed(nodes)[:2], nodes[2]
        self._without_copula = self._rest - self._copula(1.0)
        # A search moves one parameter at a time, and comes back.
        self._stretched, self._rows = lru_cache(2)(self._stretch), lru_cache(2)(self._follow)
        expanded = [parameter for parameter in self._space.free if parameter.name in _EXPANDED]
        own = TabulatedBars(self._space, self._stretched(1.0))
        self._expansion = _Expansion(own, expanded, at) if expanded else None

    def logliks(self, params: Params, order: int) -> Floats:
        """As `TabulatedBars.logliks`, where these surrogates can be trusted."""
        at, omegas = self._at, [f"omega{suffix}" for suffix in SUFFIXES]
        if (
            abs(params["epps"] - at["epps"]) > _EPPS_REACH
            or any(params[name] > _NOISE_FACTOR * at[name] + _NOISE_REACH for name in omegas)
            or (self._expansion and not self._expansion.reaches(params))
        ):
            raise OutOfReach("the parameters are too far from where the surrogates were made")
        return self.at(params).logliks(params, order)

    def at(self, params: Params) -> TabulatedBars:
        return TabulatedBars(self._space, self._rows(params["epps"], *(params[name] for name in _EXPANDED)))

    def _follow(self, epps: float, *others: float) -> Floats:
        factor = math.exp(epps - self._at["epps"])
        rows = self._stretched(factor).copy()
        if self._expansion:
            self._expansion.add_to(rows, dict(zip(_EXPANDED, others, strict=True)))
        stretch_z(rows, factor)  # the nodes keep the paths' correlation
        return rows

    def _stretch(self, factor: float) -> Floats:
        rest = self._rest if factor == 1 else self._without_copula + self._copula(factor)
        return surrogate_rows(self._heads, rest, self._design)

    def _copula(self, factor: float) -> Floats:
        return stretched_copula(self._space.moves[:, None], self._sigmas, factor * self._logits, self._at)


class _Expansion:
    """Each bar's derivatives in k ``parameters``, under its posterior: their means and slopes in the state.

    Their mean outer product stands in for minus the second derivatives.
    """

    def __init__(self, table: TabulatedBars, parameters: list[Parameter], at: Params) -> None:
        self._parameters, self._at = parameters, np.array([at[p.name] for p in parameters])
        self._units = np.array([at[p.name] if p.lower == 0 else p.scale for p in parameters])
        predicted, filtered = table.laws(at)
        points = filtered.at(_NODES)
        here = table.density(at, points)
        logs = _LOG_VOLUMES + here + predicted.log_kernel(points)
        weights = np.exp(logs - table.checked(logs.max(axis=1))[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        moved = zip(parameters, self._at + _STEP * self._units, strict=True)
        beside = np.stack([table.density({**at, p.name: value}, points) for p, value in moved], axis=2)
        with np.errstate(invalid="ignore"):  # a node without density has no weight either
            slopes = (beside - here[..., None]) / (_STEP * self._units)
        slopes[weights == 0] = 0.0
        weighted = weights[..., None] * slopes
        self._scores, self._information = weighted.sum(axis=1), weighted.mT @ slopes
        regression = np.linalg.inv(np.linalg.cholesky(filtered.covariances)).mT @ _NODES
        self._tilts = regression @ (weighted - weights[..., None] * self._scores[:, None])
        self._to_centres = table.rows[:, : kernels.GRADIENT] - np.sum(weights * points, axis=2).T

    def reaches(self, params: Params) -> bool:
        return bool(np.all(np.abs(self._changes(params)[1]) <= _REACH * self._units))

    def add_to(self, rows: Floats, params: Params) -> None:
        change, bent = self._changes(params)
        tilt = np.tensordot(self._tilts, bent, 1)
        curve = np.tensordot(self._information, np.outer(bent, bent) / 2)
        rows[:, kernels.CEILING] += self._scores @ change + np.sum(tilt * self._to_centres, axis=1) - curve
        rows[:, kernels.GRADIENT : kernels.CURVATURE] += tilt

    def _changes(self, params: Params) -> tuple[Floats, Floats]:
        """For the linear term, and for the others: a tie's log density falls as ln(delta)."""
        change = np.array([params[parameter.name] for parameter in self._parameters]) - self._at
        bent = change.copy()
        for i, parameter in enumerate(self._parameters):
            if parameter.lower == 0 and change[i] < 0:
                ratio = params[parameter.name] / self._at[i]
                bent[i] = -self._at[i] * math.sqrt(2 * abs(ratio - 1 - math.log(ratio)))
        return change, bent
