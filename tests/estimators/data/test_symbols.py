import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import list_symbols, read_all_bars, read_bars
from estimators.data.tables import delimited

NAMES = ["NA", "000001", "BTC-USD", "LOW", "C"]


@pytest.fixture
def market(made_up):
    return {name: made_up(seed=seed) for seed, name in enumerate(NAMES)}


def long(market, column="Ticker"):
    return (
        pd.concat(market, names=[column]).reset_index().sort_values("date", kind="stable").set_index("date")
    )


def wide(market):
    return pd.concat(market, axis=1, names=["Ticker", "Price"])


def flat(pattern):
    return lambda market: pd.concat(
        [f.rename(columns=lambda c, n=n: pattern.format(n, c.title())) for n, f in market.items()], axis=1
    )


SHAPES = {
    "long": long,
    "long, under an unknown name": lambda market: long(market, "Wertpapier"),
    "stacked": lambda market: pd.concat(market),
    "wide by ticker": wide,
    "wide by price": lambda market: (
        wide(market).swaplevel(axis=1).sort_index(axis=1, level=0, sort_remaining=False)
    ),
    "prefixes": flat("{}.{}"),
    "suffixes": flat("{1}_{0}"),
    "brackets": flat("{1} ({0})"),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["frame", "csv", "large", "xlsx"])
def test_several_tickers(shape, kind, market, tmp_path, same, monkeypatch):
    source = SHAPES[shape](market)
    if kind != "frame":
        monkeypatch.setattr(delimited, "SMALL", 0 if kind == "large" else delimited.SMALL)
        path = tmp_path / f"bars.{kind}"
        source.to_excel(path) if kind == "xlsx" else source.to_csv(path)
        source = path
    everything = read_all_bars(source)
    assert sorted(everything) == sorted(NAMES)
    for name, frame in market.items():
        same(everything[name], frame)


def test_choosing(market, same):
    assert list_symbols(long(market)) == NAMES
    same(read_bars(long(market), "btc-usd"), market["BTC-USD"])
    with pytest.raises(InputError, match=r"5 tickers \(NA, 000001.*--symbol"):
        read_bars(wide(market))
    with pytest.raises(InputError, match="no ticker 'X', only C"):
        read_bars(long({"C": market["C"]}), "X")
    assert read_bars(market["C"], "label").symbol == "label"


def test_a_column_of_closes_for_each_ticker(market):
    closes = pd.DataFrame({name: frame["close"] for name, frame in market.items()})
    assert list_symbols(closes) == NAMES
    np.testing.assert_array_equal(read_bars(closes, "C").to_frame()["close"], closes["C"])


def test_a_bad_ticker_does_not_stop_the_rest(market, same):
    market["LOW"] = market["LOW"] * np.nan
    market["C"] = market["C"][20:]
    everything = read_all_bars(wide(market))
    assert isinstance(everything["LOW"], InputError)
    same(everything["C"], market["C"])


def test_tickers_with_dates_of_their_own(made_up, write, same):
    first, second = made_up(), made_up(50, seed=1, start="2020-01-01")
    body = pd.concat([first.reset_index(), second.reset_index()], axis=1).to_csv(index=False)
    same(read_bars(write("A US Equity,,,,,B US Equity,,,,\n" + body), "B US Equity"), second)


def test_crsp_follows_a_company_through_a_change_of_ticker(market, same):
    table = long({10001: market["C"], 10002: market["LOW"]}, "PERMNO")
    table["TICKER"] = np.where(table["PERMNO"] == 10002, "Z", np.where(table.index.month < 4, "OLD", "NEW"))
    assert list_symbols(table) == ["NEW", "Z"]
    for name in ("OLD", "NEW", 10001):
        same(read_bars(table, name), market["C"])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("names", [["DATE", "AAA", "TIME"], ["TIME", "DATE"]])
def test_tickers_named_like_the_dates(shape, names, made_up, write, same):
    market = {name: made_up(seed=seed, level=50) for seed, name in enumerate(names)}
    table = SHAPES[shape](market)
    for source in (table, write(table.to_csv())):
        everything = read_all_bars(source)
        assert sorted(everything) == sorted(names)
        for name, frame in market.items():
            same(everything[name], frame)


@pytest.mark.parametrize("names", [["AAA", "TIME"], ["DATE", "AAA", "TIME"]])
def test_closes_of_tickers_named_like_the_dates(names, made_up, write):
    closes = pd.DataFrame({name: made_up(seed=seed, level=15)["close"] for seed, name in enumerate(names)})
    everything = read_all_bars(write(closes.to_csv()))
    pd.testing.assert_frame_equal(
        pd.DataFrame({name: bars.to_frame()["close"] for name, bars in everything.items()}),
        closes,
        check_freq=False,
        check_index_type=False,
    )


def test_the_time_of_a_price_is_no_ticker(clean, same):
    table = flat("{}_{}")({"AAA": clean}).assign(Close_Time=160000, High_Time=1130)
    assert list_symbols(table) == ["AAA"]
    same(read_bars(table), clean)


@pytest.mark.parametrize("other", ["société", "SOCIE\u0301TE\u0301", "\uff33OCIÉTÉ", "SOCIÉTÉ."])
def test_spellings_of_one_ticker_are_merged_unless_they_share_dates(other, market, same):
    first, second = market["C"], market["LOW"]
    bars = read_bars(long({"SOCIÉTÉ": first[:50], other: first[50:], "LOW": second}), "SOCIÉTÉ")
    same(bars, first)
    assert "are read as one ticker" in bars.notes[0]
    same(read_bars(long({"SOCIÉTÉ": first, other: second}), other), second)
