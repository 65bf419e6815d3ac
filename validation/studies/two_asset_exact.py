"""The exact two-asset density against the stored values of a separate implementation."""

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._two_asset_reference import load


def run(settings: Settings) -> Report:
    reference = load(slice(None, None, settings.size(7, 1)))
    value, estimate = fp.ochl2_logpdf(**reference.arguments, method="exact", return_error=True)
    gap = np.nan_to_num(np.abs(value - reference.log_density), nan=np.inf)
    rows = pd.DataFrame({"gap": gap, "estimate": estimate, "stored": reference.error})
    summary = rows.groupby(reference.kind, sort=False).agg(
        bars=("gap", "size"),
        median_difference=("gap", "median"),
        worst_difference=("gap", "max"),
        median_estimate=("estimate", "median"),
        worst_stored_error=("stored", "max"),
    )
    return Report(
        tables={"Stored values": summary},
        checks=[
            Check("worst difference", gap.max(), at_most=1e-4),
            Check("worst difference over both errors", (gap / (estimate + reference.error)).max(), at_most=1),
            Check("worst estimate", estimate.max(), at_most=1e-4),
        ],
        notes=["Differences are in the log density, at the default tolerance."],
    )
