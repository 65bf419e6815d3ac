"""The pattern of Dinolov's Tables 3.1 to 3.8, the two-asset sine series, beside converged values."""

import math

import numpy as np
import pandas as pd

import fokkerplanck as fp
from fokkerplanck.solvers import Scheme
from validation.report import Check, Report, Settings

_TERMS = (4, 8, 16)
# Correlation, scheme, halvings of the step, and the printed log-likelihoods of five bars at 8 and 16 terms.
PAPER: dict[str, tuple[float, Scheme, int, list[float], list[float]]] = {
    "3.1": (
        0.5,
        "finite-difference",
        8,
        [-3.4383, -2.121, -1.7274, -5.0203, -0.6242],
        [-3.871, -2.0546, -1.5652, -5.4614, -0.6136],
    ),
    "3.2": (
        0.5,
        "mixed",
        8,
        [-3.4375, -2.1215, -1.7269, -5.0203, -0.6241],
        [-3.8738, -2.0548, -1.5639, -5.4664, -0.6134],
    ),
    "3.3": (
        0.3,
        "finite-difference",
        8,
        [-1.7292, -0.8457, -np.inf, -1.3519, -1.7156],
        [-1.8217, -0.8811, -np.inf, -1.2759, -1.675],
    ),
    "3.4": (
        0.3,
        "mixed",
        8,
        [-1.7475, -0.8642, -2.3046, -1.352, -1.7149],
        [-1.7601, -0.8486, -2.2768, -1.2759, -1.7272],
    ),
    "3.5": (
        0.0,
        "finite-difference",
        8,
        [-2.1731, -2.2388, -1.6973, -0.7659, -4.5942],
        [-2.1731, -2.2388, -1.6973, -0.7659, -4.5942],
    ),
    "3.6": (
        0.0,
        "mixed",
        8,
        [-2.1731, -2.2926, -1.6972, -0.7693, -4.3054],
        [-2.1731, -2.2926, -1.6972, -0.7693, -4.3054],
    ),
    "3.7": (
        0.3,
        "finite-difference",
        6,
        [-1.7475, -0.8642, -2.3077, -1.352, -1.7149],
        [-1.7601, -0.8486, -2.2476, -1.2759, -1.7271],
    ),
    "3.8": (
        0.3,
        "mixed",
        6,
        [-1.7475, -0.8642, -2.3046, -1.352, -1.7149],
        [-1.7601, -0.8486, -2.2768, -1.2759, -1.7272],
    ),
}


class Bars:
    """Simulated pairs of bars at one correlation, with their converged and their analytic sine values."""

    def __init__(self, rho: float, count: int, terms: tuple[int, ...], seed: int) -> None:
        self.close, low, high = fp.sample_ochl2([1.0, 1.0], rho, size=count, seed=seed)
        if rho:
            self.converged = fp.ochl2_logpdf(self.close, low, high, 1.0, rho, method="exact", tolerance=1e-3)
        else:
            self.converged = fp.ochl_logpdf(self.close, low, high, 1.0).sum(axis=1)
        domains = np.stack([low, high], axis=-1)
        self.problems = [fp.Problem(walls, start=(0, 0), diffusion=[[1, rho], [rho, 1]]) for walls in domains]
        self.analytic, self.estimates = self.table("analytic", 0, terms)

    def table(
        self, scheme: Scheme, halvings: int, terms: tuple[int, ...]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Log-likelihoods and their estimated errors, by bar and by number of terms."""
        cells = np.empty((2, len(self.problems), len(terms)))
        for row, column in np.ndindex(cells.shape[1:]):
            solution = fp.solve(self.problems[row], "sine", terms=terms[column], tolerance=math.inf)
            log = solution.joint_density(self.close[row], 1.0, scheme=scheme, halvings=halvings).log()
            cells[:, row, column] = log.value, log.error
        return pd.DataFrame(cells[0], columns=terms), pd.DataFrame(cells[1], columns=terms)


def median_distance(first: object, second: object) -> float:
    """A negative density, which has no logarithm, counts as infinitely far."""
    with np.errstate(invalid="ignore"):
        distance = np.abs(np.asarray(first) - np.asarray(second))
    return float(np.median(np.where(np.isnan(distance), np.inf, distance)))


def run(settings: Settings) -> Report:
    count, terms = settings.replications(3, 5), settings.size(_TERMS, (*_TERMS, 32))
    bars = {rho: Bars(rho, count, terms, settings.seed) for rho in (0.0, 0.3, 0.5)}
    report, pattern = Report(), {}
    for rho, sample in bars.items():
        table = sample.analytic.assign(
            converged=sample.converged, estimated_error=sample.estimates[terms[-1]]
        )
        report.tables[f"Analytic fourth derivative at rho = {rho}, by number of terms"] = table
    for number, (rho, scheme, halvings, at_8, at_16) in PAPER.items():
        table = bars[rho].table(scheme, halvings, _TERMS)[0]
        title = f"Table {number}: rho = {rho}, {scheme}, k = {halvings}"
        report.tables[title] = table.assign(converged=bars[rho].converged)
        pattern[title] = {
            "paper, 8 to 16 terms": median_distance(at_8, at_16),
            "ours, 8 to 16 terms": median_distance(table[8], table[16]),
            "from analytic": median_distance(table[16], bars[rho].analytic[16]),
            "from converged": median_distance(table[16], bars[rho].converged),
        }
    summary = report.tables["Median distances in the log-likelihood; the last two at 16 terms"] = (
        pd.DataFrame(pattern).T
    )
    report.checks = checks(bars, summary["from analytic"].to_numpy())
    report.notes.append(
        "The paper does not list its bars, so ours are new draws and only the pattern compares. NaN is a "
        "negative density, which the paper prints as -Inf. Rounding decides the four-fold differences at "
        "k = 8, so those vary between machines. The paper goes on to 64 terms, which take minutes a value. "
        "The full size has 32 for the analytic derivative."
    )
    return report


def checks(bars: dict[float, Bars], step_errors: np.ndarray) -> list[Check]:
    truncation = {rho: median_distance(sample.analytic[16], sample.converged) for rho, sample in bars.items()}
    ratios = [(b.analytic[16] - b.converged).abs() / b.estimates[16] for rho, b in bars.items() if rho]
    return [
        Check("rho = 0: error at 16 terms", truncation[0.0], at_most=1e-8),
        Check("rho = 0.5: error at 16 terms, not converged", truncation[0.5], at_least=2e-3, at_most=0.5),
        Check("largest true error over estimated error", pd.concat(ratios).max(), at_most=1),
        Check("rho = 0.3, mixed, k = 8: error of the step", step_errors[3], at_most=1e-4),
        Check(
            "four differences at k = 8 against k = 6: ratio of errors",
            step_errors[2] / step_errors[6],
            at_least=10,
        ),
    ]
