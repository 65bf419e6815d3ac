"""The returns on which other samplers were run."""

import numpy as np
import pandas as pd

import estimators as est


def demeaned_returns() -> pd.Series:
    """The S&P 500's daily close-to-close log returns, less their mean."""
    returns = np.log(est.example_bars("sp500").to_frame()["close"]).diff().dropna()
    return returns - returns.mean()


def closes_model(leverage: bool) -> est.StochasticVolatility:
    frame = pd.DataFrame({"open": 100.0, "close": 100 * np.exp(demeaned_returns())})
    return est.StochasticVolatility(frame, "close", factors=1, leverage=leverage, discrete=False)
