"""A computed value together with its error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fokkerplanck.solvers.arrays import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """A computed value with an estimate of its error. ``float`` and ``numpy.asarray`` give the value.

    Parameters
    ----------
    value : ndarray
        The result.
    error : ndarray
        Its absolute error, in the same shape and units. An unknown error is ``inf``.

    Examples
    --------
    >>> survival = fp.solve(fp.Problem((-1, 1), start=0)).survival(1.0)
    >>> round(float(survival), 6), bool(survival.error < 1e-8)
    (0.370777, True)
    """

    value: Array
    error: Array

    def log(self) -> Estimate:
        """The natural logarithm, with its own absolute error.

        Returns
        -------
        Estimate
            The value is NaN where this one is negative, and the error is ``inf`` where the sign is in doubt.
        """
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
