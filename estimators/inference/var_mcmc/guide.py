"""A cheap stand-in for the posterior of the parameters, and walks on it.

Two dozen parameters need many small steps, and the two-asset density is too dear to pay for each. So a chain
walks on the likelihood of the parabolas, and the exact density judges only where the walk ends.
"""

import math

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.mcmc.mode import Surface
from estimators.inference.mcmc.sampler import overflow_allowed
from estimators.inference.mcmc.space import Space
from estimators.inference.var_mcmc.approximation import Approximation
from estimators.inference.var_mcmc.levelling import Levelling

_FREEDOM = 10
_ACCEPTANCE = 0.3
_REACH, _KNOTS = 6.0, 401
"""The priors are tabulated out to sinh(6) = 200 posterior sds, and are a straight line beyond."""
_RIDGE = 30
_NEWTON_STEPS = 25
_RETREAT = 0.1
_STEP_FRACTIONS = np.array([1, 0.5, 0.2, 0.05])[:, None]


class Guide:
    """The stand-in, and a Student law fitted to it. Steps that keep that law are nearly always accepted."""

    def __init__(self, space: Space, approximation: Approximation, bars: int) -> None:
        self.space, self._approximation, size = space, approximation, len(space.start)
        self.tilt, self.stride, self._tunings = np.zeros(size), 0.5, 0
        self.centre, self.covariance, self._bars = space.start, np.eye(size), bars
        """Of the Student law, which is over levelled points."""

    def attempt(self, params: dict[str, Floats]) -> Floats:
        """The log likelihood, as a `Surface` asks for it."""
        return self._approximation.log_evidence(params, max(map(np.size, params.values())))

    def climb(self) -> None:
        """Centre on the mode, by Newton's method."""
        surface, point = Surface(self.space, self, 256), self.centre  # type: ignore[arg-type]
        for _ in range(_NEWTON_STEPS):
            height, slope, covariance = surface.shape(point)
            if not slope.any():  # against the wall of stationarity, so back off
                point = point + _RETREAT * (self.space.start - point)
                continue
            step = covariance @ slope
            trials = point + _STEP_FRACTIONS * step / max(1, np.abs(step).max())
            gains = surface(trials) - height
            point = trials[gains.argmax()] if gains.max() > 0 else point
            if not gains.max() > 0.3:
                break
        self.levelling = Levelling(self.space, point, self._bars)
        self._settle(point, covariance)

    def refit(self, draws: Floats) -> float:
        """Centre on (m, p) draws. Returns the most by which a variance grew, in any direction."""
        self.levelling.straighten(draws)
        draws = self.levelling.forward(draws)
        centre, pull = draws.mean(axis=0), 5 * draws.shape[1]
        covariance = ((draws - centre).T @ (draws - centre) + pull * self.covariance) / (len(draws) + pull)
        growth = np.linalg.eigvalsh(self._whitener @ covariance @ self._whitener.T)[-1]
        self._settle(centre, covariance)
        return float(growth)

    def correct(self, moves: Floats, errors: Floats) -> None:
        """Tilt the stand-in by a ridge regression of its untilted errors on the moves that met them.

        The parabolas' small biases add up over a long series. A last term is for a move's length.
        """
        known = np.isfinite(errors)
        if known.sum() > 4 * len(self.centre):
            scores, bound = moves[known] @ self._whitener.T, 4 * np.quantile(np.abs(errors[known]), 0.75)
            terms, clipped = (
                np.column_stack([scores, np.sum(scores**2, axis=1)]),
                errors[known].clip(-bound, bound),
            )
            ridge = (_RIDGE * clipped.var() + 1) * np.eye(terms.shape[1])
            self.tilt = np.linalg.solve(terms.T @ terms + ridge, terms.T @ clipped)[:-1] @ self._whitener

    def typical(self, draws: Floats) -> Floats:
        """The centre, or the highest of ``draws`` if the centre is not stationary."""
        points = np.vstack([self.levelling.backward(self.centre[None])[0], draws])
        heights = self.height(points)
        return points[0 if np.isfinite(heights[0]) else heights.argmax()]

    @overflow_allowed
    def height(self, points: Floats) -> Floats:
        """The stand-in's log density, up to a constant."""
        offsets, axes = points - self.centre, np.arange(len(self.centre))
        places = (np.arcsinh(offsets / self._sds) / _REACH + 1) * (_KNOTS - 1) / 2
        left = places.clip(0, _KNOTS - 2).astype(int)
        log_prior = np.sum(self._priors[left, axes] + (places - left) * self._rises[left, axes], axis=1)
        values = log_prior + offsets @ self.tilt + self.attempt(self.space.values(points))
        return np.where(np.isfinite(values), values, -np.inf)

    @overflow_allowed
    def walk(
        self, points: Floats, steps: int, rng: np.random.Generator, tuning: bool
    ) -> tuple[Floats, Floats]:
        """The points along a reversible walk, (steps, k, p), and the height that it gained."""
        (count, size), trail = points.shape, np.empty((steps, *points.shape))
        levelled, start = self.levelling.forward(points), self.height(points)
        scores, volume = (levelled - self.centre) @ self._whitener.T, self.levelling.backward(levelled)[1]
        height, squares, rates = start, _FREEDOM + np.sum(scores**2, axis=1), 0.0
        rest = volume + (_FREEDOM + size) / 2 * np.log(squares)
        for step in range(steps):
            fresh = np.minimum(self.stride * np.exp(rng.uniform(-1.2, 0.6, (count, 1))), 1)
            spread = np.sqrt(squares / rng.chisquare(_FREEDOM + size, count))[:, None]
            tried = np.sqrt(1 - fresh**2) * scores + fresh * spread * rng.standard_normal(points.shape)
            there, volume = self.levelling.backward(self.centre + tried @ self._root.T)
            found, wider = self.height(there), _FREEDOM + np.sum(tried**2, axis=1)
            other = volume + (_FREEDOM + size) / 2 * np.log(wider)
            accepted = found + other - height - rest > -rng.exponential(size=count)
            trail[step] = points = np.where(accepted[:, None], there, points)
            scores = np.where(accepted[:, None], tried, scores)
            height, squares, rest = np.where(accepted, [found, wider, other], [height, squares, rest])
            rates += accepted.mean() / steps
        if tuning:
            self._tunings += 1
            self.stride = min(
                self.stride * math.exp(3 * (rates - _ACCEPTANCE) / math.sqrt(self._tunings)), 1.0
            )
        return trail, height - start

    def _settle(self, centre: Floats, covariance: Floats) -> None:
        self.centre, self.covariance, self._sds, self._tunings = (
            centre,
            covariance,
            np.sqrt(np.diag(covariance)),
            0,
        )
        self._root = np.linalg.cholesky(covariance * (_FREEDOM - 1) / _FREEDOM)
        self._whitener = np.linalg.inv(self._root)
        # The priors are independent, so their values along the axes are all that there is to know.
        offsets = np.sinh(np.linspace(-_REACH, _REACH, _KNOTS))[:, None, None] * np.diag(self._sds)
        self._priors = np.maximum(self.space.log_prior(centre + offsets) - self.space.log_prior(centre), -1e6)
        self._rises = np.diff(self._priors, axis=0)
