"""Bars of unequal duration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.raw import RawBars


def with_lengths(raw: RawBars, lengths: object) -> RawBars:
    """A Series with dates is matched by date, and anything else by position."""
    if isinstance(lengths, pd.Series) and isinstance(lengths.index, pd.DatetimeIndex) and raw.dated:
        lengths = lengths[~lengths.index.duplicated()].reindex(raw.index)
    try:
        values = np.array(lengths, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("lengths must be a column's name or an array of numbers") from error
    if values.shape != (len(raw),):
        raise InputError(f"lengths has {values.size:,} values, but there are {len(raw):,} rows")
    return replace(raw, lengths=values)


def with_checked_lengths(raw: RawBars) -> RawBars:
    if (raw.lengths == 1).all():
        return raw
    lengths = np.where(np.isnan(raw.lengths) & np.isnan(raw.prices[3]), 1.0, raw.lengths)
    bad = np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))
    if len(bad):
        raise InputError(
            f"lengths must be positive numbers, but that of {raw.index[bad[0]]} is {lengths[bad[0]]}"
        )
    return replace(raw, lengths=lengths)
