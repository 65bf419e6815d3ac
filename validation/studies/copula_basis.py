"""Whether Dinolov's copula-coupled Bernstein basis helps the two-asset density."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.linalg import solve_triangular

import fokkerplanck as fp
from fokkerplanck.solvers import Estimate, Evaluator, Method, Query
from validation.report import Check, Report, Settings

Margin = tuple[np.ndarray, np.ndarray, np.ndarray]
Coupling = Callable[[Margin, Margin], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From two margins to K(B, B') and its slope along each axis."""


def margin(x: np.ndarray, terms: int) -> Margin:
    """Each Bernstein polynomial as a beta density, its slope, and the normal score of its distribution."""
    x, a = x[:, None], np.arange(1, terms + 1) + 1
    b = terms + 3 - a
    density, below, above = stats.beta.pdf(x, a, b), special.betainc(a, b, x), special.betainc(b, a, 1 - x)
    score = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    return density, density * ((a - 1) / x - (b - 1) / (1 - x)), score


def gaussian(theta: float, first: Margin, second: Margin) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The joint density with these margins and a Gaussian copula. At theta = 0 it is their product."""
    (f, df, z), (g, dg, w) = first, second
    value = f * g * np.exp((2 * theta * z * w - theta**2 * (z**2 + w**2)) / (2 - 2 * theta**2))
    pull = theta / (1 - theta**2)
    along_x = df / f + pull * (w - theta * z) * f / stats.norm.pdf(z)
    along_y = dg / g + pull * (z - theta * w) * g / stats.norm.pdf(w)
    return value, value * along_x, value * along_y


def frank(theta: float, first: Margin, second: Margin) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's formula to the letter: Frank's copula applied to the two polynomials' values."""
    scale = max(first[0].shape[1:]) + 2
    u, v = np.expm1(-theta * first[0] / scale), np.expm1(-theta * second[0] / scale)
    denominator = math.expm1(-theta) + u * v
    value = -np.log1p(u * v / math.expm1(-theta)) / theta
    return (
        value,
        (u + 1) * v * first[1] / (scale * denominator),
        (v + 1) * u * second[1] / (scale * denominator),
    )


class Coupled(Method):
    """Galerkin's method in a basis that is not a product. Made for one correlation and number of terms."""

    name = "copula"

    def __init__(self, coupling: Coupling, terms: int) -> None:
        self.coupling, self.terms = coupling, terms
        nodes, weights = special.roots_sh_legendre(4 * terms + 24)
        x, y = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
        root = np.sqrt(np.outer(weights, weights)).reshape(-1, 1)
        value, dx, dy = (root * part for part in self.functions(x, y))
        self.orthonormal = solve_triangular(np.linalg.qr(value, mode="r"), np.eye(terms**2))
        slopes = dx @ self.orthonormal, dy @ self.orthonormal
        self.stiffness = np.array([[a.T @ b for b in slopes] for a in slopes])

    def functions(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        (f, df, z), (g, dg, w) = margin(x, self.terms), margin(y, self.terms)
        parts = self.coupling(
            (f[:, :, None], df[:, :, None], z[:, :, None]), (g[:, None], dg[:, None], w[:, None])
        )
        return [part.reshape(len(x), -1) for part in parts]

    def prepare(self, problem: fp.Problem, terms: tuple[int, ...] | None, tolerance: float) -> Evaluator:
        return partial(self.density, problem)

    def density(self, problem: fp.Problem, query: Query) -> Estimate:
        if query.quantity != "density" or query.walls:
            self.refuse("gives only the density")
        scaled = problem.diffusion / (2 * np.outer(problem.widths, problem.widths))
        rates, modes = np.linalg.eigh(np.tensordot(scaled, self.stiffness))
        points = (np.vstack([problem.start, query.points]) - problem.domain[:, 0]) / problem.widths
        values = self.functions(*points.T)[0] @ self.orthonormal @ modes
        density = (values[1:] * np.exp(-np.outer(query.times, rates))) @ values[0] / problem.widths.prod()
        return Estimate(density, np.full(len(density), np.inf))


def median_errors(rho: float, count: int, resolutions: tuple[int, ...], seed: int) -> pd.DataFrame:
    """Relative errors of the joint density, for bars that leave the differences room to step."""
    close, low, high = fp.sample_ochl2([1.0, 1.0], rho, size=5 * count, seed=seed)
    gap = np.min([-low, high, close - low, high - close], axis=(0, 2)) / (high - low).min(axis=1)
    close, low, high = (array[gap > 0.02][:count] for array in (close, low, high))
    truth = np.exp(fp.ochl2_logpdf(close, low, high, 1.0, rho, method="exact", tolerance=1e-3))
    covariance = [[1, rho], [rho, 1]]
    problems = [fp.Problem(walls, start=(0, 0), diffusion=covariance) for walls in np.stack([low, high], -1)]
    couplings: dict[str, Coupling | None] = {
        "bernstein": None,
        "product": partial(gaussian, 0.0),
        "gaussian rho/4": partial(gaussian, rho / 4),
        "gaussian rho/2": partial(gaussian, rho / 2),
        "gaussian rho": partial(gaussian, rho),
        "frank": partial(frank, 5 * rho),
    }
    table = pd.DataFrame(np.nan, index=resolutions, columns=list(couplings))
    for terms, (name, coupling) in itertools.product(resolutions, couplings.items()):
        method = Coupled(coupling, terms) if coupling else None
        values = [joint(problem, method, terms, y) for problem, y in zip(problems, close, strict=True)]
        table.loc[terms, name] = np.median(np.abs(np.array(values) / truth - 1))
    return table


def joint(problem: fp.Problem, method: Coupled | None, terms: int, close: np.ndarray) -> float:
    solution = fp.solve(problem, method or "bernstein", terms=terms, tolerance=math.inf)
    return float(
        solution.joint_density(close, 1.0, scheme="finite-difference" if method else "analytic", halvings=2)
    )


def run(settings: Settings) -> Report:
    count, resolutions = settings.replications(3, 20), settings.size((4, 8), (4, 8, 12))
    table = pd.concat(
        {rho: median_errors(rho, count, resolutions, settings.seed) for rho in (0.5, 0.9)},
        names=["rho", "terms"],
    )
    finest = table.xs(resolutions[-1], level="terms")
    best = finest.drop(columns=["bernstein", "product"]).min(axis=1, skipna=False)
    return Report(
        {f"Median relative error of the joint density over {count} pairs of bars": table},
        [
            Check(
                "uncoupled, by differences, against the solver",
                (table["product"] - table.bernstein).abs().max(skipna=False),
                at_most=5e-3,
            ),
            Check("best coupled error at rho = 0.9, far from converged", best[0.9], at_least=1e-3),
        ],
        [
            f"At {resolutions[-1]} terms the best copula has "
            + " and ".join(
                f"{ratio:.2g} times the plain error at rho = {rho}"
                for rho, ratio in (best / finest.bernstein).items()
            )
            + "."
        ],
    )
