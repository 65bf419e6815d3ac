"""Byun, Hyun and Sung, Tables 1 to 4: parameter and volatility errors with and without the extremes."""

import math
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._byun import ESTIMATORS, PARAMETERS
from validation.studies._byun_paths import ALPHA, TAUS, Cell, one_path
from validation.studies._sampling_errors import chance_limit, distances, root_mean_square, with_error

_PUBLISHED = Path(__file__).parents[1] / "data"
_THEIR_PATHS = 500
_CELL = ["days", "phi", "rho"]
_RATIOS = ("SV/RR", "SV/RHL", "RR/RHL", "RR(-rho)/RR", "RHL(-rho)/RHL")
_TELLING_CELL, _TELLING_NAMES = (500, 0.9, -0.6), ("SV", "RHL", "RHL(-rho)")
_DESIGNS = {"equation (2)": "next-day", "equation (3)": "same-day"}
# In Table 1 these rows repeat others: the first that of phi = 0.95 and rho = -0.4, and the rest those of RR.
_MISPRINTS = [(500, 0.98, rho, "RR(-rho)") for rho in (-0.2, -0.4, -0.6)]
_NOTES = [
    "The paper has 500 paths a cell, and at 1,000 days no estimators without leverage. 'error' is our Monte "
    "Carlo error. 'distance' is the gap beyond the paper's rounding, in our error and the paper's together. "
    "The pooled rows leave out the cells that the paper lacks, and three rows of Table 1 that repeat others.",
    "The paper does not say how the volatility moves within its 1,000 sub-periods. Here it follows the "
    "continuous model (1), and a day's true volatility is its last value. That was chosen because it "
    "matches: the full size shows the other two readings.",
]

Paths = list[pd.DataFrame]


def published(name: str, level: str, cell: Cell) -> pd.DataFrame:
    return pd.read_csv(_PUBLISHED / f"byun_{name}.csv", index_col=[*_CELL, level]).sort_index().loc[cell]


def estimates(cell: Cell, paths: Paths) -> pd.DataFrame:
    _, phi, rho = cell
    truths = dict(zip(PARAMETERS, (ALPHA * (1 - phi), phi, TAUS[phi], rho), strict=True))
    paper, rows = published("estimates", "estimator", cell).reindex(paths[0].index), {}
    for name, (parameter, truth) in product(paper.index, truths.items()):
        if parameter != "rho" or not name.endswith("(-rho)"):
            mean, rmse = paper.loc[name, [f"mean_{parameter}", f"rmse_{parameter}"]]
            ours = np.array([path.loc[name, parameter] for path in paths])
            row = (
                {"true": truth} | _beside(mean, ours, rmse**2 - (mean - truth) ** 2) | {"paper's rmse": rmse}
            )
            row["our rmse"], row["its error"] = with_error(root_mean_square, ours - truth)
            rows[name, parameter] = row
    return pd.DataFrame(rows).T.rename_axis(["estimator", "parameter"])


def ratios(cell: Cell, paths: Paths) -> pd.DataFrame:
    paper, rows = published("ratios", "ratio", cell).reindex(_RATIOS), {}
    for label, (mean, lower, upper) in zip(_RATIOS, paper.to_numpy(), strict=True):
        above, below = label.split("/")
        if {above, below} <= set(paths[0].index):
            ours = np.array([path["sigma"][above] / path["sigma"][below] for path in paths])
            rows[label] = _beside(mean, ours, ((upper - lower) / 3.29) ** 2)
    return pd.DataFrame(rows).T.rename_axis("ratio")


def _beside(mean: float, ours: np.ndarray, variance: float) -> dict[str, float]:
    """The sd over paths is the larger of ours and the paper's, as few paths measure it badly."""
    spread = math.sqrt(np.fmax(variance, ours.var(ddof=1)))
    return {"paper": mean, "ours": ours.mean(), "error": spread / math.sqrt(len(ours)), "sd": spread}


def pooled(table: pd.DataFrame) -> pd.DataFrame:
    """Means over the cells, whose paths are independent."""
    groups = table.groupby(level=table.index.names[len(_CELL) :], sort=False)
    means, errors = groups.mean().assign(cells=groups.size()), list(table.filter(like="error"))
    means[errors] = groups[errors].agg(lambda column: np.linalg.norm(column) / len(column))
    return means


def designs(moving: Paths, settings: Settings) -> pd.DataFrame:
    """One cell again, with the volatility constant within each day."""
    samples, sides = {"equation (1)": moving}, {}
    for number, (label, timing) in enumerate(_DESIGNS.items(), 50):
        experiment, seed = (
            partial(one_path, _TELLING_CELL, timing, _TELLING_NAMES),
            100 * settings.seed + number,
        )
        samples[label] = est.replicate(experiment, len(moving), seed=seed, workers=settings.workers)
    for label, paths in samples.items():
        named = [path.loc[list(_TELLING_NAMES)] for path in paths]
        means = estimates(_TELLING_CELL, named)
        sides[label] = pd.concat([means.set_axis(means.index.map(" ".join)), ratios(_TELLING_CELL, named)])
    ours = {label: side[["ours", "error"]] for label, side in sides.items()}
    return pd.concat({"": sides["equation (1)"][["paper"]]} | ours, axis=1)


def compare(label: str, table: pd.DataFrame, count: int, rounding: float) -> Report:
    """The cells and their pooled means, with their distances from the paper."""
    sds = table.pop("sd")
    kept = table["paper"].notna() & np.array([key[:4] not in _MISPRINTS for key in table.index])
    in_sds, summary = ((table["ours"] - table["paper"]).abs() / sds)[kept], pooled(table[kept])
    for frame in (table, summary):
        column = list(frame).index("error") + 1
        frame.insert(column, "distance", distances(frame, count / _THEIR_PATHS, rounding))
    typical, largest = in_sds.mean(skipna=False), summary["distance"].abs().max(skipna=False)
    checks = [
        # Half an sd allows for what the paper leaves unsaid; the rest is the Monte Carlo error.
        Check(f"{label}: mean gap in a cell, in sds over paths", typical, at_most=0.5 + 1 / math.sqrt(count)),
        Check(f"{label}: largest distance of a pooled mean", largest, at_most=chance_limit(len(summary))),
    ]
    tables = {f"{label}, {count} paths a cell": table}
    if summary["cells"].max() > 1:
        tables[f"{label}, pooled over the cells"] = summary
    return Report({title: frame.round(4) for title, frame in tables.items()}, checks)


def run(settings: Settings) -> Report:
    cells = settings.size([_TELLING_CELL], list(product((500, 1000), TAUS, (-0.2, -0.4, -0.6))))
    names, count, paths = settings.size(_TELLING_NAMES, tuple(ESTIMATORS)), settings.replications(4, 20), {}
    for number, cell in enumerate(cells):
        experiment, seed = partial(one_path, cell, None, names), 100 * settings.seed + number
        paths[cell] = est.replicate(experiment, count, seed=seed, workers=settings.workers)
    means, quotients = (
        pd.concat({cell: summarise(cell, paths[cell]) for cell in cells}, names=_CELL)
        for summarise in (estimates, ratios)
    )
    first = compare("Tables 1 and 2, posterior means", means, count, rounding=0.0005)
    second = compare("Tables 3 and 4, ratios of volatility errors", quotients, count, rounding=0.005)
    tables = first.tables | second.tables
    if settings.full:
        title = "500 days, phi = 0.9 and rho = -0.6, by how the paths are drawn"
        tables[title] = designs(paths[_TELLING_CELL], settings).round(4)
    return Report(tables, first.checks + second.checks, _NOTES)
