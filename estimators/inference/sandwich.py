"""Standard errors that hold when the likelihood is not the true one."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats


def sandwich(inverse_information: pd.DataFrame, scores: Floats) -> pd.DataFrame:
    """The robust covariance H^-1 J H^-1, from ``scores`` of shape (bars, parameters).

    The scores of a misspecified model are serially correlated, so J is Newey and West's long-run covariance.
    A parameter whose variance is NaN stays so.
    """
    firm = np.isfinite(np.diag(inverse_information))
    block = np.ix_(firm, firm)
    influence = scores[:, firm] @ inverse_information.to_numpy()[block]
    span = int(4 * (len(scores) / 100) ** (2 / 9)) + 1
    # The outer products of moving sums weight each lag as Bartlett's window does.
    totals = np.cumsum(np.pad(influence, ((span, span - 1), (0, 0))), axis=0)
    sums = totals[span:] - totals[:-span]
    covariance = np.full(inverse_information.shape, np.nan)
    covariance[block] = sums.T @ sums / span
    return pd.DataFrame(covariance, inverse_information.index, inverse_information.columns)
