"""Series whose vendor, calendar or reading changes along the way."""

import io

import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import read_bars
from estimators.data.bars import from_raw
from estimators.data.raw import RawBars
from estimators.data.tables.records import records_frame


def on(frame, index):
    return frame.set_axis(pd.DatetimeIndex(index, name="date"))


def days(start, count, week):
    return pd.bdate_range(start, periods=count, freq="C", weekmask=week)


def as_saved(frame, **fields):
    """Bars with these very rows, as an earlier version may have saved them."""
    count = len(frame)
    return from_raw(RawBars(frame.index, frame.to_numpy().T, np.arange(count), np.ones(count), **fields))


@pytest.fixture
def with_stubs(made_up):
    index = days("2022-01-02", 180, "Sun Mon Tue Wed Thu Fri")
    return on(made_up(180, sigma=np.where(index.day_of_week == 6, 0.003, 0.01)), index)


def test_a_market_that_moves_its_weekend_keeps_its_quiet_sundays(made_up, same):
    index = days("2020-01-05", 400, "Sun Mon Tue Wed Thu").append(pd.bdate_range("2021-07-19", periods=200))
    frame = on(made_up(600, sigma=np.where(index.day_of_week == 6, 0.006, 0.01)), index)
    same(read_bars(frame), frame)


def test_a_flat_saturday_does_not_hide_the_stub_after_it(with_stubs):
    frame = with_stubs.asfreq("D")
    bars = read_bars(frame.apply(lambda column: column.fillna(frame["close"].ffill())))
    assert set(bars.index.day_of_week) == {0, 1, 2, 3, 4, 5}


def test_a_trusted_rule_stays_off_for_later_rows(with_stubs, same):
    same(read_bars(with_stubs[:60], trust=["stub"]).join(with_stubs[60:]), with_stubs)


def test_a_short_filled_stretch_is_dropped_and_leaves_older_rows_alone(made_up, same):
    frame = made_up(3000, start="2005-01-03")
    frame.iloc[100] = frame.iloc[99]
    same(read_bars(pd.concat([frame[:-50], frame[-50:].asfreq("D").ffill()])), frame)


def test_one_filled_weekend_does_not_hide_filled_holidays(made_up, same):
    frame = made_up(300)
    traded = frame.drop(frame.index[7::20])
    rows = frame.index.union(pd.DatetimeIndex(["2021-02-27", "2021-02-28"], name="date"))
    same(read_bars(traded.reindex(rows).ffill()), traded)


@pytest.mark.parametrize(("freq", "shift"), [("W-FRI", "-1D"), ("W-MON", "1D")])
@pytest.mark.parametrize(("share", "kept"), [(0.2, 79), (1.5, 80)])
def test_the_range_tells_a_live_day_from_a_holiday_week(made_up, freq, shift, share, kept):
    frame = made_up(80, freq=freq, sigma=0.01 * np.append(np.ones(79), share))
    assert len(read_bars(frame.rename({frame.index[-1]: frame.index[-1] + pd.Timedelta(shift)}))) == kept


def test_a_quote_days_before_the_end_of_a_month_is_no_month(made_up):
    frame = made_up(freq="BME")
    assert len(read_bars(frame.rename({frame.index[-1]: frame.index[-1].replace(day=24)}))) == 59


def test_a_corrected_row_is_no_second_board(clean, same):
    first = clean.assign(status="first")
    first.iloc[20:22, 3] = first.iloc[20:22, 2]
    same(read_bars(pd.concat([first, clean[20:22].assign(status="corrected")])), clean)


def test_boards_without_a_ticker_are_refused_by_their_column(clean):
    with pytest.raises(InputError, match="column 'Segment'"):
        read_bars(pd.concat([clean.assign(Segment="RG"), (clean[::3] + 1).assign(Segment="NG")]))


@pytest.mark.parametrize("pattern", ["%y%m%d%H%M", "%y%m%d%H%M%S", "%Y%m%d%H%M%S00", "%Y%m%d%H%M%S0000"])
def test_dates_and_times_in_digits_are_no_epochs(made_up, pattern, same):
    frame = made_up(freq="5min", start="2024-03-04 09:35")
    same(read_bars(io.StringIO(frame.to_csv(date_format=pattern))), frame)


@pytest.mark.parametrize("unit", ["s", "us"])
def test_epochs_that_begin_like_a_date_stay_epochs(made_up, unit, same):
    frame = made_up(freq="min", start=pd.Timestamp(1_701_101_400, unit="s"))
    same(read_bars(frame.assign(time=frame.index.as_unit(unit).asi8).reset_index(drop=True)), frame)


def test_short_thai_years_that_would_trade_on_sundays(made_up, same):
    frame = made_up(start="2010-06-01")
    same(read_bars(frame.rename(lambda day: f"{day:%d/%m}/53")), frame)


def test_32nds_without_a_mark_are_refused_but_tickers_a_unit_apart_are_not(made_up):
    ticks = (made_up(200, level=110, sigma=0.004, decimals=None) * 32).round()
    with pytest.raises(InputError, match="32nds"):
        read_bars(ticks // 32 * 100 + ticks % 32)
    closes = {
        name: made_up(level=level + 0.15, sigma=0.002, decimals=3, seed=level)["close"]
        for level, name in enumerate(["AAA", "BBB", "CCC"], 1)
    }
    np.testing.assert_array_equal(read_bars(closes, "BBB").to_frame()["close"], closes["BBB"])


def test_two_sets_of_unknown_names_are_not_mixed(clean):
    bids, asks = (clean.add(x).rename(columns=lambda c, s=s: s + c[0]) for s, x in (("b", -0.2), ("a", 0.2)))
    assert not read_bars(pd.concat([bids, asks], axis=1)).findings["rule"].eq("outside").any()


def test_more_tables_in_memory(clean, same):
    pyarrow = pytest.importorskip("pyarrow")
    same(read_bars(dict(clean.items())), clean)
    same(read_bars(list(np.column_stack([clean.index.as_unit("ms").asi8, clean]))), clean)
    same(read_bars({"data": {"klines": clean.to_csv(header=False).split()}}), clean)
    same(read_bars(pyarrow.table(clean.reset_index()).to_reader()), clean)


def test_json_cannot_multiply_its_size():
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_bars(io.BytesIO(b'{"a": 1}\n{"a": 1}' + b"\n" * 100_000), max_megabytes=1)
    frame = records_frame([{"k" * 5000: {"a": 1, "b": 2}}] * 2)
    assert max(map(len, frame.columns)) < 300


def test_saved_dates_that_were_misread_are_corrected(made_up, same):
    frame = made_up(start="2023-01-02")
    thai = on(frame[:40], frame.index[:40].as_unit("us") + pd.DateOffset(years=543))
    same(as_saved(thai).join(frame, overlap=True), frame)
    frame = made_up(freq="5min")
    epochs = on(frame[:40], frame.index[:40].strftime("%Y%m%d%H%M%S000").astype("int64"))
    same(as_saved(epochs).join(frame, overlap=True), frame)


@pytest.mark.parametrize("start", [0, 40])
def test_saved_bars_whose_dates_were_overlooked_carry_on(clean, start):
    saved = as_saved(
        clean[:40].reset_index(drop=True), remarks=("no dates: the rows are taken as oldest first",)
    )
    np.testing.assert_array_equal(saved.join(clean[start:], overlap=True).to_frame(), clean)
