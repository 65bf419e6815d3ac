"""What is ambiguous or broken gets one line that names the cause."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import read_bars
from estimators.data.tables import delimited, table

HEADER = "Date,Open,High,Low,Close\n"


def refused(source, match, **options):
    with pytest.raises(InputError, match=match) as caught:
        read_bars(source, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "match"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("just some words\n", "no rows"),
        (bytes(range(256)), "not text"),
        ("<!DOCTYPE html><p>Too many requests</p>", "web page"),
        (gzip.compress(HEADER.encode() * 99, mtime=0)[:-9], "cut short"),
        (b"PAR1 and no more", "Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook"),
        ("Date,Open,High,Low\n2020-01-02,2,3,1\n", "no close column: the columns are Date, Open, High, Low"),
        ("Date,Open,High,Close\n2020-01-02,2,3,1\n", "no low column.*--columns low="),
        ("Date,Volume\n2020-01-02,2\n", "no close column"),
        ("Date,Close,Close\n2020-01-02,2,3\n", "columns 2, 3 could each be the close"),
        (HEADER + "2020-01-02,2,3,1,\n", "'Close' has no prices"),
        (HEADER + "2020-01-02,2,3,1,110'16\n", 'line 2 has "110\'16"'),
        (HEADER + "2020-01-02,2,3,1,2\n2020-01-03,2,5,3,1,2\n", "line 3 has 6 fields"),
        (HEADER + '2020-01-02,2,3,1,2\n2020-01-03,"2,3,1,2\n', "never closed"),
        (HEADER + "01/02/2020,2,3,1,2\n01/03/2020,2,3,1,2\n", "01/02/2020.*--dayfirst"),
        (HEADER + "13/02/2020,2,3,1,2\n02/14/2020,2,3,1,2\n", "13/02/2020.*02/14/2020"),
        (HEADER + "soon,2,3,1,2\nlater,2,3,1,2\n", "line 2 has 'soon'.*--date-format"),
        (HEADER + "2020-01-02 10:00Z,2,3,1,2\n2020-01-02 11:00,2,3,1,2\n", "some dates have a UTC offset"),
        ("Date\tClose\n2020-01-02\t1,234\n2020-01-03\t1,250\n", "1,234.*--decimal"),
        ("2020-01-02,1,500,30,7000\n", "no header"),
    ],
)
def test_bad_files(content, match, write):
    refused(write(content), f"bars.csv: .*{match}")


def test_missing_file(tmp_path):
    refused(tmp_path / "absent.csv", "absent.csv: no such file")
    refused(tmp_path, "folder")
    refused({1, 2}, "not set")


def test_options_settle_what_is_ambiguous(write):
    path = write("Date;Close\n01/02/2020;1,234\n01/03/2020;1,250\n")
    assert read_bars(path, dayfirst=True, decimal=",").to_frame().loc["2020-03-01", "close"] == 1.25
    assert read_bars(path, dayfirst=False, decimal=".").to_frame().loc["2020-01-03", "close"] == 1250


@pytest.mark.parametrize(
    ("cells", "closes"),
    [(("987", "1.012"), [987, 1012]), (("0,987", "1,012"), [0.987, 1.012]), (("1.5", "1.012"), [1.5, 1.012])],
)
def test_neighbours_settle_three_digits(cells, closes, write):
    bars = read_bars(write("Date;Close\n2020-01-02;{}\n2020-01-03;{}\n".format(*cells)))
    assert bars.to_frame()["close"].tolist() == closes


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"columns": {"shut": "x"}}, "no role"),
        ({"columns": {"close": "x"}}, "no column 'x'"),
        ({"encoding": "x"}, "not a known encoding"),
        ({"timezone": "x"}, "not a zone"),
        ({"date_format": "x"}, "strptime"),
        ({"resample": "5m"}, "not a period"),
        ({"resample": "1h"}, "shorter than the bars"),
        ({"trust": ["flat"]}, "cannot switch off"),
        ({"lengths": [1, 2]}, "2 values"),
        ({"lengths": np.zeros(60)}, "positive"),
        ({"bars_per_year": 0}, "positive"),
    ],
)
def test_bad_options(options, match, clean, write):
    refused(write(clean.to_csv()), match, **options)


def test_wrong_kinds_of_data(clean):
    refused(clean.rename(columns={"high": "low", "low": "high"}), "mixed up")
    refused(clean["close"].pct_change(), "not returns")
    refused(
        clean.iloc[:, 1:].rename(columns={"high": "top", "low": "foot"}), "'top' and 'foot' behave as a high"
    )
    refused(pd.concat([clean, clean * 2]), "repeat a date")


def test_a_shifted_row_in_a_large_file(clean, write, monkeypatch):
    monkeypatch.setattr(delimited, "SMALL", 0)
    monkeypatch.setattr(delimited, "BLOCK", 200)
    rows = clean.to_csv().splitlines()
    rows[40] = rows[40].replace(",1", ",1,", 1)
    refused(write("\n".join(rows)), "line 41 has 6 fields")


def test_size_limits(clean, write, tmp_path, monkeypatch):
    refused(write(b"1" * 2_000_000), "limit of 1 MB.*--max-megabytes", max_megabytes=1)
    refused(write(gzip.compress(b"1" * 2_000_000, mtime=0)), "limit of 1 MB", max_megabytes=1)
    refused(write(b"1" * 5_000_000), "first line is longer")
    pd.DataFrame({"close": np.ones(200_000)}).to_parquet(tmp_path / "bars.parquet")
    refused(tmp_path / "bars.parquet", "limit of 1 MB", max_megabytes=1)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "Close", 1
    book.save(tmp_path / "bars.xlsx")
    refused(tmp_path / "bars.xlsx", "limit of 512 MB")
    monkeypatch.setattr(table, "MAX_ROWS", 50)
    refused(write(clean.to_csv()), "limit of 50 rows")


def test_two_sheets_of_prices(clean, tmp_path, same):
    with pd.ExcelWriter(path := tmp_path / "bars.xlsx") as book:
        clean.to_excel(book, sheet_name="A")
        (2 * clean).to_excel(book, sheet_name="B")
    refused(path, "A, B.*--sheet")
    refused(path, "no sheet 'C'", sheet="C")
    same(read_bars(path, sheet="B"), 2 * clean)


@pytest.mark.parametrize("disguise", ["a short row", "spare separators"])
def test_a_shifted_row_cannot_hide_in_a_large_file(made_up, write, monkeypatch, disguise):
    monkeypatch.setattr(delimited, "SMALL", 0)
    rows = made_up(300).to_csv().splitlines()
    if disguise == "a short row":
        rows[210] = rows[210].rpartition(",")[0]
    else:
        rows[1:] = [row + ",," for row in rows[1:]]
    rows[200] = rows[200].replace(",1", ",1,", 1)
    with pytest.raises(InputError, match="line 201 has"):
        read_bars(write("\n".join(rows) + "\n"))
