"""Rows that are not whole sessions, and prices in each other's place."""

import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import read_bars

MERGE = {"open": "first", "high": "max", "low": "min", "close": "last"}


def rules(bars):
    return set(bars.findings.query("repaired")["rule"])


def days_of(hours, labels):
    return hours.groupby(labels).agg(MERGE)


@pytest.fixture(scope="module")
def hours(made_up):
    """A currency's hours in UTC, from Sunday 22:00 to Friday 22:00."""
    frame = made_up(24 * 7 * 20, freq="h", start="2021-02-22", sigma=0.001, level=1.2, decimals=5)
    return frame[(frame.index + pd.Timedelta(hours=2)).day_of_week < 5][:-2]


@pytest.mark.parametrize("shift", [0, -4, 6])
def test_a_stub_beside_the_weekend_joins_the_next_or_the_last_day(hours, shift, same):
    hours = hours.shift(shift, freq="h")["2021-02-22":"2021-07-08"]
    dates = hours.index.normalize()
    whole = days_of(
        hours, dates + pd.to_timedelta((dates.day_of_week == 6) * 1 - (dates.day_of_week == 5), "D")
    )
    for bars in (read_bars(days_of(hours, dates)), read_bars(hours, resample="D")):
        same(bars, whole)
        assert rules(bars) == {"stub"}
        assert 250 < bars.bars_per_year < 262 or shift


def test_stubs_are_merged_in_later_bars_too(hours, same):
    days = days_of(hours, hours.index.normalize())
    whole = read_bars(days).to_frame()
    for cut in range(90, 97):
        earlier = read_bars(days[:cut])
        same(earlier.join(days[cut - 3 :], overlap=True), whole)
        same(earlier.join(days[cut - 3 : cut + 3], overlap=True).join(read_bars(days), overlap=True), whole)
    unmerged = read_bars(days[:90], trust=["stub"])
    assert len(unmerged) == 90
    same(unmerged.join(read_bars(days), overlap=True)[:90], days[:90])


def test_quiet_weekends_of_a_market_that_never_shuts_stay(made_up, same):
    frame = made_up(140, freq="D", sigma=np.tile([0.02] * 5 + [0.005] * 2, 20))
    same(read_bars(frame), frame)


def test_a_half_day_gets_its_length(made_up):
    hours = made_up(24 * 12, freq="h").between_time("10:00", "15:00")
    bars = read_bars(hours.drop(hours.index[15:18]), resample="D")
    np.testing.assert_allclose(bars.lengths, [1, 1, 0.5, *[1] * 9])
    assert "short-session" in bars.notes[-1]


FILLS = {
    "whole bar": lambda frame: frame.ffill(),
    "from Monday": lambda frame: frame.bfill(),
}


@pytest.mark.parametrize("fill", FILLS)
def test_filled_weekends_and_holidays_are_dropped(made_up, fill, same):
    frame = made_up(120).drop(pd.Timestamp("2021-04-02"))
    bars = read_bars(FILLS[fill](frame.asfreq("D")))
    same(bars, frame)
    assert bars.bars_per_year == 252


def test_filled_nights_holidays_and_later_rows(made_up, same):
    frame = made_up(120)
    filled = frame.asfreq("D").ffill()
    same(read_bars(filled[:96]).join(filled[96:99]).join(filled[95:], overlap=True), frame)
    traded = frame.drop(frame.index[10::25])
    same(read_bars(traded.asfreq("B").ffill()), traded)
    hours = made_up(24 * 28, freq="h").between_time("09:00", "16:00")
    same(read_bars(hours.asfreq("h").ffill()), hours)


@pytest.mark.parametrize(("freq", "later"), [("W-MON", "4D"), ("W-SUN", "2D"), ("MS", "27D"), ("h", "20min")])
def test_a_live_row_joins_its_bar(made_up, freq, later, same):
    frame = made_up(freq=freq)
    last = frame["close"].iloc[-1]
    live = pd.DataFrame(
        [[last, last + 99, last, last + 1]], frame.index[-1:] + pd.Timedelta(later), frame.columns
    )
    bars = read_bars(pd.concat([frame, live]))
    frame.iloc[-1, [1, 3]] = last + 99, last + 1
    same(bars, frame)
    assert rules(bars) == {"unfinished"}


@pytest.mark.parametrize(
    ("freq", "early", "kept"),
    [("W-FRI", 3, 59), ("W-FRI", 1, 60), ("W-MON", -2, 59), ("MS", -2, 59), ("ME", 20, 59), ("ME", 2, 60)],
)
def test_a_last_period_that_has_not_ended_is_dropped(made_up, freq, early, kept):
    frame = made_up(freq=freq)
    frame = frame.rename({frame.index[-1]: frame.index[-1] - pd.Timedelta(days=early)})
    assert len(read_bars(frame)) == kept


@pytest.mark.parametrize("rows", [slice(None), slice(100, 250)])
@pytest.mark.parametrize("freq", ["B", "h"])
def test_opens_that_copy_the_close_are_set_aside(made_up, rows, freq):
    frame = made_up(400, freq=freq)
    frame.iloc[rows, 0] = frame.iloc[rows, 3]
    bars = read_bars(frame)
    np.testing.assert_array_equal(bars.to_frame()["close"], frame["close"])
    np.testing.assert_array_equal(bars.to_frame()["open"][rows][1:], frame["close"][rows][:-1])
    assert rules(bars) == {"copied-open"}


@pytest.mark.parametrize(
    ("count", "rows"),
    [(30, slice(None)), (400, slice(None)), (400, slice(300, None)), (400, slice(80, None))],
)
def test_an_open_and_a_close_that_changed_places_are_put_back(made_up, count, rows):
    frame = made_up(count)
    swapped = frame.copy()
    swapped.iloc[rows, [0, 3]] = frame.iloc[rows, [3, 0]].to_numpy()
    bars = read_bars(swapped)
    assert (bars.to_frame() != frame).any(axis=1).sum() <= 2  # a stretch's first bar is in doubt
    assert rules(bars) == {"reversed"}
    with pytest.raises(InputError, match="newest first"):
        read_bars(swapped.reset_index(drop=True))


@pytest.mark.parametrize("negative", [0, 1, 3, 15])
def test_prices_that_walk_through_zero_are_refused(made_up, negative):
    frame = made_up(400, level=20.0, sigma=0.02)
    with pytest.raises(InputError, match="subtraction"):
        read_bars((frame - np.sort(frame["close"])[negative] + 0.005).round(3))


def test_a_leap_below_zero_is_set_aside(made_up):
    frame = made_up(400, level=20.0, sigma=0.03)
    frame.iloc[200:202] = [[17.7, 17.9, -40.3, -37.6], [-14.0, 13.9, -16.7, 10.0]]
    assert "non-positive" in rules(read_bars(frame))


@pytest.mark.parametrize("share", [1, 12, 40])
@pytest.mark.parametrize("boards", [("EQ", "BL"), (1, 7)])
def test_a_second_board_is_left_out(clean, share, boards, write, same):
    odd = clean[:share].assign(high=clean["high"] + 50, board=boards[1])
    table = pd.concat([clean.assign(board=boards[0]), odd]).sort_index(kind="stable")
    market = pd.concat([table.assign(symbol="A"), table.assign(symbol="B")])
    bars = read_bars(write(market.to_csv()), "B")
    same(bars, clean)
    assert f"board {boards[1]} left out" in bars.notes[0]


def test_two_equal_boards_are_refused_by_name(clean):
    table = pd.concat([clean.assign(board="X"), (clean + 1).assign(board="Y")]).assign(symbol="A")
    with pytest.raises(InputError, match="the column 'board'"):
        read_bars(table)
