"""Dinolov's Tables 2.1 to 2.3, the sine series and its wall derivatives, as printed and corrected."""

import math

import numpy as np
import pandas as pd

import fokkerplanck as fp
from fokkerplanck.solvers import Scheme
from validation.report import Check, Difference, Report, Settings

TERMS = (4, 8, 16, 32, 64)

# High, low, close, and the log-likelihood printed in all three tables from N = 8 on.
BARS = np.array(
    [
        (1.8562, -0.258, 1.5907, 1.0229),
        (2.2548, -0.193, 1.7251, 0.0841),
        (3.336, -0.0274, 3.0904, 0.7294),
        (2.4832, -0.0806, 2.2762, 1.5858),
        (1.577, -0.1144, 1.3633, 1.4807),
        (1.2175, -0.3971, 0.7699, 0.1685),
        (2.1135, 0, 2.0993, 2.4332),
        (0.3217, -0.9688, -0.902, -1.6368),
        (1.0172, -0.3775, -0.2605, -1.4587),
        (0.9197, -0.8386, 0.397, -1.5776),
    ]
)
HIGH, LOW, CLOSE, PRINTED = BARS.T

# Scheme, halvings of the step, and the one entry that differs at N = 4: that of the third bar.
TABLES: dict[str, tuple[Scheme, int, float]] = {
    "2.1": ("finite-difference", 4, 0.7138),
    "2.2": ("finite-difference", 8, 0.7137),
    "2.3": ("analytic", 0, 0.7137),
}

# The two factors part most on the bar with the largest close.
LARGEST_GAP = (math.sqrt(2) - 1) * CLOSE.max() + 0.5
WRONG_FACTOR = Difference(
    "The paper's drift factor is exp(sqrt(2 mu) y / sigma), and the right one is "
    "exp(mu y / sigma^2 - mu^2 t / (2 sigma^2)).",
    LARGEST_GAP - 1e-3,
    LARGEST_GAP + 1e-3,
)


def log_likelihoods(drift: float, terms: int, scheme: Scheme, halvings: int) -> np.ndarray:
    values = []
    for high, low, close, _ in BARS:
        solution = fp.solve(
            fp.Problem((low, high), start=0, drift=drift), "sine", terms=terms, tolerance=math.inf
        )
        values.append(solution.joint_density(close, 1.0, scheme=scheme, halvings=halvings).log().value)
    return np.array(values)


def run(settings: Settings) -> Report:
    report, exact = Report(), fp.ochl_logpdf(CLOSE, LOW, HIGH, 1.0, mu=1.0)
    bars = pd.MultiIndex.from_arrays([HIGH, LOW, CLOSE], names=["high", "low", "close"])
    for number, (scheme, halvings, third_at_four) in TABLES.items():
        paper = pd.DataFrame(dict.fromkeys(TERMS, PRINTED), index=bars)
        paper.iloc[2, 0] = third_at_four
        printed, corrected = (
            pd.DataFrame({n: log_likelihoods(drift, n, scheme, halvings) + extra for n in TERMS}, index=bars)
            for drift, extra in ((0.0, math.sqrt(2) * CLOSE), (1.0, 0.0))
        )
        title = (
            f"Table {number}: {scheme}" + (f", k = {halvings}" if halvings else "") + ", by number of terms"
        )
        columns = {
            "paper": paper[[4, 64]],
            "ours, the paper's drift factor": printed,
            "ours, corrected": corrected,
        }
        report.tables[title] = pd.concat(columns, axis=1).round(4)
        report.checks += [
            Check(
                f"Table {number}: distance from the print",
                np.abs(printed - paper).to_numpy().max(),
                at_most=1e-3,
            ),
            Check(
                f"Table {number}: corrected, N = 64, from ochl_logpdf",
                np.abs(corrected[64].to_numpy() - exact).max(),
                at_most=1e-12 if scheme == "analytic" else 1e-4,
            ),
        ]
    gap = np.abs(exact - PRINTED).max()
    report.checks.append(Check("largest gap from ochl_logpdf to the print", gap, 0, 1e-3, WRONG_FACTOR))
    report.notes.append(
        "Here mu = sigma = t = 1. The bars are printed to four decimals, which accounts for the distances "
        "that remain with the paper's drift factor."
    )
    return report
