"""The sampler of two assets: the path moves in blocks, and the parameters by walks on a cheap surrogate.

Two dozen parameters need many small steps, and the two-asset density is too dear to pay for each. So a chain
walks on the likelihood of the parabolas, and the exact density judges only where the walk ends. These are
Liu's surrogate transitions.
"""

import math

import numpy as np
from scipy.special import ndtr

from estimators.components.pair_dynamics import MATRIX, SUFFIXES, matrix_of
from estimators.components.pair_space import QUANTITIES, quantities
from estimators.core.arrays import Floats, Mask, Params
from estimators.core.tables import INTERVAL
from estimators.methods.estimates import Smoothed
from estimators.methods.two_assets.path_density import JointDensity, PairApproximation, PairGaussian
from estimators.numerics.metropolis import (
    INDEPENDENT,
    Chains,
    Coordinates,
    Sampler,
    accept,
    accept_blocks,
    overflow_allowed,
)
from estimators.numerics.mixture import StudentMixture, shrunk_moments
from estimators.numerics.newton import towards_mode
from estimators.numerics.sampling import PATH_R_HAT, ThinnedPaths, scale_reduction, split

_BLOCK_ACCEPTANCE = 0.6  # longer blocks move further, and are refused more often
_STRETCHES = (0.1, 1, 1, 1, 4, 4)  # of the tuned length of a block, each with the same chance

_FREEDOM = 20  # of the Student law that the walks keep, for tails a little heavier than the posterior's
_WALK_ACCEPTANCE = 0.15  # the share of a walk's steps that are accepted and not on the ridge
_LONGEST_STEP = 2.0  # at which most steps are fresh draws
# The sizes of the white noise trade against those of the shocks along a ridge, which bends and widens where
# they near 0. Steps in all directions at once are refused there, so others move along the ridge alone.
_RIDGES = ("omega", "tau")  # the first of these that a model has
_RIDGE_SHARE = 0.2  # of a walk's steps
# Where fewer walks are accepted, a sweep makes two. But without white noise no `noise_map` keeps their errors
# small, and these grow with a walk's length, so it adds short ones instead.
_GOOD_ACCEPTANCE, _MOST_SHORT_WALKS = 0.6, 4
_SHORT_STEPS, _SHORTEST, _LONGEST = 2, 0.15, 0.6  # each of their steps is such a share of a fresh draw
_SHORT = "step"
_REACH, _KNOTS = 6.0, 401
"""The priors are tabulated out to sinh(6) = 200 posterior sds, and are a straight line beyond."""
_SHRINKAGE = 5  # the tilt is shrunk as if so many moves had shown none
_FITTED_DEPTH = 2.7  # times the root of the dimension: log densities further down do not shape the quadratic
_FITTED_CURVATURES = 0.3, 3.0  # over the Student law's; a fit beyond these is noise
_TAIL_ROOM = 1.1  # on the variances, since the quadratic errs on the narrow side
_TILT_REACH = 2.0  # in sds of the posterior
_NEWTON_STEPS, _MODE_GAIN = 25, 0.3  # the search only places the scouts, so it may stop early
_RETREAT = 0.1  # of the way back to the start, from a point next to the wall of stationarity
_POINTS_AT_ONCE = 256  # bounds the memory of one call
_SCOUTS, _SCOUTING_STEPS = 32, 20  # walks are so cheap that many map the posterior before the chains start
_SETTLED_GROWTH = 3.0  # scouting ends once no variance grows by more in a window
_MOST_REFITS, _DAMPING, _SETTLED_MOVE = 8, 0.65, 0.4  # of the parabolas, towards the surrogate's mode

_ENTRIES = frozenset(name for row in MATRIX for name in row)
_MOST_SKEW = 0.7  # at 1 the map that undoes a skew would not be one to one


class PairSampler(Sampler):
    """The chains hold standard normals z, which the approximation turns into a path at any parameters."""

    def __init__(self, density: JointDensity, params: Params) -> None:
        self.density, self.approximation = density, PairApproximation(density, params)
        self._paths, self.block_length = ThinnedPaths(), 30.0

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._z = rng.standard_normal((count, self.density.bars, 2, 3))
        self._terms = np.empty(self._z.shape[:2])

    def retune(self, params: Params) -> None:
        self.approximation.refit(params)

    def attempt(self, params: Params) -> Floats:
        law = self.approximation.at(params, len(self._z))
        self._latest = self._terms_at(law, law.colour(self._z), params)
        return self._latest.sum(axis=1) + law.log_jacobian

    def keep(self, accepted: Mask) -> None:
        self._terms[accepted] = self._latest[accepted]

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        law = self.approximation.at(params, len(self._z))
        self._renew_blocks(law, params, rng, tuning)
        return self._terms.sum(axis=1) + law.log_jacobian

    def record(self, params: Params) -> None:
        law = self.approximation.at(params, len(self._z))
        dynamics = self.density.space.dynamics
        unknowns = self.approximation.skewed(law, law.colour(self._z))[0]
        persistent, values = (quantities(dynamics, states.T).T for states in law.states(unknowns))
        self._paths.add(values, np.array([values.mean(axis=0), persistent.mean(axis=0)]))

    def smoothed(self) -> Smoothed:
        """Its columns are (n, 5), over the `QUANTITIES`."""
        kept, means = self._paths.gathered()
        found = Smoothed.of(means, *np.quantile(kept, INTERVAL, axis=(0, 1)).astype(float))
        centred = kept[..., :3] - means[0, :, :3].astype(np.float32)
        r_hats = np.nan_to_num(scale_reduction(split(centred)), nan=1)  # a constant correlation never moves
        bar, which = divmod(int(r_hats.argmax()), 3)
        found = found.judged(float(r_hats.max()), f"{QUANTITIES[which]} at bar {bar + 1:,}", PATH_R_HAT)
        return found.with_refusals(self.density.undefined, "a bar's likelihood was NaN")

    def _terms_at(self, law: PairGaussian, unknowns: Floats, params: Params) -> Floats:
        unknowns, log_jacobians = self.approximation.skewed(law, unknowns)
        path, noisy = law.states(unknowns)
        noise = log_jacobians - np.sum(unknowns[:, :, 0] ** 2, axis=2) / 2
        terms = self.density.observed(noisy, params) + self.density.latent(path, params) + noise
        return np.fmax(terms, -np.inf)

    def _renew_blocks(
        self, law: PairGaussian, params: Params, rng: np.random.Generator, tuning: bool
    ) -> None:
        """Pin the state at evenly spaced knots, and move it between them, with all the white noise.

        Long blocks, which a persistent state needs, go only part of the way to a fresh draw. Short ones free
        a bar that its parabola fits badly.
        """
        stretch, bars = rng.choice(_STRETCHES), self.density.bars
        length = 2 + int(stretch * rng.uniform(0, 2 * self.block_length))
        pinned = np.arange(bars) % length == rng.integers(length)
        starts, unknowns = np.flatnonzero(np.append(True, pinned[:-1])), law.colour(self._z)
        between = self.approximation.at(params, len(unknowns), (pinned, unknowns))
        old, fresh = between.whiten(unknowns), min(1, 1 / stretch)
        z = math.sqrt(1 - fresh) * old + math.sqrt(fresh) * rng.standard_normal(old.shape)
        z[:, pinned, 1] = 0
        moved = between.colour(z)
        terms = self._terms_at(law, moved, params)
        gains = terms - self._terms + np.sum(z**2 - old**2, axis=(2, 3)) / 2
        accepted = accept_blocks(gains, starts, rng)
        unknowns[accepted], self._terms[accepted] = moved[accepted], terms[accepted]
        self._z = law.whiten(unknowns)
        if tuning and stretch >= 1:
            longer = self.block_length * math.exp(0.5 * (accepted.mean() - _BLOCK_ACCEPTANCE))
            self.block_length = min(longer, 4.0 * bars)


class Reparameterisation:
    """A map of (k, p) points under which the posterior is nearly normal. Near ``centre`` it changes little.

    The nearer Psi is to a unit root, the less the bars say of alpha. But they say about as much of the
    intercept (I - Psi) (alpha - the path's mean) whatever Psi is, so the walks move that instead. Then each
    coordinate is bent to undo its skew, which is strong for the logarithm of an sd that may be 0.
    """

    def __init__(self, coordinates: Coordinates, centre: Floats, bars: int) -> None:
        places = {parameter.name: i for i, parameter in enumerate(coordinates.parameters)}
        self._states = [i for i, suffix in enumerate(SUFFIXES) if f"alpha{suffix}" in places]
        self._places = [places[f"alpha{SUFFIXES[i]}"] for i in self._states]
        self._entries = [(i, p) for i, p in enumerate(coordinates.parameters) if p.name in _ENTRIES]
        self._values, self._origin = coordinates.values(centre), centre[self._places]
        scales = np.array([coordinates.parameters[i].scale for i in self._places])
        # At the unit root itself the first bar's law still pins alpha, about as a pull of 2 / bars would.
        self._unit, self._rescaling = (1 + 2 / bars) * np.eye(len(scales)), scales / scales[:, None]
        self._inverse = np.eye(len(scales))
        self._inverse = np.linalg.inv(self._pull(centre[None])[0])
        self._medians, self._widths, self._skews = centre, np.ones(len(centre)), np.zeros(len(centre))

    def straighten(self, draws: Floats) -> None:
        """Take each coordinate as median + width (u + skew (sqrt(1 + u^2) - 1)), for a normal u."""
        low, self._medians, high = np.quantile(self._by_intercepts(draws), ndtr([-1.5, 0, 1.5]), axis=0)
        self._widths = np.where(high > low, (high - low) / 3, 1.0)
        lean = (high + low - 2 * self._medians) / (2 * self._widths * (math.hypot(1, 1.5) - 1))
        self._skews = lean.clip(-_MOST_SKEW, _MOST_SKEW) * len(draws) / (len(draws) + 200)

    def forward(self, points: Floats) -> Floats:
        skew, bent = self._skews, (self._by_intercepts(points) - self._medians) / self._widths + self._skews
        return self._medians + self._widths * (bent - skew * np.sqrt(bent**2 + 1 - skew**2)) / (1 - skew**2)

    def backward(self, mapped: Floats) -> tuple[Floats, Floats]:
        """The points, and the log Jacobian of this direction."""
        u = (mapped - self._medians) / self._widths
        points = mapped + self._widths * self._skews * (np.hypot(1, u) - 1)
        pull, offsets = self._pull(points), (points[:, self._places] - self._origin)[..., None]
        points[:, self._places] = self._origin + np.linalg.solve(pull, offsets)[..., 0]
        return points, np.log1p(self._skews * u / np.hypot(1, u)).sum(axis=1) - np.linalg.slogdet(pull)[1]

    def _by_intercepts(self, points: Floats) -> Floats:
        mapped, offsets = points.copy(), (points[:, self._places] - self._origin)[..., None]
        mapped[:, self._places] = self._origin + (self._pull(points) @ offsets)[..., 0]
        return mapped

    def _pull(self, points: Floats) -> Floats:
        psi = matrix_of(self._values | {p.name: p.from_real(points[:, i]) for i, p in self._entries})
        own = psi[self._states][:, self._states].transpose(2, 0, 1)
        return self._inverse @ (self._unit - own * self._rescaling)


class SurrogatePosterior:
    """The surrogate, and a Student law fitted to it. A walk's proposals keep that law."""

    def __init__(self, coordinates: Coordinates, approximation: PairApproximation, bars: int) -> None:
        self.coordinates, self._approximation, size = coordinates, approximation, len(coordinates.start)
        self.tilt, self.step_size, self._tunings = np.zeros(size), 0.5, 0
        self.centre, self.covariance, self._bars = coordinates.start, np.eye(size), bars
        """Of the Student law, which is over reparameterised points."""
        places = ([i for i, p in enumerate(coordinates.parameters) if p.name.startswith(s)] for s in _RIDGES)
        self._ridge = next(filter(None, places), [])
        """The coordinates that lead a step along the ridge. The others follow their regression on them."""

    def log_likelihood(self, params: Params) -> Floats:
        return self._approximation.log_evidence(params, max(map(np.size, params.values())))

    def find_mode(self) -> None:
        """Centre on the mode, by Newton's method."""
        function, point = self.coordinates.log_posterior(self.log_likelihood, _POINTS_AT_ONCE), self.centre
        for _ in range(_NEWTON_STEPS):
            point, covariance, gain = towards_mode(function, point, 1.0)
            if math.isnan(gain):  # against the wall of stationarity
                point = point + _RETREAT * (self.coordinates.start - point)
            elif not gain > _MODE_GAIN:
                break
        self.reparameterisation = Reparameterisation(self.coordinates, point, self._bars)
        self._settle(point, covariance)

    def refit(self, draws: Floats) -> float:
        """Centre on (m, p) draws. Returns the most by which a variance grew, in any direction."""
        self.reparameterisation.straighten(draws)
        centre, covariance = shrunk_moments(self.reparameterisation.forward(draws), self.covariance)
        growth = np.linalg.eigvalsh(self._whitener @ covariance @ self._whitener.T)[-1]
        self._settle(centre, covariance)
        return float(growth)

    def sharpen(self, points: Floats, log_densities: Floats) -> None:
        """Move the Student law half way to the quadratic that fits the log density at points that were tried.

        The moments of a few hundred effective draws are noisy in two dozen dimensions. A fit of the values is
        not, but it is too narrow where the posterior has a long tail.
        """
        size, possible = len(self.centre), np.isfinite(log_densities)
        mapped, (rows, columns) = self.reparameterisation.forward(points[possible]), np.triu_indices(size)
        values = log_densities[possible] + self.reparameterisation.backward(mapped)[1]
        likely = values > np.quantile(values, 0.9) - _FITTED_DEPTH * math.sqrt(size)
        if likely.sum() > 4 * (len(rows) + size):
            scores = (mapped[likely] - self.centre) @ self._whitener.T
            terms = np.column_stack([scores[:, rows] * scores[:, columns], scores, np.ones(len(scores))])
            fitted = np.linalg.lstsq(terms.T @ terms, terms.T @ values[likely])[0]
            upper = np.zeros((size, size))
            upper[rows, columns] = fitted[: len(rows)]
            curvatures, axes = np.linalg.eigh(-upper - upper.T)
            curvatures, turned = curvatures.clip(*_FITTED_CURVATURES), self._root @ axes
            step = turned @ (axes.T @ fitted[len(rows) : -1] / curvatures)
            self._settle(self.centre + step / 2, _TAIL_ROOM * turned / np.sqrt(curvatures) @ turned.T)

    def correct(self, moves: Floats, errors: Floats) -> None:
        """Tilt the surrogate by a regression of its untilted errors on the moves that met them.

        The parabolas' small biases add up over a long series. A chain that stays put repeats its error, so
        the regression is noisier than it looks, and counts only as far as its two halves agree.
        """
        known = np.flatnonzero(np.isfinite(errors))
        if len(known) > 8 * len(self.centre):
            halves = np.array_split(known, 2)
            early, late = (_slopes(moves[rows] @ self._whitener.T, errors[rows]) for rows in halves)
            mean = (early + late) / 2
            share = early @ late / (mean @ mean) if early @ late > 0 else 0.0
            self.tilt = share * mean @ self._whitener

    def tilted(self, points: Floats) -> Floats:
        """What the tilt adds. It levels off, or it would outweigh the prior along a tail that is flat."""
        most = _TILT_REACH * math.sqrt(self.tilt @ self.covariance @ self.tilt) + 1
        return most * np.tanh((points - self.centre) @ self.tilt / most)

    def typical(self, draws: Floats) -> Floats:
        """The centre, or the highest of ``draws`` if the centre is not stationary."""
        points = np.vstack([self.reparameterisation.backward(self.centre[None])[0], draws])
        log_densities = self.log_density(points)
        return points[0 if np.isfinite(log_densities[0]) else log_densities.argmax()]

    @overflow_allowed
    def log_density(self, points: Floats) -> Floats:
        """The surrogate's log density, up to a constant."""
        offsets, axes = points - self.centre, np.arange(len(self.centre))
        places = (np.arcsinh(offsets / self._sds) / _REACH + 1) * (_KNOTS - 1) / 2
        left = places.clip(0, _KNOTS - 2).astype(int)
        log_prior = np.sum(self._priors[left, axes] + (places - left) * self._rises[left, axes], axis=1)
        values = log_prior + self.tilted(points) + self.log_likelihood(self.coordinates.values(points))
        return np.where(np.isfinite(values), values, -np.inf)

    @overflow_allowed
    def walk(
        self,
        points: Floats,
        steps: int,
        rng: np.random.Generator,
        tuning: bool,
        tried_points: list[tuple[Floats, Floats]] | None = None,
        stride: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """The points along a reversible walk, (steps, k, p), and the log density that it gained.

        Each step's proposals, and their log densities, are added to ``tried_points``. ``stride``, (k, 1), is
        the share of a fresh draw in every step. By default it is tuned, and varies.
        """
        (count, size), trail = points.shape, np.empty((steps, *points.shape))
        mapped, start = self.reparameterisation.forward(points), self.log_density(points)
        scores = (mapped - self.centre) @ self._whitener.T
        volume = self.reparameterisation.backward(mapped)[1]
        log_density, squares, rates = start, _FREEDOM + np.sum(scores**2, axis=1), 0.0
        rest = volume + (_FREEDOM + size) / 2 * np.log(squares)
        for step in range(steps):
            narrow = rng.random((count, 1)) < _RIDGE_SHARE * bool(self._ridge)
            tuned = np.minimum(self.step_size * np.exp(rng.uniform(-1.8, 0.6, (count, 1))), 1)
            fresh = tuned if stride is None else stride
            spread = np.sqrt(squares / rng.chisquare(_FREEDOM + size, count))[:, None]
            move = (np.sqrt(1 - fresh**2) - 1) * scores + fresh * spread * rng.standard_normal(points.shape)
            tried = scores + np.where(narrow, move @ self._onto_ridge, move)
            there, volume = self.reparameterisation.backward(self.centre + tried @ self._root.T)
            found, wider = self.log_density(there), _FREEDOM + np.sum(tried**2, axis=1)
            if tried_points is not None:
                tried_points.append((there, found))
            other = volume + (_FREEDOM + size) / 2 * np.log(wider)
            accepted = accept(found + other - log_density - rest, rng)
            trail[step] = points = np.where(accepted[:, None], there, points)
            scores = np.where(accepted[:, None], tried, scores)
            proposed, present = [found, wider, other], [log_density, squares, rest]
            log_density, squares, rest = np.where(accepted, proposed, present)
            rates += np.mean(accepted > narrow[:, 0]) / steps
        if tuning:
            self._tunings += 1
            factor = math.exp(3 * (rates - _WALK_ACCEPTANCE) / math.sqrt(self._tunings))
            self.step_size = min(self.step_size * factor, _LONGEST_STEP)
        return trail, log_density - start

    def _settle(self, centre: Floats, covariance: Floats) -> None:
        self.centre, self.covariance = centre, covariance
        self._sds, self._tunings = np.sqrt(np.diag(covariance)), 0
        self._root = np.linalg.cholesky(covariance * (_FREEDOM - 1) / _FREEDOM)
        self._whitener = np.linalg.inv(self._root)
        self._onto_ridge = np.linalg.pinv(self._root[self._ridge]) @ self._root[self._ridge]
        # The priors are independent, so their values along the axes are all that there is to know.
        offsets = np.sinh(np.linspace(-_REACH, _REACH, _KNOTS))[:, None, None] * np.diag(self._sds)
        log_prior = self.coordinates.log_prior
        self._priors = np.maximum(log_prior(centre + offsets) - log_prior(centre), -1e6)
        self._rises = np.diff(self._priors, axis=0)


def _slopes(scores: Floats, errors: Floats) -> Floats:
    """A robust ridge regression. A last term, which is dropped, is for a move's length."""
    squares = np.sum(scores**2, axis=1)
    weights = (squares / scores.shape[1] + 0.1) ** -0.5  # an error grows with its move's length
    terms, weighted = np.column_stack([scores, squares]) * weights[:, None], weights * errors
    bound = 4 * np.quantile(np.abs(weighted), 0.75)
    clipped = weighted.clip(-bound, bound)
    ridge = (_SHRINKAGE * clipped.var() + 1) * np.eye(terms.shape[1])
    return np.linalg.solve(terms.T @ terms + ridge, terms.T @ clipped)[:-1]


class SurrogateChains(Chains):
    """Each proposal is the end of a walk on the surrogate."""

    def __init__(
        self,
        coordinates: Coordinates,
        sampler: PairSampler,
        count: int,
        warmup: int,
        rng: np.random.Generator,
    ) -> None:
        self.surrogate = SurrogatePosterior(coordinates, sampler.approximation, sampler.density.bars)
        self._ends: list[Floats] = []
        self._errors: list[tuple[Floats, Floats]] = []
        self._repeats, self._short_walks, self._walks = 1, 0, 1 + warmup // 25
        self._noisy = any(p.name.startswith("omega") for p in sampler.density.space.parameters)
        if len(coordinates.start):
            self._scout(sampler, rng)
        proposal = StudentMixture.around(self.surrogate.centre, self.surrogate.covariance)
        super().__init__(coordinates, sampler, proposal, count, rng)

    @overflow_allowed
    def sweep(self, tuning: bool = False) -> Floats:
        for _ in range(self._repeats):
            self._renew(tuning)
            if size := len(self.coordinates.start):
                self._walk(INDEPENDENT, int(self._rng.integers(2, 4 + 3 * size // 2)), tuning)
        for _ in range(self._short_walks):
            self._renew(tuning)
            stride = _SHORTEST * (_LONGEST / _SHORTEST) ** self._rng.random((len(self.points), 1))
            self._walk(_SHORT, _SHORT_STEPS, False, stride)
        return self.points

    def _renew(self, tuning: bool) -> None:
        self._log_density = self.sampler.renew(self.coordinates.values(self.points), self._rng, tuning)

    def _walk(self, kind: str, steps: int, tuning: bool, stride: Floats | None = None) -> None:
        """Propose the end of a walk, and note by how much the surrogate erred."""
        trail, gained = self.surrogate.walk(self.points, steps, self._rng, tuning, stride=stride)
        move, before = trail[-1] - self.points, self.log_posterior
        untilted = gained - self.surrogate.tilted(trail[-1]) + self.surrogate.tilted(self.points)
        self._decide(kind, trail[-1], self.coordinates.log_prior(trail[-1]), -gained)
        self._errors.append((move, self._tried - before - untilted))

    def log_posterior_at(self, points: Floats, log_prior: Floats) -> Floats:
        self._tried = super().log_posterior_at(points, log_prior)
        return self._tried

    def learn(self, history: list[Floats]) -> None:
        """Correct the surrogate by the sweeps so far. The parabolas stay."""
        if history and self._errors:
            self.surrogate.correct(*map(np.concatenate, zip(*self._errors, strict=True)))
            self._explore(self._rng)
        if rates := self._accepted.get(INDEPENDENT):
            lacking = max(math.ceil(10 * (_GOOD_ACCEPTANCE - float(np.mean(rates)))), 0)
            self._repeats = 2 if lacking and self._noisy else 1
            self._short_walks = 0 if self._noisy else min(lacking, _MOST_SHORT_WALKS)
        self._accepted.clear()

    @overflow_allowed
    def _scattered(self, count: int) -> Floats:
        """Start from where the scouts have been, since most points far from the mode are not stationary."""
        if not self._ends:
            return super()._scattered(count)
        points = np.resize(np.concatenate(self._ends[::-1]), (count, len(self.coordinates.start)))
        return points if self._begin_at(points) else super()._scattered(count)

    def _scout(self, sampler: PairSampler, rng: np.random.Generator) -> None:
        """Fit the surrogate and the parabolas to each other: at the mode, then over many cheap walks."""
        surrogate, coordinates = self.surrogate, self.surrogate.coordinates
        fitted, tried = coordinates.start, {}
        for _ in range(_MOST_REFITS):
            surrogate.find_mode()
            if (move := np.abs(fitted - surrogate.centre).max()) < _SETTLED_MOVE:
                break
            tried[move] = fitted
            # Parabolas mislead far from where they were fitted, so a full step would overshoot.
            between = fitted + _DAMPING * (surrogate.centre - fitted)
            fitted = between if np.isfinite(surrogate.log_density(between[None])[0]) else surrogate.centre
            sampler.retune(coordinates.values(fitted))
        else:  # they swing, and the last may be the wildest
            surrogate.centre = tried[min(tried)]
            sampler.retune(coordinates.values(surrogate.centre))
            surrogate.find_mode()
        self._ends = [np.tile(surrogate.centre, (_SCOUTS, 1))]
        for window in range(2 * self._walks):
            growth = self._explore(rng)
            if window == 1:
                sampler.retune(coordinates.values(surrogate.typical(self._ends[-1])))
            if window > 1 and growth < _SETTLED_GROWTH:
                break

    def _explore(self, rng: np.random.Generator) -> float:
        """Let the scouts walk on, and fit the Student law to their trails. Returns what `refit` does."""
        points, self._ends, tried = self._ends[-1], [], list[tuple[Floats, Floats]]()
        for _ in range(self._walks):
            trail = self.surrogate.walk(points, _SCOUTING_STEPS, rng, True, tried)[0]
            points = trail[-1]
            self._ends += list(trail[4::5])
        growth = self.surrogate.refit(np.concatenate(self._ends))
        self.surrogate.sharpen(*map(np.concatenate, zip(*tried, strict=True)))
        return growth
