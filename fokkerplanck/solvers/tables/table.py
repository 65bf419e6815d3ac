"""The rows of a convergence table, and how they are printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fokkerplanck.solvers.interface.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TermsRow(NamedTuple):
    method: str
    terms: int
    value: float
    error: float
    """The distance from the reference."""
    estimate: float
    """The method's own estimate of its error."""


class StepRow(NamedTuple):
    method: str
    scheme: str
    terms: int
    halvings: int
    step: float
    value: float
    error: float
    """The distance from the analytic derivative of the same expansion."""


@dataclass(frozen=True)
class ConvergenceTable:
    """Print it, ``plot`` it, or pass ``by_terms`` or ``by_step`` to ``pandas.DataFrame``."""

    quantity: str
    reference: Estimate
    reference_source: str
    by_terms: list[TermsRow]
    by_step: list[StepRow]
    refusals: list[str]
    """Why the methods that are missing could not take part."""

    def __repr__(self) -> str:
        value, error = self.reference.value, self.reference.error
        title = f"{self.quantity}: reference {value:.12g} +- {error:.1e} ({self.reference_source})"
        tables = [_format(rows) for rows in (self.by_terms, self.by_step) if rows]
        return "\n\n".join([title, *tables, *self.refusals])

    def plot(self) -> "Figure":
        """A figure with error against terms, and for a joint density against step."""
        from fokkerplanck.solvers.tables.figure import draw

        return draw(self)


def _format(rows: Sequence[Any]) -> str:
    formats = {"value": ".10g", "error": ".1e", "estimate": ".1e", "step": ".1e"}
    columns = []
    for field in rows[0]._fields:
        cells = [field, *(format(getattr(row, field), formats.get(field, "")) for row in rows)]
        pad = str.ljust if field in ("method", "scheme") else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line) for line in zip(*columns, strict=True))
