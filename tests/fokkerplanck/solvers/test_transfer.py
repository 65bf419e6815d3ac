"""First passages by transfer matrices."""

import numpy as np
import pytest
from scipy import stats

from fokkerplanck import Problem, solve
from fokkerplanck.solvers.methods.transfer import passage_density
from fokkerplanck.solvers.problem.walls import Wall

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

HIGH = Wall(0, 1)


@pytest.mark.parametrize("seed", range(24))
def test_brownian_motion_in_other_coordinates(seed):
    """X = sinh(c Y) / c, where Y is Brownian motion, whose passages are known from images."""
    rng = np.random.default_rng(seed)
    c, low, high, side = rng.uniform(0.2, 2), -rng.uniform(0.1, 2), rng.uniform(0.1, 2), seed % 2
    reflects, scale = seed % 3 == 0, 10 ** rng.uniform(-3, 3)
    mu, name = 0 if reflects else rng.normal(0, 2), ("low", "high")[side]
    walls = {("high", "low")[side]: "reflecting"} if reflects else "absorbing"
    start = (high, low)[side] if seed % 9 == 0 else 0.0
    problem = Problem(
        np.sinh(c * np.array([low, high])) / c,
        start=np.sinh(c * start) / c,
        drift=lambda x: scale * (mu * np.hypot(1, c * x) + c**2 * x / 2),
        diffusion=lambda x: scale * (1 + (c * x) ** 2),
        walls=walls,
    )
    t = np.geomspace(2e-3, 3, 40) * (high - low) ** 2 / scale
    brownian = Problem((low, high), start=start, drift=scale * mu, diffusion=scale, walls=walls)
    exact, result = (
        solve(brownian, "images", tolerance=np.inf).flux(name, t),
        passage_density(problem, Wall(0, side), t),
    )
    assert (np.abs(result.value - exact.value) <= result.error + exact.error).all()
    assert (result.error[:20] < 1e-7 * exact.value[:20]).all()


@pytest.mark.parametrize(
    "drift",
    [
        lambda x: np.sign(x - 0.3),
        lambda x: np.abs(x - 0.3),
        lambda x: x + 1e-3 * np.exp(-(((x - 0.4321) / 3e-4) ** 2)),
    ],
    ids=["jump", "kink", "faint spike"],
)
def test_rough_coefficients_are_declined(drift):
    result = passage_density(Problem((-1, 1), start=0, drift=drift), HIGH, np.array([0.5]))
    assert np.isinf(result.error).all()


def test_times_out_of_reach_go_to_elements():
    t = np.array([1e-6, 0.01, 1, 100])
    result = solve(Problem((-1, 1), start=0, drift=lambda x: 1 + 0 * x)).flux("high", t)
    n = np.arange(1, 40, 2)[:, None]
    late = np.pi / 4 * (n * (-1) ** (n // 2) * np.exp(1 - t[2:] * (1 / 2 + (n * np.pi) ** 2 / 8))).sum(axis=0)
    assert result.value == pytest.approx([0, stats.invgauss(1).pdf(0.01), *late], rel=1e-7, abs=0)
