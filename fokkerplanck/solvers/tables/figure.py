"""The picture of a convergence table."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fokkerplanck.solvers.tables.table import ConvergenceTable


def draw(table: ConvergenceTable) -> Figure:
    panels = 2 if table.by_step else 1
    figure, axes = plt.subplots(1, panels, figsize=(5.5 * panels, 5.4), layout="constrained", squeeze=False)
    methods = dict.fromkeys(row.method for row in table.by_terms)
    colours = {method: f"C{index}" for index, method in enumerate(methods)}
    _against_terms(axes[0, 0], table, colours)
    if table.by_step:
        _against_step(axes[0, 1], table, colours)
    for panel in axes[0]:
        panel.grid(alpha=0.25)
        panel.legend(
            fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.14), frameon=False
        )
    figure.suptitle(f"Convergence of the {table.quantity}")
    return figure


def _line(panel: Axes, points: list[tuple[float, float]], style: str, colour: str, label: str) -> None:
    """Errors of exactly zero have no place on a logarithmic scale, and are left out."""
    x, y = np.array(points).T
    panel.loglog(x, np.where(y > 0, y, np.nan), style, color=colour, label=label, markersize=4)


def _against_terms(panel: Axes, table: ConvergenceTable, colours: dict[str, str]) -> None:
    for method, colour in colours.items():
        rows = [row for row in table.by_terms if row.method == method]
        _line(panel, [(row.terms, row.error) for row in rows], "o-", colour, method)
        _line(panel, [(row.terms, row.estimate) for row in rows], ":", colour, f"{method}, own estimate")
    if 0 < table.reference.error < np.inf:
        panel.axhline(float(table.reference.error), color="grey", linewidth=1, label="error of the reference")
    terms = sorted({row.terms for row in table.by_terms})
    panel.set_xticks(terms, [str(count) for count in terms])
    panel.set_xticks([], minor=True)
    panel.set(xlabel="terms per axis", ylabel=f"distance from the reference ({table.reference_source})")


def _against_step(panel: Axes, table: ConvergenceTable, colours: dict[str, str]) -> None:
    for method, scheme in dict.fromkeys((row.method, row.scheme) for row in table.by_step):
        points = [
            (row.step, row.error) for row in table.by_step if (row.method, row.scheme) == (method, scheme)
        ]
        _line(panel, points, "s--" if scheme == "mixed" else "o-", colours[method], f"{method}, {scheme}")
    panel.set(xlabel="step", ylabel=f"distance from the analytic derivative ({table.by_step[0].terms} terms)")
