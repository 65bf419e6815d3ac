"""The solver layer against PyDDM and py-pde, and the cost of an analytic fourth derivative."""

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds

DURATION, HEAT_TIME = 2.0, 0.05

# Scheme, dt and dx: the coarsest grids of each scheme that come near an error of 1e-3, and finer ones.
PYDDM_GRIDS = [
    ("implicit", 2e-4, 0.01),
    ("implicit", 2.5e-4, 0.005),
    ("implicit", 1.25e-4, 0.01),
    ("implicit", 2e-4, 0.00625),
    ("crank-nicolson", 0.01, 0.005),
    ("crank-nicolson", 0.005, 0.01),
    ("crank-nicolson", 0.005, 0.008),
]


def drift(x: Any) -> Any:
    return 1 - 2 * x + np.sin(3 * x) / 2


def passage(times: np.ndarray, tolerance: float, method: str = "bernstein") -> np.ndarray:
    problem = fp.Problem((-1, 1), start=0, drift=drift)
    return fp.solve(problem, method, tolerance=tolerance).flux("high", times).value


def pyddm_passage(scheme: str, dt: float, dx: float) -> np.ndarray:
    import pyddm

    model = pyddm.gddm(drift=drift, noise=1, bound=1, mixture_coef=0, dt=dt, dx=dx, T_dur=DURATION)
    solution = model.solve() if scheme == "implicit" else model.solve_numerical_cn()
    return solution.pdf("correct")[:: round(0.01 / dt)]


def first_passage(report: Report, scale: int) -> None:
    """Errors are the largest over the times 0, 0.01, ..., 2, from elements at a tolerance of 1e-11."""
    logging.getLogger("pyddm").setLevel(logging.ERROR)
    times = np.linspace(0, DURATION, 200 * scale + 1)
    truth = passage(times, 1e-11, "elements")
    jobs: dict[str, Callable[[], np.ndarray]] = {
        "fokkerplanck, tolerance=1e-6": partial(passage, times, 1e-6)
    }
    jobs |= {"PyDDM, {} dt={} dx={}".format(*grid): partial(pyddm_passage, *grid) for grid in PYDDM_GRIDS}
    errors = [
        np.abs(job() - (truth if "tolerance" in name else truth[::scale])).max() for name, job in jobs.items()
    ]
    table = pd.DataFrame(
        {"error": errors, "seconds": cpu_seconds(*jobs.values(), repeats=3)}, index=list(jobs)
    )
    ours, peers = table.iloc[0], table.iloc[1:]
    report.tables[f"First passage with a position-dependent drift, {len(times)} times"] = table
    ratio = ours.seconds / peers.seconds[peers.error <= 1e-3].min()
    report.checks += [
        Check("first passage: our error", ours.error, at_most=1e-6),
        Check("first passage: time over PyDDM's quickest at 1e-3", ratio, at_most=0.1),
    ]


def collapsing(times: np.ndarray, tolerance: float) -> np.ndarray:
    walls = fp.Varying(lambda t: -np.exp(-t)), fp.Varying(lambda t: np.exp(-t))
    return fp.solve(fp.Problem(walls, start=0, drift=1), tolerance=tolerance).flux("high", times).value


def pyddm_collapsing(times: np.ndarray, grid: float) -> np.ndarray:
    import pyddm

    model = pyddm.gddm(drift=1, bound=lambda t: np.exp(-t), mixture_coef=0, dt=grid, dx=grid, T_dur=DURATION)
    return np.interp(times, model.t_domain(), model.solve().pdf("correct"))


def collapsing_walls(report: Report, scale: int) -> None:
    """Errors are from our solution at a tolerance of 1e-10, which is checked against collocation."""
    times = np.linspace(0, DURATION, 1000 * scale + 1)[1:]
    truth = collapsing(times, 1e-10)
    jobs: dict[str, Callable[[], np.ndarray]] = {
        "fokkerplanck, tolerance=1e-6": partial(collapsing, times, 1e-6),
        "fokkerplanck, tolerance=1e-8": partial(collapsing, times, 1e-8),
        "PyDDM, grid 0.001": partial(pyddm_collapsing, times, 0.001),
        "PyDDM, default grid 0.005": partial(pyddm_collapsing, times, 0.005),
    }
    errors, seconds = [np.abs(job() - truth).max() for job in jobs.values()], cpu_seconds(*jobs.values())
    report.tables[f"First passage through collapsing walls, {len(times)} times"] = pd.DataFrame(
        {"error": errors, "seconds": seconds, "over PyDDM's default": np.divide(seconds, seconds[-1])},
        index=list(jobs),
    )
    collocated = np.interp([0.2, 0.5, 1.0], times, truth) - [
        1.68673407766348,
        1.00797518820156,
        0.0656368954773614,
    ]
    report.checks += [
        Check(
            "collapsing walls: the reference's distance from collocation",
            np.abs(collocated).max(),
            at_most=1e-9,
        ),
        Check("collapsing walls: our error", errors[0], at_most=1e-6),
        Check("collapsing walls: time over PyDDM's at a grid of 0.001", seconds[0] / seconds[2], at_most=1),
    ]


def hump(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 16 * x * (1 - x) * y * (1 - y)


def heat_series(centres: np.ndarray) -> np.ndarray:
    n = np.pi * np.arange(1, 40, 2)
    line = np.sin(np.outer(centres, n)) @ (32 / n**3 * np.exp(-(n**2) * HEAT_TIME))
    return np.outer(line, line)


def our_heat(centres: np.ndarray, tolerance: float) -> np.ndarray:
    problem = fp.Problem(((0, 1), (0, 1)), start=hump, diffusion=2.0)
    points = np.stack(np.meshgrid(centres, centres, indexing="ij"), axis=-1)
    return fp.solve(problem, tolerance=tolerance).density(points, HEAT_TIME).value


def pypde_heat(cells: int) -> Callable[[], np.ndarray]:
    """Explicit steps near their stability limit. The stepper is compiled once, outside the timing."""
    import pde

    grid = pde.CartesianGrid([(0, 1), (0, 1)], cells)
    start = pde.ScalarField(grid, hump(*np.moveaxis(grid.cell_coords, -1, 0)))
    steps = math.ceil(HEAT_TIME * cells**2 / 0.24)
    solver = pde.EulerSolver(pde.DiffusionPDE(1.0, bc={"value": 0}), backend="numba", adaptive=False)
    stepper = solver.make_stepper(start, dt=HEAT_TIME / steps)

    def job() -> np.ndarray:
        state = start.copy()
        stepper(state, 0.0, HEAT_TIME)
        return state.data

    return job


def heat(report: Report, cells: int) -> None:
    centres = (np.arange(cells) + 0.5) / cells
    truth, theirs = heat_series(centres), pypde_heat(cells)
    their_error = np.abs(theirs() - truth).max()
    ours = partial(our_heat, centres, their_error)
    our_error, seconds = np.abs(ours() - truth).max(), cpu_seconds(ours, theirs, repeats=3)
    report.tables[f"Heat equation on the unit square, {cells} x {cells} points"] = pd.DataFrame(
        {"error": [our_error, their_error], "seconds": seconds},
        index=["fokkerplanck", "py-pde, already compiled"],
    )
    report.checks += [
        Check("heat: our error over py-pde's", our_error / their_error, at_most=1),
        Check("heat: time over py-pde's", seconds[0] / seconds[1], at_most=0.1),
    ]


def fourth_derivative(report: Report) -> None:
    problem = fp.Problem(((-0.6, 0.9), (-0.8, 0.5)), start=(0, 0), diffusion=[[1, 0.5], [0.5, 1]])
    (seconds,) = cpu_seconds(
        lambda: fp.solve(problem, "sine", terms=32, tolerance=math.inf).joint_density((0.3, -0.2), 1.0),
        repeats=2,
        warm_up=False,
    )
    report.checks.append(Check("seconds for 32 x 32 sines, fourth derivative and error", seconds, at_most=2))


def run(settings: Settings) -> Report:
    report = Report(notes=["Our times include stating the problem and estimating the error."])
    first_passage(report, settings.size(1, 10))
    collapsing_walls(report, settings.size(1, 10))
    heat(report, settings.size(128, 400))
    fourth_derivative(report)
    return report
