"""Headers, dates and quotes that only their values explain."""

import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import list_symbols, read_bars


def dated(frame, spell):
    return frame.set_axis(pd.Index(map(spell, frame.index), name="Date")).to_csv()


@pytest.mark.parametrize("index", [False, True])
def test_pandas_numbers_are_a_header(clean, index, write, same):
    rows = pd.DataFrame(np.column_stack([clean.index.as_unit("ms").asi8.astype(object), clean]))
    path = write(rows.to_csv(index=index))
    for source in (path, pd.read_csv(path), pd.read_csv(path, header=None)):
        same(read_bars(source), clean)


@pytest.mark.parametrize("stray", ["1970-01-01", "1900-01-01", "2199-12-31"])
def test_a_lone_row_decades_away_is_no_bar(clean, stray, same):
    bars = read_bars(pd.concat([clean[:1].set_axis([pd.Timestamp(stray)]), clean]))
    same(bars, clean)
    assert "no-date" in bars.notes[0]


@pytest.mark.parametrize("digits", ["", "000", "000000"])
def test_a_time_may_spell_the_whole_date(made_up, digits, write, same):
    frame = made_up(freq="5min")
    table = frame.assign(date=frame.index.date, time=frame.index.strftime("%Y%m%d%H%M%S" + digits))
    same(read_bars(write(table.to_csv(index=False))), frame)


def test_a_number_beside_a_date_is_not_an_epoch_of_another_year(made_up, write):
    frame = made_up(freq="5min")
    table = frame.assign(date=frame.index.date, time=frame.index.strftime("%d%m%Y%H%M%S"))
    with pytest.raises(InputError):
        read_bars(write(table.to_csv(index=False)))


@pytest.mark.parametrize("name", ["window_start", "start", "bar_open_ts", "id", "end"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_epochs_are_known_under_any_name(made_up, name, unit, write, same):
    frame = made_up(freq="min")
    same(read_bars(write(frame.assign(**{name: frame.index.as_unit(unit).asi8}).to_csv(index=False))), frame)


CALENDARS = {
    "taiwan": ("2024-01-02", lambda t: f"{t.year - 1911}/{t:%m/%d}"),
    "taiwan in two digits": ("2008-01-02", lambda t: f"{t.year - 1911}/{t:%m/%d}"),
    "taiwan across 100": ("2010-12-01", lambda t: f"{t.year - 1911}年{t:%m}月{t:%d}日"),
    "taiwan packed": ("2024-01-02", lambda t: f"{t.year - 1911}{t:%m%d}"),
    "from 1900": ("2012-01-02", lambda t: f"{t.year - 1900}{t:%m%d}"),
    "gregorian": ("1997-01-02", lambda t: f"{t:%y/%m/%d}"),
    "thai": ("2024-01-02", lambda t: f"{t:%d/%m}/{t.year + 543}"),
    "thai iso": ("2024-01-02", lambda t: f"{t.year + 543}-{t:%m-%d}"),
    "thai packed": ("2024-01-02", lambda t: f"{t.year + 543}{t:%m%d}"),
    "thai in two digits": ("2024-01-02", lambda t: f"{t:%d/%m}/{t.year - 1957}"),
    "japan": ("2019-04-01", lambda t: f"H31.{t.month}.{t.day}" if t.month < 5 else f"R1.{t.month}.{t.day}"),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_years_of_other_calendars(made_up, calendar, write, same):
    start, spell = CALENDARS[calendar]
    frame = made_up(start=start)
    same(read_bars(write(dated(frame, spell))), frame)


def test_a_thai_year_under_a_pattern_and_a_persian_year(made_up, write, same):
    frame = made_up(start="2024-01-02")
    same(read_bars(write(dated(frame, CALENDARS["thai"][1])), date_format="%d/%m/%Y"), frame)
    with pytest.raises(InputError, match="Persian"):
        read_bars(write(dated(frame, lambda t: f"1402/{t:%m/%d}")))


QUOTES = {
    "apostrophe": (128, lambda whole, n: f"{whole}'{n // 4:02}{'0257'[n % 4]}"),
    "dash": (256, lambda whole, n: f"{whole}-{n // 8:02}{'01235678'[n % 8]}"),
    "plus": (64, lambda whole, n: f"{whole}-{n // 2:02}{'+' if n % 2 else ''}"),
    "point": (128, lambda whole, n: f"{whole}'{n / 4:05.2f}"),
    "as a decimal": (128, lambda whole, n: float(f"{whole}.{n // 4:02}{'0257'[n % 4]}")),
    "whole 32nds": (32, lambda whole, n: f"{whole}'{n:02}"),
    "eighths": (8, lambda whole, n: f"{whole}'{n}"),
}


@pytest.mark.parametrize("style", QUOTES)
def test_fractions(made_up, style, write, same):
    parts, spell = QUOTES[style]
    ticks = (made_up(level=101.0, decimals=None) * parts).round().astype(int)
    same(read_bars(write(ticks.map(lambda tick: spell(*divmod(tick, parts))).to_csv())), ticks / parts)


def test_swiss_thousands_are_not_32nds(made_up, write, same):
    frame = made_up(level=107_000.0, decimals=0)
    same(read_bars(write(frame.map(lambda price: f"{price:_.0f}".replace("_", "'")).to_csv())), frame)
    path = write("Date,Close\n2024-01-02,107'010\n2024-01-03,107'305\n")
    with pytest.raises(InputError, match="32nds"):
        read_bars(path)
    assert read_bars(path, decimal="32nds").to_frame()["close"].iloc[-1] == 107 + 30.5 / 32
    assert read_bars(path, decimal=".").to_frame()["close"].iloc[-1] == 107_305


@pytest.mark.parametrize(
    "names",
    [
        {"close": "Terakhir", "open": "Pembukaan", "high": "Tertinggi", "low": "Terendah"},
        {"open": "first_trade", "high": "session_high", "low": "worst", "close": "final"},
        {"open": "Open", "high": "Hoog", "low": "Laag", "close": "Slot"},
        {
            "high": "Ylin",
            "low": "Alin",
            "volume": "Vaihto",
            "mean": "Keski",
            "close": "Päätös",
            "open": "Avaus",
        },
        {"low": "χαμηλό", "close": "Close", "open": "άνοιγμα", "high": "υψηλό"},
    ],
)
def test_prices_under_unknown_names(clean, names, write, same):
    table = clean.assign(volume=np.arange(60) * 1e4, mean=clean.mean(axis=1).round(2))
    bars = read_bars(write(table[list(names)].rename(columns=names)[::-1].to_csv()))
    same(bars, clean)
    assert names["open"] in bars.notes[0]


def test_the_closes_of_four_tickers_are_not_a_bar(made_up):
    levels = {"AAA": 100, "BBB": 150, "CCC": 151, "DDD": 200}
    table = pd.DataFrame({name: made_up(level=level, seed=level)["close"] for name, level in levels.items()})
    assert list_symbols(table) == list(levels)


@pytest.mark.parametrize("pattern", ["{side}{price}", "{price}_{side}", "{side}.{price[0]}"])
def test_bid_and_ask_give_their_middle(clean, pattern, same):
    sides = {"bid": clean, "ask": clean + 0.5}
    table = pd.DataFrame({pattern.format(side=s, price=p): sides[s][p] for s in sides for p in clean})
    np.testing.assert_allclose(read_bars(table).to_frame(), clean + 0.25)
    same(read_bars(table, "bid"), clean)


def test_control_characters_in_a_ticker_are_spelled_out(clean):
    table = pd.concat([clean.assign(symbol="A\x1b[2J\x07"), clean.assign(symbol="中国\u3000平安")])
    assert list_symbols(table) == ["A\\x1b[2J\\x07", "中国\u3000平安"]
    assert read_bars(table, "A\x1b[2J\x07").symbol == "A\\x1b[2J\\x07"


def test_one_cell_in_another_encoding_does_not_spoil_the_rest(clean, write):
    text = clean.assign(symbol="Société").to_csv().encode()
    assert list_symbols(write(text.replace("é".encode(), b"\xe9", 2))) == ["Société"]
