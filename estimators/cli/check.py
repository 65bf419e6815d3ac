"""``ochl check``: how a file is read, and which of its rows meet which cleaning rule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from estimators.cli.output import print_json
from estimators.cli.reading import reading_options, sources_of
from estimators.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from estimators.data import Bars

ROWS_PER_RULE = 10


@click.command(short_help="List the rows that are repaired, dropped or doubtful.")
@click.argument("file")
@click.option("--all", "everything", is_flag=True, help=f"List every row, not {ROWS_PER_RULE} for each rule.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with every row.")
@reading_options
def check(file: str, everything: bool, as_json: bool, reading: dict[str, Any]) -> None:
    """List the rows of FILE that are repaired, dropped or doubtful, and the rule for each."""
    from estimators.data import read_bars

    (_, options), *others = sources_of((file,), reading)
    if others:
        raise InputError(f"this command takes one ticker, not {len(others) + 1}")
    bars = read_bars(file, **options)
    if as_json:
        print_json(_as_object(bars))
    else:
        click.echo(_as_text(bars, everything))


def _dated(findings: pd.DataFrame) -> pd.DataFrame:
    return findings.set_axis(findings.index.astype(str).rename("date")).reset_index()


def _as_object(bars: Bars) -> dict[str, Any]:
    findings = _dated(bars.findings)
    first, last = bars.index[[0, -1]].astype(str)
    return {
        "symbol": bars.symbol,
        "bars": len(bars),
        "first": first,
        "last": last,
        "bars_per_year": bars.bars_per_year,
        "close_only": bars.close_only,
        "notes": list(bars.notes),
        "counts": findings["rule"].value_counts().to_dict(),
        "findings": findings.astype(object).where(findings.notna(), None).to_dict("records"),
    }


def _as_text(bars: Bars, everything: bool) -> str:
    findings = bars.findings
    title = repr(bars).partition("\n")[0].strip("<>")
    lines = [title + (f", {bars.bars_per_year:,.0f} a year" if bars.bars_per_year else "")]
    lines += [
        "",
        "The first bar and the last:",
        _table(bars.to_frame().iloc[sorted({0, len(bars) - 1})]),
    ]
    remarks = bars.notes[: len(bars.notes) - findings["rule"].nunique()]
    lines += ["", *remarks] if remarks else []
    for note in bars.notes[len(remarks) :]:
        rule = next(rule for rule in findings["rule"].unique() if f"({rule}):" in note)
        rows = findings[findings["rule"] == rule].drop(columns=["rule", "repaired"])
        shown = rows if everything else rows.head(ROWS_PER_RULE)
        lines += ["", note, _table(shown)]
        if len(shown) < len(rows):
            lines.append(f"  and {len(rows) - len(shown):,} more (--all lists them)")
    if not findings["repaired"].any():
        lines += ["", "Nothing was repaired or dropped."]
    return "\n".join(lines)


def _table(rows: pd.DataFrame) -> str:
    text = _dated(rows).to_string(index=False, na_rep="-", float_format="{:.8g}".format, col_space=9)
    return "\n".join(f"  {line}" for line in text.splitlines())
