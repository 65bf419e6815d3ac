"""Type names shared across the package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

Params: TypeAlias = Mapping[str, Any]
"""Parameter values by name: floats, or arrays with one value for each particle."""

Seed: TypeAlias = int | np.random.Generator | None
