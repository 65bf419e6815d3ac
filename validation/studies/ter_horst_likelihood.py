"""ter Horst et al., Figure 1: one week's likelihood from its close alone, and with its high and low."""

import math

import numpy as np
import pandas as pd
from scipy import stats

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._ter_horst import WEEKLY, weekly_bars

FILES = WEEKLY


def run(settings: Settings) -> Report:
    from matplotlib.figure import Figure

    week = weekly_bars(settings.data).moves[0]
    mus, sigmas = week.close + np.linspace(-0.05, 0.05, 201), np.linspace(0.0005, 0.05, 199)
    surfaces = {
        "close alone": stats.norm.logpdf(week.close, mus, sigmas[:, None]),
        "close, high and low": fp.ochl_logpdf(week.close, week.low, week.high, sigmas[:, None], mus),
    }
    figure, rows = Figure(figsize=(9, 4), layout="constrained"), {}
    for ax, (label, surface) in zip(figure.subplots(1, 2, sharey=True), surfaces.items(), strict=True):
        shown = ax.contourf(
            100 * mus, 100 * sigmas, surface - surface.max(), np.arange(-6, 0.1, 0.5), cmap="Blues"
        )
        ax.set(title=label.capitalize(), xlabel="Drift, % per week", ylabel="Sigma, % per week")
        ax.label_outer()
        profile = surface.max(axis=1)
        rows[label] = {
            "best sigma": sigmas[profile.argmax()],
            "gain from halving the least sigma": profile[0] - profile[2],
        }
    figure.colorbar(shown, ax=figure.axes, label="Log-likelihood, from its greatest on the grid")
    figure.savefig(path := settings.output / "ter_horst_likelihood.png", dpi=120)
    table = pd.DataFrame(rows).T
    gain, best = table.iloc[0, 1] / math.log(2), table.iloc[1, 0] / (week.high - week.low)
    return Report(
        {"The week of 21 April 1997, on a grid of sigma from 0.0005 to 0.05": table},
        [
            Check("close alone: the likelihood grows as 1 / sigma, to the power", gain, 0.999, 1.001),
            Check("with the extremes: the best sigma is inside, as a share of the range", best, 0.3, 1.0),
        ],
        [f"The paper gives no numbers, only that the first is unbounded and the second is not. See {path}."],
    )
