"""What every fit has: named estimates, their uncertainty, a verdict on convergence, and a summary."""

from __future__ import annotations

import html
import math
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from estimators.specifications.model import Model
from estimators.storage import save

FittedModel = TypeVar("FittedModel", bound=Model)
_WIDTH = 100  # of a summary, in characters
_METHOD_NAMES = {
    "mle": "maximum likelihood",
    "qmle": "Kalman quasi-maximum likelihood",
    "liu-west": "Liu-West particle filter",
    "particle": "particle filter at fixed parameters",
    "mcmc": "Markov chain Monte Carlo",
}
_BAYESIAN = ("liu-west", "mcmc")


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Generic[FittedModel]):
    """A fitted model. Its fields hold plain data (numbers, text, arrays, tables), so that it can be saved."""

    _UNITS: ClassVar[str] = "log units"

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
        return _summarise(self, self._facts())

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


def _summarise(fit: Fit[FittedModel], facts: dict[str, str]) -> Summary:
    record = fit.model._data_record()
    data = f"{record['bars']:,} bars" + (f" of {record['symbol']}" if record.get("symbol") else "")
    if "ticks" in record:
        data = f"{record['ticks']:,} ticks, sampled into {data}"
    if record.get("first"):
        data += f", {record['first']} to {record['last']}"
    head = {
        "Data": data,
        "Method": _METHOD_NAMES.get(fit.method, fit.method),
        "Log-likelihood": f"{fit.loglik:,.2f}" if math.isfinite(fit.loglik) else "not available",
        "Converged": "yes" if fit.converged else "NO: " + "; ".join(fit.problems),
    }
    column = max(map(len, head | facts)) + 2
    notes = [_wrapped("- ", note) for note in (*fit.model.notes, *fit.remarks)]
    sections = (
        [textwrap.fill(fit.model.describe(), _WIDTH + 20, subsequent_indent="  ")],
        [_wrapped(label.ljust(column), text) for label, text in head.items()],
        _parameter_table(fit),
        [_wrapped(label.ljust(column), text) for label, text in facts.items()],
        ["Notes", *notes] if notes else [],
    )
    return Summary("\n\n".join("\n".join(lines) for lines in sections if lines))


def _parameter_table(fit: Fit[FittedModel]) -> list[str]:
    estimate, error = ("mean", "sd") if fit.method in _BAYESIAN else ("estimate", "std error")
    meanings = {parameter.name: parameter.meaning for parameter in fit.model.parameters}
    width = max(len("parameter"), *map(len, fit.params.index))
    lines = [f"{'parameter':{width}} {estimate:>11} {error:>11}   per bar, in {fit._UNITS}"]
    for name, value in fit.params.items():
        spread = fit.standard_errors[name]
        shown = "fixed" if name in fit.model.fixed else f"{spread:#.2g}" if math.isfinite(spread) else "-"
        lines.append(f"{name:{width}} {value:>#11.4g} {shown:>11}   {meanings.get(name, '')}".rstrip())
    return lines


def _wrapped(label: str, text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def volatility_text(sigma: float, bars_per_year: float | None) -> str:
    """A volatility per bar, and annualised where the dates allow it."""
    yearly = f", {100 * sigma * math.sqrt(bars_per_year):.1f}% annualised" if bars_per_year else ""
    return f"{100 * sigma:#.3g}% per bar{yearly}"
