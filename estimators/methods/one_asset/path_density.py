"""The joint density of the bars and a volatility path, and a Gaussian law close to that of the path.

The paths of k chains have shape (k, n, f). The last axis is (h,) with one factor, and (g, h) with two.

For the Gaussian, each bar's log likelihood is replaced by a parabola in ln(sigma), and the dynamics by a
line. Both are fitted across the spread of the path rather than at its mode, which would ignore their skew. It
only proposes: the samplers accept or refuse by the exact density.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from estimators.components.dynamics import (
    Autoregression,
    LinearFactor,
    WhiteNoise,
    long_run_sd,
    over_length,
    same_day_shocks,
)
from estimators.components.offsets import Offset
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params, Values
from estimators.core.errors import InputError
from estimators.numerics.banded import BandedGaussian, add_squares

_WILDEST_LOG_SIGMA = 100.0  # not far beyond, a density's powers of sigma overflow

_HERMITE_NODES = math.sqrt(3) * np.array([[-1.0], [0.0], [1.0]])
_NARROWEST = 0.01  # a spread in ln(sigma) across which a parabola is still well above rounding
_LONGEST_MOVE, _MOST_REFITS = 0.7, 30  # a parabola is good over about that distance in ln(sigma)


@dataclass(frozen=True)
class StateLaw:
    """h(t) is normal with the mean ``mean + pull / sigma(t)``. Only same-day leverage has a pull."""

    mean: Floats
    sd: Floats
    pull: Floats | None = None


class PathDensity:
    """The density's term for bar t depends on the path at t - 1 and t alone."""

    def __init__(self, space: StateSpace) -> None:
        self.space, self.bars = space, len(space.moves)
        self.factors = 1 if space.second is None or space.fixed.get(WhiteNoise.shock) == 0 else 2
        self.observed_by = (*space.observed_by(), *space.owned_by(Offset))
        self.undefined = 0
        """How many paths were refused because a bar's likelihood was NaN."""
        self._columns, self._earlier = space.moves[:, None], space.moves[None, :-1]
        self._dynamics = Autoregression(leverage=False) if space.same_day else space.dynamics

    def terms(self, path: Floats, params: Params) -> Floats:
        """(k, n) log densities; -inf where there is none."""
        return self.observed(log_sigma_of(path), params) + self.latent(path, params)

    def observed(self, log_sigma: Floats, params: Params) -> Floats:
        """The log likelihood of each bar at (k, n) values of the state's ln(sigma)."""
        sane = np.abs(log_sigma) < _WILDEST_LOG_SIGMA
        values = self.space.logpdf(self._columns, np.where(sane, log_sigma, 0.0).T, params).T
        undefined = np.isnan(values)
        self.undefined += int(undefined.any(axis=1).sum())
        return np.where(sane & ~undefined, np.ascontiguousarray(values), -np.inf)

    def latent(self, path: Floats, params: Params) -> Floats:
        """The log density of each bar's state given the one before."""
        h = path[..., -1]
        law = self.transition(h, params)
        mean = law.mean if law.pull is None else law.mean + law.pull * np.exp(-log_sigma_of(path))
        squares, scale = ((h - mean) / law.sd) ** 2, law.sd
        if self.factors == 2:
            decay, sd = self.second_transition(params)
            shock = path[..., 0].copy()
            shock[:, 1:] -= decay * path[:, :-1, 0]
            squares, scale = squares + (shock / sd) ** 2, scale * sd
        values = -0.5 * squares - np.log(scale) - self.factors / 2 * math.log(2 * math.pi)
        return np.fmax(values, -np.inf)  # an overflow in a wild path leaves NaN

    def transition(self, h: Floats, params: Params) -> StateLaw:
        """The law of each h given the one before it in ``h``, as (k, n) arrays."""
        columns = _as_columns(params)
        first = self._dynamics.initial(columns)
        later = self._dynamics.step(h[:, :-1], *self.space.adjusted(self._earlier, columns))
        count = max(len(h), *map(np.size, params.values()))
        mean, sd = (self._joined(count, *pair) for pair in zip(first, later, strict=True))
        if not self.space.same_day:
            return StateLaw(mean, sd)
        tied, surprise = same_day_shocks(*self.space.adjusted(self.space.moves, columns))
        return StateLaw(mean, np.sqrt(sd**2 - tied**2), tied * surprise)

    def second_transition(self, params: Params) -> tuple[Values, Values]:
        """The persistence of g into each bar after the first, and the sd of its shock in every bar."""
        phi, tau = cast(LinearFactor, self.space.second).coefficients(_as_columns(params))
        if self.space.noise:
            return phi, tau
        decay, sd = over_length(phi, tau, self._earlier.length)
        return decay, self._joined(max(np.size(phi), np.size(tau)), long_run_sd(phi, tau), sd)

    def _joined(self, count: int, first: Values, later: Values) -> Floats:
        values = np.empty((count, self.bars))
        values[:, :1], values[:, 1:] = first, later
        return values


def log_sigma_of(path: Floats) -> Floats:
    return path[..., 0] if path.shape[-1] == 1 else path[..., 0] + path[..., 1]


def _as_columns(params: Params) -> Params:
    return {name: value[:, None] if getattr(value, "ndim", 0) else value for name, value in params.items()}


class Approximation:
    """The parabolas, and the reference path along which the dynamics are made linear."""

    def __init__(self, density: PathDensity, params: Params) -> None:
        self._density = density
        self._path = np.zeros((1, density.bars, density.factors))
        self._path[..., -1] = np.median(density.space.state_proxy(params))
        self._h_spread = self._spread = np.full(density.bars, 0.3)
        self.refit(params)

    def refit(self, params: Params) -> None:
        """Fit the parabolas under the law that they imply, at these floats: damped Newton steps."""
        for _ in range(_MOST_REFITS):
            self._fit_parabolas(params)
            law = self.at(params)
            move = law.colour(np.zeros_like(self._path)) - self._path
            if not np.isfinite(move).all():
                raise InputError(
                    "the dynamics give no finite path at these parameters; try sampler='marginal'"
                )
            self._path = self._path + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
            spreads = law.spreads(self._density.factors)
            self._h_spread, self._spread = (np.clip(spread, _NARROWEST, 1.0) for spread in spreads)
            if np.abs(move).max() < 0.02:
                break
        self._fit_parabolas(params)

    def at(self, params: Params) -> BandedGaussian:
        rows, targets = self._shocks(params)
        bands, linear = np.zeros_like(rows), np.empty_like(targets)
        bands[0] = bands[1] = self._curvature[:, None]
        bands[1, ..., 0] = 0
        gradient = self._gradient_at_zero
        for name, (origin, response) in self._responses.items():
            gradient = gradient + np.multiply.outer(params[name] - origin, response)
        linear[:] = gradient[..., None]
        bands, linear = bands.reshape(3, len(linear), -1), linear.reshape(len(linear), -1)
        add_squares(bands, linear, rows.reshape(bands.shape), targets.reshape(linear.shape))
        return BandedGaussian(bands, linear)

    def _shocks(self, params: Params) -> tuple[Floats, Floats]:
        """The standardised shocks as A x - targets, with A in bands of shape (3, k, n, f)."""
        density, h = self._density, self._path[..., -1]
        below, above = (density.transition(h + side * self._h_spread, params) for side in (-1, 1))
        weight, persistence = 2 / (below.sd + above.sd), above.mean - below.mean
        persistence[:, 1:] /= 2 * self._h_spread[:-1]
        intercept = (below.mean + above.mean) / 2
        intercept[:, 1:] -= persistence[:, 1:] * h[:, :-1]
        rows = np.zeros((3, *weight.shape, density.factors))
        rows[0, ..., -1], rows[density.factors, ..., -1] = weight, -weight * persistence
        if below.pull is not None:
            log_sigma = log_sigma_of(self._path)
            pull = below.pull * np.exp(self._spread**2 / 2 - log_sigma)
            intercept += pull * (1 + log_sigma)
            rows[: density.factors, ..., -1] += weight * pull
        if density.factors == 2:
            decay, sd = density.second_transition(params)
            rows[0, ..., 0] = 1 / sd
            rows[2, :, 1:, 0] = -decay * rows[0, :, 1:, 0]
        targets = np.zeros(rows.shape[1:])
        targets[..., -1] = weight * intercept
        return rows, targets

    def _fit_parabolas(self, params: Params) -> None:
        """Their gradients also follow the parameters of the observation and the offsets, to first order."""
        gradient, curvature = self._derivatives(params)
        self._curvature = np.maximum(curvature, 0)
        self._gradient_at_zero = gradient + self._curvature * log_sigma_of(self._path)[0]
        self._responses = {}
        for parameter in self._density.observed_by:
            value = params[parameter.name]
            nearby = float(parameter.from_real(parameter.to_real(value) + 1e-3))
            change = self._derivatives({**params, parameter.name: nearby})[0] - gradient
            self._responses[parameter.name] = value, change / (nearby - value)

    def _derivatives(self, params: Params) -> tuple[Floats, Floats]:
        """The mean gradient and mean downward curvature of each bar's log likelihood, by Gauss-Hermite."""
        values = self._density.observed(log_sigma_of(self._path) + _HERMITE_NODES * self._spread, params)
        if (impossible := ~np.isfinite(values).all(axis=0)).any():
            raise InputError(
                f"the likelihood of bar {impossible.argmax() + 1} is zero or NaN near its volatility; "
                "try sampler='marginal'"
            )
        (below, middle, above), reach = values, math.sqrt(3) * self._spread
        return (above - below) / (2 * reach), (2 * middle - above - below) / reach**2
