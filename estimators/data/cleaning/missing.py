"""Rules for prices that are absent, or are there in name only."""

import numpy as np

from estimators.core.errors import InputError
from estimators.data.cleaning.draft import Draft, earlier, in_dense_run

RUN = 20


def drop_impossible(draft: Draft) -> None:
    if draft.raw.signed:
        quoted = draft.apply("no-trade", draft.close < 0)
        draft.close[quoted] *= -1
        draft.prices[:3, quoted] = np.nan
    negative = np.count_nonzero(draft.close < 0)
    if negative >= RUN and negative > 0.1 * len(draft.close):
        raise InputError(
            f"{negative:,} of {len(draft.close):,} closes are negative, so they have no logarithm; "
            "give prices, not returns, spreads or futures adjusted by subtraction"
        )
    impossible = draft.prices <= 0
    draft.apply("non-positive", np.logical_or.reduce(impossible))
    draft.prices[impossible] = np.nan


def report_missing(draft: Draft) -> None:
    """A column that is empty throughout gets one note, not a finding on each row."""
    absent = np.isnan(draft.raw.prices)
    if not absent.any():
        return
    empty = draft.apply("missing-bar", np.logical_and.reduce(absent))
    absent &= ~empty & ~draft.met("no-trade") & ~absent.all(axis=1, keepdims=True)
    draft.apply("missing-open", absent[0])
    draft.apply("missing-extreme", absent[1] | absent[2])
    draft.apply("missing-close", absent[3])


def drop_copied_closes(draft: Draft) -> None:
    """Funds and old index histories have closes alone, which vendors copy into the other columns."""
    if np.count_nonzero(draft.high == draft.low) < 3:
        return
    known = np.isfinite(draft.close)
    flat = (draft.prices[:3] == draft.close).all(axis=0)[known]
    least = min(RUN, max(len(flat), 3))
    if not in_dense_run(flat, least, least).any():
        return
    run = np.cumsum(flat != earlier(flat, False))
    moved = draft.close[known] != earlier(draft.close[known])
    size, moves = np.bincount(run), np.bincount(run, moved)
    copied = np.zeros(len(draft.close), bool)
    copied[known] = flat & ((size >= least) & (moves > size / 2))[run]
    draft.prices[:3, draft.apply("copied-close", copied)] = np.nan


def drop_unadjusted(draft: Draft) -> None:
    """Where closes keep missing the range, they were adjusted and it was not."""
    if not ((draft.close > draft.high) | (draft.close < draft.low)).any():
        return
    top, bottom = draft.high * (1 + 1e-6), draft.low * (1 - 1e-6)
    astray = ((draft.close > top) | (draft.close < bottom)) & (top >= bottom)
    count = np.count_nonzero(astray)
    if count > 0.005 * len(astray) if draft.raw.adjusted else count >= max(5, 0.3 * len(astray)):
        rows = np.isfinite(draft.close)
    else:
        rows = in_dense_run(astray & ~((draft.open > top) | (draft.open < bottom)), RUN // 2, RUN)
    draft.prices[:3, draft.apply("adjusted-close", rows)] = np.nan


def fill_opens(draft: Draft, close_only: bool) -> None:
    """The previous close stands in for a missing open, unless a split lies between them."""
    rows = np.isnan(draft.open)
    if not rows.any():
        return
    rows &= np.isfinite(draft.close) & ~draft.met("split", "displaced")
    if not close_only:
        rows &= ~draft.met("no-trade")
    draft.open[rows] = draft.previous_close()[rows]
