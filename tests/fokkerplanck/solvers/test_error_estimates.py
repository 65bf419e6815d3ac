"""Seeded random problems with known answers: every estimate must cover its error, and meet its tolerance."""

import numpy as np
import pytest
from scipy import integrate

from fokkerplanck import ConvergenceWarning, Problem, Varying, solve
from fokkerplanck.solvers import Estimate, Method

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")


def covers(result, exact):
    return (np.abs(result.value - exact) <= result.error + 1e-12 * np.abs(exact)).all()


def disguised(random, changing):
    """Brownian motion Y on (0, 1), seen as place(t) + size(t) sinh(bend (Y - middle)) on a changed clock."""
    bend, middle, start, drift = random.uniform([0.3, 0, 0.1, -6], [4, 1, 0.9, 6])
    swing, pace, growth, speed = random.uniform([0, 1, -0.8, -1], [0.8, 8, 0.8, 1]) * [
        changing,
        1,
        changing,
        changing,
    ]
    unit = 10 ** random.uniform(-3, 3)

    def position(y, t):
        return unit * (speed * t + np.exp(growth * t) * np.sinh(bend * (y - middle)))

    def offset(x, t):
        return x - unit * speed * t

    def slope(x, t):
        return bend * np.hypot(offset(x, t), unit * np.exp(growth * t))

    def rate(t):
        return 1 + swing * np.sin(pace * t)

    def pull(x, t):
        ito = drift * slope(x, t) + bend**2 * offset(x, t) / 2
        return unit * speed + growth * offset(x, t) + rate(t) * ito

    fields = [
        lambda t: position(0, t),
        lambda t: position(1, t),
        pull,
        lambda x, t: rate(t) * slope(x, t) ** 2,
    ]
    if changing:
        low, high, mean, variance = map(Varying, fields)
    else:
        low, high, mean, variance = (
            fields[0](0),
            fields[1](0),
            lambda x: pull(x, 0),
            lambda x: slope(x, 0) ** 2,
        )
    t, y = 10 ** random.uniform(-2.5, 0, 4), random.uniform(0, 1)
    plain = solve(Problem((0, 1), start=start, drift=drift), "images", tolerance=np.inf)
    clock, x = t + swing * (1 - np.cos(pace * t)) / pace, position(y, t)
    answers = [
        ("survival", (t,), plain.survival(clock).value),
        ("flux", ("low", t), plain.flux("low", clock).value * rate(t)),
        ("density", (x, t), plain.density(y, clock).value / slope(x, t)),
    ]
    return Problem((low, high), start=position(start, 0), drift=mean, diffusion=variance), answers


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_brownian_motion_in_disguise(seed, changing):
    random = np.random.default_rng(seed)
    problem, answers = disguised(random, changing)
    solution = solve(problem, tolerance=10 ** random.uniform(-9, -4))
    for name, arguments, exact in answers:
        assert covers(getattr(solution, name)(*arguments), exact), name


@pytest.mark.parametrize("seed", range(20))
def test_direct_quantities_of_random_potentials(seed):
    random = np.random.default_rng(seed)
    potential = np.polynomial.Chebyshev(random.normal(0, 3, 7))
    ripple, start = random.uniform([0, -0.9], [0.9, 0.9])

    def diffusion(x):
        return 1 + ripple * np.sin(4 * x)

    def area(function, high=1):
        return integrate.fixed_quad(function, -1, high, n=200)[0]

    options = {
        "start": start,
        "drift": lambda x: -potential.deriv()(x) * diffusion(x) / 2,
        "diffusion": diffusion,
    }
    tolerance = 10 ** random.uniform(-10, -4)
    chance = area(lambda x: np.exp(potential(x)), start) / area(lambda x: np.exp(potential(x)))
    assert covers(solve(Problem((-1, 1), **options), tolerance=tolerance).exit_probability("high"), chance)
    x, closed = (
        random.uniform(-1, 1, 5),
        solve(Problem((-1, 1), walls="reflecting", **options), tolerance=tolerance),
    )
    total = area(lambda x: np.exp(-potential(x)) / diffusion(x))
    assert covers(closed.stationary_density(x), np.exp(-potential(x)) / diffusion(x) / total)


@pytest.mark.parametrize("width", [0.01, 1e-3])
def test_a_peak_in_the_diffusion_at_the_start_loses_no_mass(width):
    def diffusion(x):
        return 1e-3 + np.exp(-(((x - 0.524) / width) ** 2))

    solution = solve(Problem((0, 1), start=0.524, diffusion=diffusion, walls="reflecting"))
    assert solution.survival([1e-5, 1e-3]).value == pytest.approx(1, abs=1e-10)
    assert solution.expectation(lambda x: x, 1e-3).value == pytest.approx(0.524, abs=1e-9)  # a martingale


@pytest.mark.parametrize(
    ("call", "values"),
    [
        (lambda s: s.survival([1, 2]), [1.09, 0.5]),
        (lambda s: s.survival([1, 2]), [0.4, 0.5]),
        (lambda s: s.flux("low", [1, 2]), [-0.1, 0.5]),
        (lambda s: s.density(0.5, [1, 2]), [-0.1, 0.5]),
    ],
)
def test_an_impossible_answer_is_not_passed_on_as_right(call, values):
    class Confident(Method):
        def prepare(self, problem, terms, tolerance):
            return lambda query: Estimate(np.array(values), np.full(2, 1e-12))

    with pytest.warns(ConvergenceWarning):
        result = call(solve(Problem((0, 1), start=0.5), Confident()))
    assert result.value[0] == values[0] and result.error[0] == np.inf
