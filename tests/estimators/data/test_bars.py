import io
import json
import pickle
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import Bars, read_bars, read_ticks

OHLC = {"open": "first", "high": "max", "low": "min", "close": "last"}


@pytest.fixture
def dirty(clean):
    clean.iloc[5, 1] = np.nan
    clean.iloc[40, 0] = np.nan
    return pd.concat([clean, clean[50:51]])


@pytest.fixture
def trades():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2021-03-01 09:30") + pd.to_timedelta(rng.poisson(3, 2000).cumsum(), unit="s")
    return pd.Series(1000 + rng.integers(-1, 2, 2000).cumsum() / 4, times.rename("Time"), name="Price")


def assert_equal(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), check_freq=False, check_exact=True)
    pd.testing.assert_frame_equal(first.findings, second.findings, check_freq=False)
    np.testing.assert_equal([vars(first.moves), first.gaps], [vars(second.moves), second.gaps])
    for name in ("symbol", "notes", "close_only", "bars_per_year"):
        assert getattr(first, name) == getattr(second, name)


def test_slices_take_their_findings_along(dirty):
    bars = read_bars(dirty)
    assert bars["2021-04":"2021-05"].findings["rule"].tolist() == ["missing-open", "duplicate"]
    assert bars[:"2021-03-31"].notes == ("1 row with no high or no low (missing-extreme): left missing",)
    assert_equal(bars[bars.index >= "2021-04-01"], bars["2021-04":])
    assert len(bars[:0]) == len(bars[:0].findings) == 0
    assert read_bars(bars) is bars
    with pytest.raises(InputError, match="oldest first"):
        bars[::-1]


@pytest.mark.parametrize("columns", [list(OHLC), ["close"]])
@pytest.mark.parametrize("cut", [1, 40, 59])
def test_joining_gives_the_unbroken_series(columns, cut, dirty):
    frame = dirty[columns][:60]
    whole, joined = read_bars(frame), read_bars(frame[:cut]).join(frame[cut:])
    assert_equal(whole[:cut].join(whole[cut:]), whole)
    np.testing.assert_array_equal(joined.to_frame(), whole.to_frame())
    np.testing.assert_array_equal(joined.gaps, whole.gaps)


def test_joining_overlaps(clean, same):
    first = read_bars(clean[:40], "A")
    same(first.join(clean[30:], overlap=True), clean)
    with pytest.raises(InputError, match="overlap"):
        first.join(clean[30:])
    with pytest.raises(InputError, match="disagree"):
        first.join(clean[30:] * 2, overlap=True)
    with pytest.raises(InputError, match="bars of B"):
        first.join(read_bars(clean[40:], "B"))


def test_an_unfinished_week_is_finished_by_later_days(clean):
    thursday = np.flatnonzero(clean.index.day_of_week == 3)[8]
    early, whole = (read_bars(frame, resample="W") for frame in (clean[: thursday + 1], clean))
    joined = early.join(whole, overlap=True)
    pd.testing.assert_frame_equal(joined.to_frame(), whole.to_frame(), check_freq=False)
    np.testing.assert_array_equal(joined.lengths, whole.lengths)
    assert any("unfinished" in note for note in joined.notes)
    with pytest.raises(InputError, match="disagree"):  # Friday alone is not that week
        early.join(read_bars(clean[thursday + 1 :], resample="W"), overlap=True)


def test_days_are_not_joined_onto_weeks(clean):
    weeks = read_bars(clean[:55], resample="W")
    with pytest.raises(InputError, match=r"every 1 days.*--resample"):
        weeks.join(clean[55:])
    assert len(weeks.join(read_bars(clean[55:], resample="W"))) == 12


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo", timezone(timedelta(hours=5.5)), "no dates"])
def test_round_trip_without_pickle(zone, dirty):
    frame = dirty.reset_index(drop=True) if zone == "no dates" else dirty.tz_localize(zone)
    bars = read_bars(frame, "A", lengths=np.linspace(1, 2, 61))[3:]
    arrays, values = bars._to_arrays()
    np.savez(buffer := io.BytesIO(), **arrays)
    buffer.seek(0)
    assert_equal(Bars._from_arrays(np.load(buffer), json.loads(json.dumps(values, allow_nan=False))), bars)
    assert_equal(pickle.loads(pickle.dumps(bars)), bars)
    with pytest.raises(InputError, match="damaged"):
        Bars._from_arrays(arrays | {"gaps": np.zeros(2)}, values)


def test_lengths_follow_their_rows(clean):
    lengths = np.linspace(1, 3, 60)
    np.testing.assert_array_equal(read_bars(clean[::-1], lengths=lengths[::-1]).moves.length, lengths)
    bars = read_bars(clean.assign(span=lengths)[::-1], lengths="span")
    np.testing.assert_array_equal(bars.lengths, lengths)
    assert bars.bars_per_year == pytest.approx(2 * 252)
    assert read_bars(bars, bars_per_year=250)[5:].bars_per_year == 250


@pytest.mark.parametrize(
    ("freq", "count", "expected"),
    [
        ("B", 4, 252),
        ("B", 800, 260.9),
        ("D", 30, 365.25),
        ("W", 30, 52.18),
        ("ME", 30, 12),
        ("h", 99, 8766),
        ("bh", 100, 2016),
    ],
)
def test_bars_per_year(freq, count, expected, made_up):
    assert read_bars(made_up(count, freq=freq)).bars_per_year == pytest.approx(expected, rel=3e-3)


def test_padding_and_holes_do_not_count_towards_the_year(made_up):
    frame = made_up(800)
    assert read_bars(frame.asfreq("D")).bars_per_year == pytest.approx(260.9, rel=3e-3)
    assert read_bars(frame.drop(frame.index[202:402])).bars_per_year == pytest.approx(260.9, rel=3e-3)


@pytest.mark.parametrize("rule", ["4h", "7h", "D", "W", "ME"])
def test_resampling_agrees_with_pandas(rule, made_up, same):
    frame = made_up(1500, freq="bh").tz_localize("Asia/Tokyo")
    same(read_bars(frame, resample=rule), frame.resample(rule).agg(OHLC).dropna())


def test_resampling_keeps_findings_and_empties_a_period_with_a_split(dirty):
    frame = dirty[:60].copy()
    frame.iloc[22:] /= 2
    weekly = read_bars(frame).resample("W")
    assert {"missing-extreme", "split"} <= set(weekly.findings["rule"])
    assert np.flatnonzero(np.isnan(weekly.moves.close)).tolist() == [4]
    assert read_bars(dirty["close"], resample="W").close_only


@pytest.mark.parametrize("order", [1, -1])
def test_trades(order, trades, write, same):
    path = write(trades[::order].to_csv())
    same(read_bars(path, resample="5min"), trades.resample("5min").ohlc())
    np.testing.assert_array_equal(read_ticks(path), trades)
    with pytest.raises(InputError, match=r"trades.*--resample"):
        read_bars(path)


def test_bad_trades_are_counted(trades):
    trades.iloc[7] = 0
    ticks = read_ticks(trades)
    assert len(ticks) == 1999
    assert ticks.attrs["notes"][0].startswith("1 of the rows")
    assert "non-positive" in set(read_bars(trades, resample="5min").findings["rule"])
