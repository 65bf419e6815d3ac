"""Values from closed forms, mpmath and Chebyshev collocation. Each file's ``error`` is absolute."""

import csv
from pathlib import Path

import numpy as np
import pytest

from fokkerplanck import Problem, Robin, Varying, solve

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")


def rows(name):
    with (Path(__file__).parent / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def between(bound, drift):
    return Problem((Varying(lambda t: -bound(t)), Varying(bound)), start=0, drift=drift)


def clock(t):
    return 1 + 0.8 * np.sin(2 * np.pi * t)


def daniels(t):
    return 0.5 - t * np.log((1 + np.sqrt(1 + 8 * np.exp(-1 / t))) / 4)


def double_well(barrier, domain, walls):
    return Problem(domain, start=-1, drift=lambda x: -4 * barrier * x * (x**2 - 1), diffusion=2, walls=walls)


LINE = (-np.inf, np.inf)
PROBLEMS = {
    "triangle": between(lambda t: 1 - t / 2, 1),
    "daniels": Problem((-np.inf, Varying(daniels)), start=0),
    "exp_a": between(lambda t: np.exp(-t), 1),
    "weibull": between(lambda t: 1.2 * np.exp(-((t / 1.5) ** 3)), 0.8),
    "clock_sine": Problem(
        (-1, 1.5),
        start=0,
        drift=Varying(lambda x, t: 0.7 * clock(t)),
        diffusion=Varying(lambda x, t: clock(t)),
    ),
    "piecewise_drift": Problem(
        (-1, 1.5),
        start=0,
        drift=Varying(lambda x, t: 1.5 if t < 0.3 else -1 if t < 0.7 else 0.5, breaks=(0.3, 0.7)),
    ),
    "ou": Problem((-1, 1.5), start=0.2, drift=lambda x: 1 - 2 * x),
    "ou_reflecting": Problem((-1, 1.5), start=0, drift=lambda x: 1 - 2 * x, walls="reflecting"),
    "double_well_5": double_well(5, (-1.5, 1.25), "absorbing"),
    "double_well_5_reflecting": double_well(5, (-2, 2), "reflecting"),
    "double_well_30_reflecting": double_well(30, (-2, 2), "reflecting"),
    "robin": Problem((0, 1), start=0.3, drift=0.5, walls=(Robin(2.0), Robin(0.5))),
    "killing_quadratic": Problem(LINE, start=0.5, killing=np.square),
    "killing_step": Problem(LINE, start=0, killing=lambda x: 2.0 * (x > 0), breakpoints=[0]),
    "washboard_F0.5_D0.5": Problem(
        (0, 2 * np.pi), start=0, drift=lambda x: 0.5 - np.sin(x), walls="periodic"
    ),
}
QUANTITIES = {
    "flux_low": lambda s, at: s.flux("low", at),
    "flux_high": lambda s, at: s.flux("high", at),
    "survival": lambda s, at: s.survival(at),
    "absorbed_high": lambda s, at: s.exit_probability("high", at),
    "mean_exit_time": lambda s, at: s.mean_exit_time(),
    "exit_probability_high": lambda s, at: s.exit_probability("high"),
    "decay_rate": lambda s, at: s.decay_rates(int(at)),
    "spectral_gap": lambda s, at: s.decay_rates(1),
    "stationary_density": lambda s, at: s.stationary_density(at),
    "density_at_x1": lambda s, at: s.density(1.0, at),
}


@pytest.mark.parametrize("row", rows("solver.csv"), ids=lambda row: "{case}-{quantity}-{at}".format(**row))
def test_one_dimension(row):
    result = QUANTITIES[row["quantity"]](solve(PROBLEMS[row["case"]]), float(row["at"] or 0))
    value, estimate, truth = np.ravel(result.value)[-1], np.ravel(result.error)[-1], float(row["value"])
    assert abs(value - truth) <= 1e-9 * (truth if row["quantity"] in ("decay_rate", "spectral_gap") else 1)
    assert abs(value - truth) <= estimate + float(row["error"])


def heston(kappa, theta, xi, rho, mu, v0, L, U, top=np.inf, **_):
    return Problem(
        (np.log([L, U]), (0, top)),
        start=(np.log(100), v0),
        drift=lambda x, v: (mu - v / 2, kappa * (theta - v)),
        diffusion=lambda x, v: [[v, rho * xi * v], [rho * xi * v, xi**2 * v]],
        walls={"low2": "reflecting", "high2": "reflecting"},
    )


@pytest.mark.parametrize("row", rows("heston.csv"), ids=lambda row: "xi={xi}-rho={rho}".format(**row))
def test_heston_survival(row):
    row = {key: float(value) for key, value in row.items()}
    result = solve(heston(**row), tolerance=1e-5).survival(row["T"])
    assert abs(result.value - row["survival"]) <= min(1e-5, result.error + row["error"])
