"""Ticker names in file names and in spreadsheet cells."""

import csv
import hashlib
import re

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def file_stem(symbol: str) -> str:
    """A name that is valid on every file system and differs for every ticker, whatever the letter case."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", symbol).strip("_")[:40]
    return f"{readable or 'ticker'}-{hashlib.sha256(symbol.encode()).hexdigest()[:10]}"


def as_csv(table: pd.DataFrame) -> str:
    """CSV with all text quoted, and an apostrophe before text that a spreadsheet would run as a formula."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

    return (
        table.reset_index().map(inert).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    )
