"""The fast two-asset density against stored reference values, and against the exact method on fresh bars."""

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array
from validation.studies._two_asset_reference import load

_KINDS = ("typical", "on_wall", "tail")
_THROWN = "on_wall, v < -10"
_UNLIKELY = -10  # at high |rho|, losing a wick can throw a bar this far into the tail
_DEEPEST = -80  # fresh tail bars below this are slow to solve, and are drawn again


def run(settings: Settings) -> Report:
    random = np.random.default_rng(settings.seed)
    stored, fresh = (
        _stored(),
        pd.DataFrame(_fresh(kind, random) for kind in _KINDS * settings.replications(6, 120)),
    )
    rows = pd.concat({"stored": stored, "fresh": fresh}, names=["source", "row"])
    rows["share"] = rows["error"] / (0.1 + 0.03 * rows["value"].abs())
    table = rows.groupby(["source", "kind"], sort=False).agg(
        rows=("error", "size"), median=("error", "median"), worst=("error", "max"), share=("share", "max")
    )
    usual = rows.loc[rows["kind"].isin(_KINDS[:2]), "error"]
    return Report(
        tables={"Errors in the log density": table},
        checks=[
            Check("median error, typical and on a wall", usual.median(skipna=False), at_most=0.005),
            Check("worst error, typical and on a wall", usual.max(skipna=False), at_most=0.05),
            Check("worst error over 0.1 + 0.03 |v|", rows["share"].max(skipna=False), at_most=1),
        ],
        notes=[
            "share is the worst error over 0.1 + 0.03 |v|, with v the log density in units of the sigmas. "
            "Fresh bars are drawn at rho = cos(a), with a uniform and |rho| <= 0.99. on_wall ones lose their "
            "shortest wick. tail ones are scored at another such rho, with sigmas off by factors of up to 3. "
            "on_wall bars that this throws below v = -10 are listed apart, and held to the bound for tails."
        ],
    )


def _stored() -> pd.DataFrame:
    reference = load()
    errors = np.abs(fp.ochl2_logpdf(**reference.arguments) - reference.log_density)
    values = reference.log_density + 3 * np.log(reference.arguments["sigma"]).sum(axis=1)
    return pd.DataFrame({"kind": reference.kind, "value": values, "error": errors})


def _fresh(kind: str, random: np.random.Generator) -> dict[str, object]:
    while True:
        rho, other = np.cos(random.uniform(np.arccos(0.99), np.arccos(-0.99), 2))
        close, low, high = fp.sample_ochl2(1.0, rho, seed=random)
        if kind == "on_wall":
            low, high = _without_shortest_wick(close, low, high)
        if kind == "tail":
            rho, scale = other, 3 ** random.uniform(-1, 1, 2)
            close, low, high = close * scale, low * scale, high * scale
        if (fast := fp.ochl2_logpdf(close, low, high, 1.0, rho)) > _DEEPEST:
            tolerance = 1e-2 if kind == "tail" else 3e-4
            exact = fp.ochl2_logpdf(close, low, high, 1.0, rho, method="exact", tolerance=tolerance)
            kind = _THROWN if kind == "on_wall" and exact < _UNLIKELY else kind
            return {"kind": kind, "value": float(exact), "error": float(abs(fast - exact))}


def _without_shortest_wick(close: Array, low: Array, high: Array) -> tuple[Array, Array]:
    walls, body = np.array([low, high]), np.array([close.clip(max=0), close.clip(0)])
    wicks = np.abs(walls - body)
    low, high = np.where(wicks == wicks.min(), body, walls)
    return low, high
