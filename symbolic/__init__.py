"""Formulas in sympy, truncation bounds, and the densities of bars to any number of digits.

`WallDerivative` gives the series behind the Brownian densities, and `symbolic.precise` evaluates those
densities in mpmath. `to_callable` turns a sympy expression into a coefficient for the solvers.
"""

import lazy_loader

# The names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
