"""A computed value together with its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fokkerplanck.solvers.arrays import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """``value`` and an estimate of its absolute ``error``, of one shape. An unknown error is ``inf``."""

    value: Array
    error: Array

    def log(self) -> "Estimate":
        """The logarithm and its error: NaN for a negative value, error ``inf`` if the sign is in doubt."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = np.log(self.value)
            error = np.where(self.error < self.value, -np.log1p(-self.error / self.value), np.inf)
        return Estimate(value, np.where((self.error == 0) & (self.value == 0), 0.0, error)[()])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        error = np.array2string(np.asarray(self.error), formatter={"float_kind": "{:.1e}".format})
        return f"Estimate(value={np.array2string(np.asarray(self.value), precision=10)}, error={error})"
