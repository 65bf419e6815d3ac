"""The grid filters as a search uses them: at rising levels of accuracy, with the latest pass kept."""

from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.filters.grid.line import LinePass
from estimators.filters.grid.passes import Pass
from estimators.filters.grid.plane import PlanePass
from estimators.filters.lattice import LADDER, PLANE_LADDER, suggested_span
from estimators.filters.paths import Paths
from estimators.numerics.differences import moving_sums

_STRETCH = 12  # bars, or the smoother's memory. Longer ones also count what the model misses
_BARS_PER_PARAMETER = 125  # at least, for the scatter to stand for the curvature


class GridFilter:
    """An `ExactFilter` that keeps its latest forward pass, which the gradient and the paths walk back."""

    def __init__(self, space: StateSpace) -> None:
        self._space, self._ladder = space, LADDER if len(space.factors) == 1 else PLANE_LADDER
        self._span = None if space.offsets else suggested_span(space, {})
        self._latest: tuple[dict[str, float], int, Pass] | None = None
        self._logliks: dict[tuple[object, ...], float] = {}
        self.levels = len(self._ladder)

    def loglik(self, params: Params, level: int) -> float:
        key = (level, *params.items())
        if key not in self._logliks:
            self._logliks[key] = self.forward(params, level).loglik
        return self._logliks[key]

    def gradient(self, params: Params, level: int) -> Floats:
        return self.forward(params, level).scores.sum(axis=1)

    def scatter(self, params: Params, level: int) -> Floats | None:
        """The covariance of the gradient, from its parts over stretches of bars: a rough information.

        Two factors have none, since their bars share a transition; nor has a short series.
        """
        run = self.forward(params, level)
        if not isinstance(run, LinePass) or len(self._space) < _BARS_PER_PARAMETER * len(self._space.free):
            return None
        sums = moving_sums(run.scores.T - run.scores.mean(axis=1), _STRETCH)
        return sums.T @ sums / _STRETCH

    def paths(self, params: Params, level: int) -> Paths:
        return self.forward(params, level).paths()

    def forward(self, params: Params, level: int) -> Pass:
        if self._latest is None or self._latest[:2] != (params, level):
            space, resolution = self._space, self._ladder[level]
            setting = space, self._span or suggested_span(space, params), params, resolution
            previous, self._latest = self._latest and self._latest[2], None
            if len(space.factors) == 1:
                self._latest = dict(params), level, LinePass(*setting, previous)
            else:
                del previous  # frees its blocks before the next ones are made
                self._latest = dict(params), level, PlanePass(*setting)
        return self._latest[2]
