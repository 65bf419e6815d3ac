"""The exact two-asset density against reference values, the product at rho = 0, and a higher degree."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array
from validation.studies._two_asset_reference import finest_logpdf, load

_LIMITS = {"typical": 2e-4, "on_wall": 2e-4, "tail": 1e-2}
# Each regime turns (n, 2) bodies, lower wicks and upper wicks, drawn at rho >= 0, into harder ones.
_REGIMES: dict[str, Callable[[Array, Array, Array], tuple[Array, Array, Array]]] = {
    "typical": lambda body, lower, upper: (body, lower, upper),
    "on a wall": lambda body, lower, upper: (body, lower * [0, 1], upper),
    "1e-4 from a corner": lambda body, lower, upper: (np.abs(body), 0 * lower + [1e-4, 5e-5], upper),
    "narrow": lambda *lengths: (lengths[0] / 6, lengths[1] / 6, lengths[2] / 6),
    "unequal": lambda body, lower, upper: (body * [0.25, 1.2], lower * [0.25, 1.2], upper * [0.25, 1.2]),
    "far tail": lambda *lengths: (3 * lengths[0], 3 * lengths[1], 3 * lengths[2]),
}


def run(settings: Settings) -> Report:
    stored, drawn = _against_reference(settings), _in_hard_regimes(settings)
    worst = stored.groupby("kind")["error"].max()
    checks = [Check(f"worst error, {kind}", worst[kind], at_most=limit) for kind, limit in _LIMITS.items()]
    checks.append(Check("worst error, drawn bars", drawn["error"].max(skipna=False), at_most=1e-4))
    both = pd.concat([stored, drawn])
    checks += [
        Check(
            "share of errors above 3 estimates",
            (~(both["error"] <= 3 * both["estimate"])).mean(),
            at_most=0.05,
        ),
        Check("worst estimate", both["estimate"].max(skipna=False), at_most=1e-4),
    ]
    return Report(
        tables={
            "Reference rows": _summary(stored, ["kind"]),
            "Drawn bars": _summary(drawn, ["regime", "rho"]),
        },
        checks=checks,
        notes=[
            "Errors are in the log density, at the default tolerance. Those of the reference rows include "
            "the reference's own. Drawn bars have unit sigmas, and are compared at rho = 0 with the product "
            "of the one-asset densities, and elsewhere with the same method at degree 12."
        ],
    )


def _against_reference(settings: Settings) -> pd.DataFrame:
    reference = load(slice(None, None, settings.size(7, 1)))
    value, estimate = fp.ochl2_logpdf(**reference.arguments, method="exact", return_error=True)
    error = np.nan_to_num(np.abs(value - reference.log_density), nan=np.inf)
    return pd.DataFrame({"kind": reference.kind, "value": value, "error": error, "estimate": estimate})


def _in_hard_regimes(settings: Settings) -> pd.DataFrame:
    random, frames = np.random.default_rng(settings.seed), []
    for name, harden in _REGIMES.items():
        for rho in settings.size((0.0,), (0.0, 0.7, 0.99)):
            close, low, high = fp.sample_ochl2(1.0, rho, size=settings.replications(1, 2), seed=random)
            close, lower, upper = harden(close, close.clip(max=0) - low, high - close.clip(0))
            bars = (close, close.clip(max=0) - lower, close.clip(0) + upper)
            value, estimate = fp.ochl2_logpdf(*bars, 1.0, rho, method="exact", return_error=True)
            truth = [finest_logpdf(*bar, rho) for bar in zip(*bars, strict=True)]
            columns = {"value": value, "error": np.abs(value - truth), "estimate": estimate}
            frames.append(pd.DataFrame({"regime": name, "rho": rho} | columns))
    return pd.concat(frames)


def _summary(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows.groupby(keys, sort=False).agg(
        bars=("error", "size"),
        lowest_value=("value", "min"),
        median_error=("error", "median"),
        worst_error=("error", "max"),
        median_estimate=("estimate", "median"),
    )
