"""Sources that invite a wrong reading, and sound bars that resemble dirty ones."""

import io

import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import list_symbols, read_bars


def text(frame, **style):
    return io.StringIO(frame.to_csv(**style))


@pytest.mark.parametrize(
    "header",
    [
        "Erster Preis;Höchster Preis;Niedrigster Preis;Letzter Preis",
        "Anfangskurs;Tageshöchstkurs;Tagestiefstkurs;Schluß",
        "Abert.;Máx.;Mín.;Fech.",
        "Primero;Máx.;Mín.;Últ.",
        "PX_OFFICIAL_OPEN;PX_HIGH;PX_LOW;PX_OFFICIAL_CLOSE",
    ],
)
def test_compound_and_shortened_names(header, clean, same):
    same(read_bars(text(clean.set_axis(header.split(";"), axis=1), sep=";")), clean)


@pytest.mark.parametrize("step", [1, -1])
def test_an_open_under_an_unknown_name_is_not_passed_over(step, clean, same):
    frame = clean.rename(columns={"open": "Avaus"})[::step]
    with pytest.raises(InputError, match=r"'Avaus' behaves as an open.*--columns open=Avaus"):
        read_bars(frame)
    same(read_bars(frame, columns={"open": "Avaus"}), clean)
    assert "no opens" in read_bars(frame.assign(Avaus=(frame.high + frame.low + frame.close) / 3)).notes[0]


@pytest.mark.parametrize("pattern", ["%y-%b-%d", "%d-%b-%y", "%b %d %y", "mar. %d/%m/%Y"])
@pytest.mark.parametrize("start", ["1999-11-01", "2021-02-22"])
def test_dates_with_a_word_in_them(pattern, start, made_up, same):
    clean = made_up(start=start)
    same(read_bars(text(clean, date_format=pattern)), clean)


@pytest.mark.parametrize("freq", ["B", "MS"])
def test_dots_do_not_put_the_day_first_against_the_spacing(freq, made_up, same):
    clean = made_up(8 if freq == "B" else 30, start="2021-03-01", freq=freq)
    same(read_bars(text(clean, date_format="%d.%m.%Y")), clean)
    with pytest.raises(InputError, match="--monthfirst"):
        read_bars(text(clean, date_format="%m.%d.%Y"))


@pytest.mark.parametrize("step", [1, -1])
def test_dates_that_a_spreadsheet_half_swapped(step, clean):
    cells = [f"{t:%d/%m/%Y}" if t.day > 12 else pd.Timestamp(t.year, t.day, t.month) for t in clean.index]
    with pytest.raises(InputError, match="day and month swapped"):
        read_bars(clean.set_axis(cells)[::step])


def test_rows_in_no_order_or_from_two_downloads(clean, same):
    same(read_bars(clean.sample(frac=1, random_state=0)), clean)
    same(read_bars(pd.concat([clean.assign(source="a"), clean[:20].assign(source="b")])), clean)


def test_a_column_for_each_part_of_the_time(made_up, same):
    clean = made_up(200, freq="150s")
    parts = {
        part: getattr(clean.index, part) for part in ("year", "month", "day", "hour", "minute", "second")
    }
    same(read_bars(text(clean.assign(**parts), index=False)), clean)


def test_three_decimals_between_semicolons(made_up, same):
    clean = made_up(level=23, decimals=3)
    bars = read_bars(text(clean, sep=";", decimal=",", float_format="%.3f"))
    same(bars, clean)
    assert "1,234 are read as decimals" in bars.notes[0]


@pytest.mark.parametrize(
    ("column", "names"), [("Papel", ["AA", "BB"]), ("gvkey", ["001", "002"]), ("Ticker", ["NA", "NAN"])]
)
def test_tickers_one_below_another(column, names, made_up, same):
    market = dict(zip(names, [made_up(300), made_up(seed=1, level=30)], strict=True))
    table = pd.concat(market, names=[column])
    assert list_symbols(text(table)) == names
    same(read_bars(text(table), names[1]), market[names[1]])
    with pytest.raises(InputError, match="60 of 360 rows repeat a date"):
        read_bars(table.droplevel(0))


def test_the_side_of_a_trade_is_no_ticker():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-15 09:30") + pd.to_timedelta(np.sort(rng.integers(0, 120, 300)), unit="s")
    trades = pd.DataFrame({"price": 10.0, "side": rng.choice(["buy", "sell"], 300)}, times)
    assert len(read_bars(trades, resample="1min")) == 2


@pytest.mark.parametrize("odd", ["DEC24", "NAV", "SYM", "EMA", "LOW"])
def test_tickers_that_look_like_other_things(odd, made_up, same):
    market = {name: made_up(seed=seed) for seed, name in enumerate(["AAA", odd, "BBB"])}
    wide = pd.concat(market, axis=1)
    flat = wide.set_axis([f"{name}_{price.title()}" for name, price in wide], axis=1)
    closes = wide.xs("close", axis=1, level=1)
    assert list_symbols(text(flat)) == list_symbols(text(closes)) == list(market)
    same(read_bars(text(flat), odd), market[odd])
    np.testing.assert_array_equal(read_bars(text(closes), "BBB").to_frame().close, market["BBB"].close)


def test_a_frame_whose_header_pandas_missed(made_up, same):
    market = {"AAA": made_up(), "BBB": made_up(seed=1)}
    wide = pd.concat(market, axis=1, names=["Ticker", "Price"])
    same(read_bars(pd.read_csv(text(wide)), "BBB"), market["BBB"])
    titled = io.StringIO("Daily prices,,,,\n" + market["AAA"].to_csv())
    same(read_bars(pd.read_csv(titled)), market["AAA"])


def test_an_adjusted_close_chosen_by_name(clean):
    frame = clean.assign(**{"Adj Close": clean.close * np.where(np.arange(60) < 6, 0.97, 1)})
    assert read_bars(frame, columns={"close": "Adj Close"}).close_only


def test_an_adjusted_open_and_close_beside_raw_extremes(clean):
    assert read_bars(clean * [0.8, 1, 1, 0.8]).close_only


@pytest.mark.parametrize("trades", [2, 5, 50])
@pytest.mark.parametrize("restart", [False, True])
def test_volatility_that_leaps(trades, restart, same):
    sigma = 0.001 * 100.0 ** (np.arange(3000) // 100 % 2)
    steps = np.random.default_rng(trades).normal(0, sigma[:, None] / trades**0.5, (3000, trades + 1))
    path = np.exp(steps.cumsum()).reshape(steps.shape)
    path = path / path[:, :1] if restart else path
    frame = pd.DataFrame({"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]})
    same(read_bars(frame, strict=True), frame)


def test_a_crash_at_the_open_is_no_split(clean):
    clean.iloc[40:] /= 1.5
    clean.iloc[40, 2] *= 0.85
    assert read_bars(clean, strict=True).gaps[40] == pytest.approx(-np.log(1.5), abs=0.01)
