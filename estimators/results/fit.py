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

from estimators.results.docstrings import with_inherited_attributes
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
    """A fitted model, and the base class of every result of a model's ``fit``. Print it for a summary.

    Attributes
    ----------
    model : model
        The model that was fitted, with its data. Its ``notes`` count the repairs to the data.
    method : str
        The method that fitted it, such as ``"mle"``.
    params : pandas.Series
        The estimates or posterior means, and the fixed values, by name. They are per bar and in log units.
    covariance : pandas.DataFrame
        The covariance of the estimates, or of the posterior, over the free parameters.
    loglik : float
        The log density of all the bars at ``params``.
    problems : tuple of str
        Why the fit has not converged. It is empty if it has.
    remarks : tuple of str
        What else to know about the estimates, such as that one lies on a limit.
    diagnostics : dict
        The method's own measures of its health.

    Examples
    --------
    >>> fit = est.ConstantVolatility(est.example_bars("nasdaq")["2017":"2017"]).fit()
    >>> print(f"{fit.params['sigma']:.4f} +- {fit.standard_errors['sigma']:.4f}", fit.converged)
    0.0045 +- 0.0001 True
    """

    _UNITS: ClassVar[str] = "log units"

    model: FittedModel
    method: str
    params: pd.Series
    covariance: pd.DataFrame
    loglik: float
    problems: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = with_inherited_attributes(cls)

    @property
    def converged(self) -> bool:
        """Whether the fit has no ``problems``. If it has, do not trust it."""
        return not self.problems

    @property
    def standard_errors(self) -> pd.Series:
        """A Series of standard errors, or of posterior standard deviations, in the order of ``params``.

        It is NaN for a parameter that is fixed, lies on a limit or is not determined by the data.
        """
        errors = pd.Series(np.sqrt(np.diag(self.covariance)), self.covariance.index, dtype=float)
        return errors.reindex(self.params.index)

    def summary(self) -> Summary:
        """Describe the data, the estimates with their units, and anything that was repaired or is in doubt.

        Returns
        -------
        str
            Text that shows as itself at a prompt and in a notebook.
        """
        return _summarise(self, self._facts())

    def to_dict(self) -> dict[str, Any]:
        """The headline figures, as ``ochl fit --json`` prints them.

        Returns
        -------
        dict
            Plain values that strict JSON can hold, with None for NaN. The keys are ``model``, ``method``,
            ``bars`` (their count), ``symbol``, the ``first`` and ``last`` dates, ``params``,
            ``standard_errors``, ``loglik``, ``converged``, ``problems``, ``notes`` and the scalar
            ``diagnostics``. A fit to trades adds the count of ``ticks``, and a pair adds ``unmatched``.
        """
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
        """The table that ``ochl fit --output`` writes. For a fit without a path, it holds the estimates.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with the columns ``estimate`` and ``standard_error``.
        """
        table = pd.DataFrame({"estimate": self.params, "standard_error": self.standard_errors})
        return table.rename_axis("parameter")

    def save(self, path: str | Path) -> None:
        """Write the fit to one file that `load` reads. The file holds the model and its prices too.

        Parameters
        ----------
        path : str or pathlib.Path
            The file, which by custom ends in ``.ochl``. If the write fails, an earlier file stays whole.
        """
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
