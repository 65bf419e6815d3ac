"""Time steps, for coefficients that change and walls that move: Radau IIA collocation, with adaptive steps.

Elements move with the walls, at the speed of the polynomial through their places at the stages, so no wall is
differentiated. Two factors are taken out of the state, which is then left smooth and of moderate size:

- its decay, so that a survival of 1e-100 has its digits and takes few steps;
- on a layered mesh, the Gaussian exp(-s^2 / 2t + w) / sqrt(t), where s is Lamperti's distance from the start
  and w is the integral of the drift over the diffusion. What remains is smooth down to t = 0, so the earliest
  first passages have their digits too.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from fokkerplanck.solvers.arrays import EPSILON, Array
from fokkerplanck.solvers.elements.krylov import UNDERFLOW, Span
from fokkerplanck.solvers.elements.line import Gaussian, Line
from fokkerplanck.solvers.elements.nodes import lobatto, radau
from fokkerplanck.solvers.elements.operator import Operator, Stalled, sparse_factors
from fokkerplanck.solvers.elements.plane import Plane
from fokkerplanck.solvers.elements.space import Space
from fokkerplanck.solvers.elements.timeline import Timeline

_FIRST = 1 / 10  # of the wait for a wanted time: the step after the start or a break, whose error is damped
_GROWTH = 4.0  # the most that a step exceeds the one before
_SHORTEST = 1e-9  # of the time so far: a step this short is taken whatever its error
_ABRUPT = 1e-3  # if the first steps must be this much shorter than the layers ask, the start is no Gaussian
_DECAY = 12.0  # the most decay within a step over which the outflow is still integrated to rounding
_BATCH = 24  # steps
_MOST_STEPS = {1: 2000, 2: 400}  # by dimension


class Schedule(NamedTuple):
    timeline: Timeline
    first: float
    """The earliest time of interest."""
    stages: int
    tolerance: float
    pace: float = 0.0
    """At least so many steps lead up to each wanted time. The tails need them, and no norm shows it."""
    steps: int | None = None
    """So many equal steps, instead of adaptive ones."""
    negligible: float = UNDERFLOW
    """Stop when the logarithm of the surviving probability is below this."""


class _State(NamedTuple):
    values: Array | None
    """At the nodes; unknown at time zero, as a point start has none."""
    masses: Array
    scale: float
    """The logarithm of a factor of both."""
    squares: Array | None
    """s^2 - 2 t w at the spread nodes, if the Gaussian is taken out."""


class _Step(NamedTuple):
    values: Array
    """Shape (stages, nodes), as is the mass."""
    mass: Array
    outflow: Array
    """Shape (stages, channels)."""
    decay: Array
    """The rate that is taken out, at each stage."""
    squares: Array | None
    """At the start of the step, and then at each stage."""


def steps(space: Space, masses: Array, times: Array, schedule: Schedule) -> Iterator[Span]:
    """Spans that cover the increasing times, or that end when no probability is left."""
    stops, layers = schedule.timeline.stops, space.mesh.layers
    state, now = _State(None, masses, 0.0, np.zeros(space.shape) if layers else None), 0.0
    length = min(layer.delay for layer in layers) / 3 if layers else _FIRST * schedule.first
    opening, rough, breaks = length, not layers, set(schedule.timeline.breaks)
    for _ in range(_MOST_STEPS[space.problem.dimension] + (schedule.steps or 0) + 2 * len(stops)):
        if layers and now < opening and length < _ABRUPT * opening:
            break
        stop, wanted = stops[stops.searchsorted(now, "right")], times[times.searchsorted(now, "right")]
        if schedule.steps:
            length = stops[-1] / schedule.steps
        elif rough:
            length = min(length, max(_FIRST * (wanted - now), _SHORTEST * now))
        elif schedule.pace:
            length = min(length, wanted / schedule.pace)
        parts = max(np.ceil((stop - now) / length - 1e-9), 1)
        length = (stop - now) / parts
        step, growth = _step(space, now, length, state, schedule), 1.0
        if not (schedule.steps or rough):
            # A step's end is about twice as accurate, in digits, as the times within it.
            allowed = schedule.tolerance ** (1 if wanted <= now + length else 0.6)
            growth = _growth(space, step, now, length, allowed)
            if state.scale > np.log(EPSILON) and (decay := length * step.decay.max()) > 0:
                growth = min(growth, 0.85 * _DECAY / decay)
            if not growth >= 0.7 and length > _SHORTEST * (now or wanted):
                length *= growth if growth > 0.1 else 0.1
                continue
        if not np.isfinite(step.values).all():
            if length < _SHORTEST * (now or wanted) or schedule.steps:
                break
            length /= 4
            continue
        end = stop if parts == 1 else now + length
        yield _span(step, now, end, state.scale)
        state, now = _after(step, length, state.scale), end
        length, rough = max(length * growth, _SHORTEST * now), now in breaks
        if now >= min(times[-1], stops[-1]) or state.scale < schedule.negligible:
            return
    raise Stalled


def along(space: Line, masses: Array, ends: Sequence[float], stages: int) -> Iterator[Span]:
    """Steps to the given times, as a coarser solution chose them. Many are assembled at once."""
    state, clock = _State(None, masses, 0.0, None), np.append(0, ends)
    for first in range(0, len(ends), _BATCH):
        own = clock[first : first + _BATCH + 1]
        times, derivatives, edges, speeds = _motion(space, own[:-1], np.diff(own), stages)
        flat = [part[:, 1:].reshape(-1, *part.shape[2:]) for part in (times, edges, speeds)]
        pattern, *parts = space.operator(flat[0], flat[1], flat[2])
        for n, (start, end) in enumerate(pairwise(own)):
            operator = Operator(pattern, *(part[n * stages : (n + 1) * stages] for part in parts))
            step = _collocate(operator, derivatives[n], state, None)
            if not np.isfinite(step.values).all():
                raise Stalled
            yield _span(step, start, end, state.scale)
            state = _after(step, end - start, state.scale)


def _growth(space: Space, step: _Step, start: float, length: float, allowed: float) -> float:
    """By how much the step could be longer, judged by the last term of its polynomial in time."""
    nodes, mass = radau(len(step.values)), step.mass[-1]
    sizes, last = np.abs(step.values).max(axis=0), nodes.to_legendre[-1] @ step.values
    if step.squares is None:
        error = np.abs(last) @ mass / (3 * sizes @ mass + 1e-300)
    elif (error := space.relative(space.spread(last[None]), sizes[None], mass, 0.0).max()) > allowed:
        # What the mesh does not resolve changes as fast as 1 / t, and no step is short enough for that.
        allowed += space.roughness(step.values[-1:], mass, 0.0)[0].max() / 10
        allowed += 1e4 * EPSILON * np.abs(step.squares).max() / (start + length)
    return min(0.85 * (allowed / (error + 1e-300)) ** (1 / (nodes.count - 1)), _GROWTH)


def _after(step: _Step, length: float, scale: float) -> _State:
    values, squares = step.values[-1], None if step.squares is None else step.squares[-1]
    if not (total := np.abs(values) @ step.mass[-1]):
        return _State(values, values, -np.inf, None)
    scale += np.log(total) - length * radau(len(step.decay)).weights @ step.decay
    return _State(values / total, values * step.mass[-1] / total, scale, squares)


def _at_nodes(space: Space, spread: Array) -> Array:
    """From a continuous function at the spread nodes."""
    values = np.empty(space.size + 1)
    values[space.index] = spread.ravel()
    return values[:-1]


def _span(step: _Step, start: float, end: float, scale: float) -> Span:
    nodes, length = radau(len(step.values)), end - start
    whole, squares = radau(nodes.count, with_start=True), step.squares
    mass, outflow = (step.values * step.mass).sum(axis=1), step.outflow
    if squares is not None:
        outflow = outflow * (start + length * nodes.points)[:, None]

    def weights(t: Array) -> tuple[Array, Array]:
        x = (t - start) / length
        if not step.decay.any():
            return nodes.lagrange(x), np.full(len(t), scale)
        shares = nodes.lagrange(x)  # the decay's integral over x has the stages' degree
        return shares, scale - length * x * (shares @ (nodes.integral @ step.decay / nodes.points))

    def absorbed(t: Array) -> Array:
        rule = lobatto(20)
        shares, logs = weights((start + np.outer(t - start, rule.points)).ravel())
        rates = shares @ np.column_stack([outflow, mass]) * np.exp(logs)[:, None]
        return (t - start)[:, None] * (rule.weights @ rates.reshape(len(t), rule.count, -1))

    def squares_at(t: Array) -> Array:
        assert squares is not None
        return np.tensordot(whole.lagrange((t - start) / length), squares, 1)

    doubt = nodes.to_legendre[-1] / 5  # the next term is about a tenth of the last
    gaussian = None if squares is None else squares_at
    left = mass[-1] * np.exp(scale - length * nodes.weights @ step.decay)
    return Span(
        end,
        left,
        step.values,
        mass,
        outflow,
        weights,
        doubt,
        absorbed,
        step.values[-1:],
        step.mass[-1],
        gaussian,
    )


def _stage_times(starts: Array, lengths: Array, stages: int) -> tuple[Array, Array]:
    """For each step, its start and its stages' times, and the matrix that differentiates values at those."""
    whole = radau(stages, with_start=True)
    times = starts[:, None] + lengths[:, None] * whole.points
    times[:, 0] *= 1 + 4 * EPSILON  # on the near side of any break
    times[:, -1] *= 1 - 4 * EPSILON
    return times, whole.derivative / lengths[:, None, None]


def _motion(space: Line, starts: Array, lengths: Array, stages: int) -> tuple[Array, Array, Array, Array]:
    """`_stage_times`, with the edges and the speeds of the nodes at those times."""
    times, derivatives = _stage_times(starts, lengths, stages)
    edges = space.edges_at(times.ravel())[0].reshape(*times.shape, -1)
    moves = (derivatives @ (edges - edges[:, :1]))[..., None]
    return (
        times,
        derivatives,
        edges,
        moves[:, :, :-1] + (moves[:, :, 1:] - moves[:, :, :-1]) * space.nodes.points,
    )


def _collocate(operator: Operator, derivative: Array, state: _State, squares: Array | None) -> _Step:
    """Solve sum_j D_ij mass_j values_j + (K_i - decay_i mass_i) values_i = 0, where j = 0 is the start."""
    decay = _decay(state, operator.sums, operator.mass)
    values = operator.factors(derivative[1:, 1:] - np.diag(decay)).solve(-derivative[1:, :1] * state.masses)
    return _Step(values, operator.mass, (operator.outflow @ values[..., None])[..., 0], decay, squares)


def _step(space: Space, start: float, length: float, state: _State, schedule: Schedule) -> _Step:
    span = np.array([start]), np.array([length]), schedule.stages
    if isinstance(space, Plane):
        (times,), (derivative,) = _stage_times(*span)
        return _plane_step(space, times[1:], derivative[1:], state, schedule.tolerance)
    assert isinstance(space, Line)
    (times,), (derivative,), (edges,), (speeds,) = _motion(space, *span)
    masses, squares, gaussian = state.masses, None, None
    if state.squares is not None:
        x, clock = space.positions(edges), times[:, None, None]
        sigma = np.sqrt(2 * space.carrier([x], times))
        drift = space.field("drift", [x], times)[0] / sigma
        distance, work = _from_start(space, edges, np.array([1 / sigma, drift / sigma]))
        squares = distance**2 - 2 * clock * work
        changes = np.array([distance, distance**2, work])
        changes = (derivative @ (changes - changes[:, :1]).reshape(3, len(times), -1)).reshape(changes.shape)
        s, b, t = distance[1:], drift[1:], clock[1:]
        rate = (s * b - (changes[1, 1:] + 1) / 2) / t + changes[2, 1:] - b**2 / 2
        gaussian = Gaussian((s / t - b) / sigma[1:], rate)
        if start:  # the factor jumps if the coefficients do
            masses = masses * np.exp(_at_nodes(space, squares[0] - state.squares) / (2 * start))
        else:
            masses = _first_masses(space, edges[0], sigma[0], changes[0, 0] - speeds[0] / sigma[0])
    operator = space.operator(times[1:], edges[1:], speeds[1:], gaussian)
    return _collocate(operator, derivative, state._replace(masses=masses), squares)


def _decay(state: _State, sums: Array, mass: Array) -> Array:
    """The rate at which a state of the present shape would lose its probability, at each stage."""
    if state.values is None or state.squares is not None:
        return np.zeros(len(mass))
    rates = sums @ state.values / (mass @ state.values)
    return rates if (rates > 0).all() and state.scale < -1 else np.zeros(len(mass))


def _from_start(space: Line, edges: Array, integrand: Array) -> Array:
    """Integrals from the start's edge to each spread node."""
    within = np.diff(edges)[..., None] * (integrand @ space.nodes.integral.T)
    totals = np.cumsum(within[..., -1], axis=-1)
    origin = np.abs(space.mesh.edges[0] - space.problem.start[0]).argmin()
    return within + (totals - within[..., -1] - totals[..., origin - 1 : origin])[..., None]


def _first_masses(space: Line, edges: Array, sigma: Array, drift: Array) -> Array:
    """The density over its Gaussian as t -> 0, by Girsanov, if s itself changes at the rate ``drift``."""
    origin = np.abs(space.mesh.edges[0] - space.problem.start[0]).argmin()
    with np.errstate(over="ignore", invalid="ignore"):
        density = np.exp(_from_start(space, edges, drift / sigma)) * np.sqrt(
            sigma[origin, 0] / sigma**3 / (2 * np.pi)
        )
        return space.gathered(np.diff(edges)[:, None] * space.nodes.weights * density)


@cache
def _stage_modes(stages: int) -> tuple[Array, Array, Array]:
    """Eigenvalues of the stages' derivative, one of each conjugate pair, and the maps to and from them."""
    values, vectors = np.linalg.eig(radau(stages, with_start=True).derivative[1:, 1:])
    kept = values.imag >= 0
    return values[kept], np.linalg.inv(vectors)[kept], vectors[:, kept] * (1 + (values[kept].imag > 0))


def _plane_step(space: Plane, times: Array, derivative: Array, state: _State, tolerance: float) -> _Step:
    """Too large to factorise whole: iterate, with the middle stage's matrix as a preconditioner."""
    matrices, *rest = zip(*(space.matrix(t) for t in times), strict=True)
    mass, outflow = map(np.array, rest)
    decay, middle = _decay(state, outflow.sum(axis=1), mass), len(times) // 2
    coupling, (values, to_modes, from_modes) = derivative[:, 1:] - np.diag(decay), _stage_modes(len(times))
    shifts = values * derivative[0, 1] / radau(len(times), with_start=True).derivative[1, 1] - decay[middle]
    factors = [sparse_factors(matrices[middle], shift * mass[middle]) for shift in shifts]

    def precondition(residual: Array) -> Array:
        parts = to_modes @ residual.reshape(mass.shape)
        return (
            from_modes @ np.array([own.solve(part) for own, part in zip(factors, parts, strict=True)])
        ).real

    def apply(residual: Array) -> Array:
        stages = precondition(residual)
        return (
            coupling @ (mass * stages) + [k @ own for k, own in zip(matrices, stages, strict=True)]
        ).ravel()

    right, system = (
        (-derivative[:, :1] * state.masses).ravel(),
        LinearOperator((mass.size,) * 2, apply, dtype=float),
    )
    solved, failed = gmres(system, right, rtol=max(1e-4 * tolerance, 1e-12), restart=40, maxiter=1)
    stages = precondition(solved) * (np.nan if failed else 1)  # a shorter step will do better
    return _Step(stages, mass, (outflow @ stages[..., None])[..., 0], decay, None)
