"""Fit and forecast volatility from open, high, low and close (OHLC) prices.

`read_bars` reads a file. A model such as `StochasticVolatility`, `auto_model`, `BivariateVolatility` or
`Diffusion` takes the bars, and its ``fit`` returns estimates, paths and forecasts. `backtest` and `compare`
judge models, and `classical_volatility` needs none.

Examples assume ``import numpy as np, pandas as pd, estimators as est``.
"""

import lazy_loader

# The names are listed in __init__.pyi and imported on first use, so that `ochl --help` is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
