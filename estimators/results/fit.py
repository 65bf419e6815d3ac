"""What every fit has: named estimates, their uncertainty, and a verdict on convergence."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from estimators.models.model import Model
from estimators.results.summary import Summary, summarise

FittedModel = TypeVar("FittedModel", bound=Model)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Generic[FittedModel]):
    """A fitted model. Its fields hold plain data (numbers, text, arrays, tables), so that it can be saved."""

    model: FittedModel
    method: str
    params: pd.Series
    """Estimates, or posterior means, and the fixed values. Per bar and in log units."""
    covariance: pd.DataFrame
    """Of the estimates, or of the posterior, over the free parameters."""
    loglik: float
    problems: tuple[str, ...] = ()
    """Why the fit has not converged."""
    remarks: tuple[str, ...] = ()
    """What else to know about the estimates."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """The method's own measures of its health."""

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def standard_errors(self) -> pd.Series:
        """Standard errors, or posterior sds; NaN for a parameter that is fixed or at a limit."""
        errors = pd.Series(np.sqrt(np.diag(self.covariance)), self.covariance.index, dtype=float)
        return errors.reindex(self.params.index)

    def summary(self) -> Summary:
        """The fit as readable text, with units."""
        return summarise(self, self._facts())

    def to_dict(self) -> dict[str, Any]:
        """The headline figures as plain values that strict JSON can hold; None stands for NaN."""
        scalars = {name: value for name, value in self.diagnostics.items() if np.isscalar(value)}
        return {
            "model": self.model.describe(),
            "method": self.method,
            **self.model._data_record(),
            "params": _plain(self.params.to_dict()),
            "standard_errors": _plain(self.standard_errors.to_dict()),
            **_plain({"loglik": self.loglik, "converged": self.converged}),
            "problems": list(self.problems),
            "notes": [*self.model.notes, *self.remarks],
            "diagnostics": _plain(scalars),
        }

    def to_frame(self) -> pd.DataFrame:
        """The table that ``ochl fit --output`` writes: the path, or the estimates if there is none."""
        table = pd.DataFrame({"estimate": self.params, "standard_error": self.standard_errors})
        return table.rename_axis("parameter")

    def save(self, path: str | Path) -> None:
        """Write the fit, with its bars, to one file that `estimators.load` reads."""
        from estimators.storage import save

        save(self, path)

    def _params_for(self, model: Model) -> dict[str, float]:
        """A full set of these parameters for ``model``, which may lack some, as one of closes lacks delta."""
        return model.complete(self.params.filter([parameter.name for parameter in model.parameters]))

    def _facts(self) -> dict[str, str]:
        """Labelled lines to show under the parameters."""
        return {}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    items = {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
    return {name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in items.items()}
