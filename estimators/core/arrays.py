"""Type names shared across the package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

Values: TypeAlias = Floats | float
"""A number, or an array of them that broadcasts against the other arguments."""

Params: TypeAlias = Mapping[str, Any]
"""Parameter values by name: floats, or arrays with one value for each particle."""

Seed: TypeAlias = int | np.random.Generator | None
