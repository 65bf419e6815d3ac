"""Diffusions on bounded domains, and the densities of their extremes.

`solve` takes a `Problem` on an interval or a rectangle, and gives densities, survival and first-passage times
with their errors. `ochl_logpdf` is the log density of the close, high and low of a Brownian bar given its
open, `ochl2_logpdf` that of two correlated bars, and `diffusion_ochl_logpdf` that of a bar of any diffusion.
Their ``censored_`` forms allow for prices that are seen only at discrete trades.

Examples assume ``import numpy as np, pandas as pd, fokkerplanck as fp``.
"""

import lazy_loader

# The names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
