"""A fit as text."""

from __future__ import annotations

import html
import math
import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.models.one_asset import OneAssetModel
    from estimators.results.fit import Fit

_WIDTH = 100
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


def summarise(fit: Fit[Any], facts: dict[str, str]) -> Summary:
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
        [fit.model.describe()],
        [_wrapped(label.ljust(column), text) for label, text in head.items()],
        _parameter_table(fit),
        [_wrapped(label.ljust(column), text) for label, text in facts.items()],
        ["Notes", *notes] if notes else [],
    )
    return Summary("\n\n".join("\n".join(lines) for lines in sections if lines))


def _parameter_table(fit: Fit[Any]) -> list[str]:
    estimate, error = ("mean", "sd") if fit.method in _BAYESIAN else ("estimate", "std error")
    meanings = {parameter.name: parameter.meaning for parameter in fit.model.parameters}
    width = max(len("parameter"), *map(len, fit.params.index))
    lines = [f"{'parameter':{width}} {estimate:>11} {error:>11}   per bar, in log units"]
    for name, value in fit.params.items():
        spread = fit.standard_errors[name]
        shown = "fixed" if name in fit.model.fixed else f"{spread:#.2g}" if math.isfinite(spread) else "-"
        lines.append(f"{name:{width}} {value:>#11.4g} {shown:>11}   {meanings.get(name, '')}".rstrip())
    return lines


def _wrapped(label: str, text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def basis_text(model: OneAssetModel) -> str:
    """What a sigma spans, and how it is annualised."""
    span = "close to close" if model.bars.close_only else "open to close"
    if model.bars.bars_per_year is None:
        return span
    year, active = (f"{count:,.0f}" for count in (model.bars.bars_per_year, model.active_per_year))
    return f"{span}; a year is {year} bars" + f", of which {active} move" * (active != year)


def volatility_text(sigma: float, bars_per_year: float | None) -> str:
    """A volatility per bar, and annualised where the dates allow it."""
    yearly = f", {100 * sigma * math.sqrt(bars_per_year):.1f}% annualised" if bars_per_year else ""
    return f"{100 * sigma:#.3g}% per bar{yearly}"
