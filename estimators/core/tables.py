"""What the tables of all results share: their intervals, and how a bar is named."""

import pandas as pd

INTERVAL = (0.05, 0.95)
"""The quantiles at the ends of every ``_lower`` and ``_upper`` column: a central 90% interval."""


def with_ends(*names: str) -> list[str]:
    """Each column's name, and those of its interval."""
    return [f"{name}{end}" for name in names for end in ("", "_lower", "_upper")]


def bar_name(index: pd.Index, position: int) -> str:
    """A bar's number, counted from 1, and its date if it has one."""
    date = f" ({index[[position]].astype(str)[0]})" if isinstance(index, pd.DatetimeIndex) else ""
    return f"bar {position + 1:,}{date}"
