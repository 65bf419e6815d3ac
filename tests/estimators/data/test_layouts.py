"""Every spelling of a file gives the same bars."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest

from estimators.core.errors import InputError
from estimators.data import blocks, read_bars
from estimators.data.tables import delimited, files

ISO = "{t:%Y-%m-%d}"
PLAIN = ",{o},{h},{l},{c}"
HEADER = "Date,Open,High,Low,Close"
EUROPEAN = str.maketrans(",.", ".,")


def spelled(frame, header, row, number="{:.2f}".format):
    rows = [
        row.format(
            t=t,
            i=i,
            s=int(t.timestamp()),
            x=t.toordinal() - 693594,
            **dict(zip("ohlc", map(number, prices), strict=True)),
        )
        for i, (t, *prices) in enumerate(frame.itertuples())
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Large files take another route through the parser."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "SMALL", 0)
        monkeypatch.setattr(delimited, "PIECE", 1000)
        monkeypatch.setattr(files, "MAPPED", 500)


LAYOUTS = {
    "yahoo": (HEADER + ",Adj Close,Volume", ISO + PLAIN + ",7.5,100"),
    "any order and case": ("CLOSE,low,DATE,High,open", "{c},{l}," + ISO + ",{h},{o}"),
    "nasdaq": ("Date, Close/Last, Volume, Open, High, Low", "{t:%m/%d/%Y}, ${c}, 5, ${o}, ${h}, ${l}"),
    "metatrader 4": ("", "{t:%Y.%m.%d},00:00" + PLAIN + ",77"),
    "metatrader 5": ("<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<VOL>", "{t:%Y.%m.%d}\t{o}\t{h}\t{l}\t{c}\t0"),
    "metastock": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>",
        "X.US,D,{t:%Y%m%d},000000" + PLAIN,
    ),
    "binance": ("", "{s}000" + PLAIN + ",11.5,{s}999,853.3,35"),
    "binance, named": ("open_time,open,high,low,close,close_time", "{s}000000" + PLAIN + ",{s}999999"),
    "coinbase": ("", "{s},{l},{h},{o},{c},3.5"),
    "close first, no header": ("", ISO + ",{c},{h},{l},{o}"),
    "reversed, no header": ("", "77,{c},{l},{h},{o},00:00," + ISO),
    "title": ("https://example.org\nUnix,Date,Symbol,Open,High,Low,Close", "{s}," + ISO + ",ABC" + PLAIN),
    "overlays": ('time,open,high,low,close,"B, X: Open","B, X: Close",Volume MA', "{s}" + PLAIN + ",1,2,3"),
    "india": (
        "DATE,SERIES,OPEN,HIGH,LOW,PREV. CLOSE,LTP,CLOSE,52W H",
        "{t:%d-%b-%Y},EQ,{o},{h},{l},1,2,{c},3",
    ),
    "bloomberg": (
        "Security,X Index\nStart Date,1/1/2020\n\nDates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST",
        "{t:%d/%m/%Y} 0:00" + PLAIN,
    ),
    "crsp": ("PERMNO,date,TICKER,DLPRC,BIDLO,ASKHI,PRC,BID,OPENPRC", "1,{t:%m/%d/%Y},A,,{l},{h},{c},1,{o}"),
    "futures": ("Date,Open,High,Low,Last,Change,Settle,Previous Day Open Interest", ISO + PLAIN + ",,9,5"),
    "futures, no last": ("Date,Open,High,Low,Settle,Last,Open Interest", ISO + PLAIN + ",,5"),
    "yfinance": ("Price,Close,High,Low,Open\nTicker,A,A,A,A\nDate,,,,", ISO + ",{c},{h},{l},{o}"),
    "local midnights": (HEADER, ISO + " 00:00:00-05:00" + PLAIN),
    "quantmod": ('"Index","A.Open","A.High","A.Low","A.Close","A.Adjusted"', ISO + PLAIN + ",3"),
    "R row names": ('"Open" "High" "Low" "Close"', '"' + ISO + '" {o} {h} {l} {c}'),
    "row numbers": (",datadate,tic,adjcp,open,high,low", "{i},{t:%Y%m%d},A,{c},{o},{h},{l}"),
    "numbered": ("date,1. open,2. high,3. low,4. close,5. adjusted close", ISO + PLAIN + ",3"),
    "both kinds": ("date,adjOpen,adjHigh,adjLow,adjClose,open,high,low,close", ISO + ",2,3,1,2" + PLAIN),
    "all adjusted": ("date,Adj. Open,Adj. High,Adj. Low,Adj. Close,Close", ISO + PLAIN + ",3"),
    "units": ("Date,Open (USD),High (USD),Low (USD),Close (USD)\n,$,$,$,$", ISO + PLAIN),
    "letters": ("t|o|h|l|c|v", "{s}000|{o}|{h}|{l}|{c}|1"),
    "aligned": ("Date        Open   High   Low   Close", ISO + "  {o}   {h}  {l}  {c}"),
    "long dates": (HEADER, '"{t:%A, %B %d, %Y}"' + PLAIN),
    "short years": (HEADER, "{t:%d-%b-%y}" + PLAIN),
    "short years first": (HEADER, "{t:%y/%m/%d}" + PLAIN),
    "short years last": (HEADER, "{t:%m/%d/%y}" + PLAIN),
    "packed, day first": (HEADER, "{t:%d%m%Y}" + PLAIN),
    "packed, short": (HEADER, "{t:%y%m%d}" + PLAIN),
    "twelve hours": (HEADER, "{t.month}/{t.day}/{t.year} 12:00:00 AM" + PLAIN),
    "spreadsheet days": (HEADER, "{x}" + PLAIN),
    "three date columns": ("Year,Month,Day,Open,High,Low,Close", "{t.year},{t.month},{t.day}" + PLAIN),
    "chinese dates": ("日期,开盘,最高,最低,收盘", "{t.year}年{t.month}月{t.day}日" + PLAIN),
    "separator hint": ("sep=;\n" + HEADER.replace(",", ";") + ";", ISO + ";{o};{h};{l};{c};"),
    "unknown date name": ("Wann,Stock Open,Stock High,Stock Low,Stock Close", "{t:%Y%m%d}" + PLAIN),
    "phrases": ("Date,Cours d'ouverture,Cours le plus haut,Tiefster Preis,Precio de cierre", ISO + PLAIN),
    "bilingual": ("日期 Date,开盘 Open,最高 High,最低 Low,收盘 Close", ISO + PLAIN),
    "notes over two lines": (HEADER + ",Note", ISO + PLAIN + ',"two\nlines"'),
    "quoted lines": (f'"{HEADER}"', '"' + ISO + PLAIN + '"'),
    "empty rows": (",,,,\n\n" + HEADER, ISO + PLAIN + "\n\n,,,,"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name, clean, write, same, size):
    bars = read_bars(write(spelled(clean, *LAYOUTS[name])))
    same(bars, clean)
    assert bars.findings.empty


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Fecha;Último;Apertura;Máximo;Mínimo", "cp1252"),
        ("Data;Fechamento;Abertura;Máxima;Mínima", "utf-8-sig"),
        ("Date;Clôture;Ouv.;+ haut;Plus Bas", "mac_roman"),
        ("Datum;Schlusskurs;Eröffnung;Tageshoch;Tief", "cp850"),
        ("Data;Kurs zamknięcia;Kurs otwarcia;Najwyższy;Najniższy", "cp1250"),
        ("日期;收盘价(元);开盘价(元);最高价(元);最低价(元)", "gbk"),
        ("日期;收盤價;開盤價;最高價;最低價", "big5"),
        ("Date;Price;Open;High;Low", "utf-16"),
        ("Date;Price;Open;High;Low", "utf-16-be"),
    ],
)
def test_languages_and_code_pages(header, encoding, clean, write, same):
    text = spelled(
        clean[::-1], header, "{t:%d.%m.%Y};{c};{o};{h};{l}", lambda p: f"{p:,.2f}".translate(EUROPEAN)
    )
    same(read_bars(write(text.encode(encoding))), clean)


@pytest.mark.parametrize(
    "number",
    [
        "{:,.2f}".format,
        "{:.8e}".format,
        "R$ {:.2f}".format,
        "{:.2f} USD".format,
        lambda p: f"{p:.2f}".replace(".", ","),
        lambda p: f"{p:,.2f} €".replace(",", "\xa0").replace(".", ","),
        lambda p: f"{p:,.2f}".replace(",", "'"),
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
def test_numbers(number, separator, clean, write, same, size):
    text = spelled(
        clean, HEADER.replace(",", separator), separator.join([ISO, *(f'"{{{p}}}"' for p in "ohlc")]), number
    )
    same(read_bars(write(text)), clean)


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends_and_footers(end, clean, write, same, size):
    text = spelled(clean, HEADER, ISO + PLAIN) + "\nSource: made up\nHighest: 5,Lowest: 3\n"
    same(read_bars(write(text.replace("\n", end))), clean)


def test_concatenated_files(clean, write, same, size):
    same(read_bars(write(clean[30:].to_csv() + clean[:30].to_csv())), clean)


def test_a_footer_is_no_ticker(clean, write, same):
    same(
        read_bars(write(clean.assign(ticker="A").reset_index().set_index("ticker").to_csv() + "The end\n")),
        clean,
    )


def test_rows_without_dates_show_their_direction(clean, write):
    bars = read_bars(write(clean[::-1].to_csv(index=False)))
    assert bars.to_frame().equals(clean.reset_index(drop=True))
    assert "newest first" in bars.notes[0]


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("bars.csv"), data, zipfile.ZIP_DEFLATED)  # with no time stamp
    return buffer.getvalue()


def gzipped(data):
    return gzip.compress(data, mtime=0)


@pytest.mark.parametrize("pack", [gzipped, bz2.compress, lzma.compress, zipped])
def test_compression_is_known_by_content(pack, clean, write, same):
    same(read_bars(write(pack(clean.to_csv().encode()))), clean)


def test_every_digit_survives(made_up, write, same):
    frame = made_up(level=1e-7, decimals=None)
    same(read_bars(write(frame.to_csv())), frame)


def test_excel(clean, tmp_path, same):
    with pd.ExcelWriter(tmp_path / "bars.xlsx") as book:
        pd.DataFrame({"About": ["made up"]}).to_excel(book, sheet_name="Notes")
        clean.to_excel(book, sheet_name="Daily", startrow=2, startcol=1)
    same(read_bars(tmp_path / "bars.xlsx"), clean)


def test_parquet(clean, tmp_path, same):
    clean.tz_localize("Asia/Tokyo").to_parquet(tmp_path / "bars.parquet")
    same(read_bars(tmp_path / "bars.parquet"), clean.tz_localize("Asia/Tokyo"))


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.reset_index(),
        lambda f: f.reset_index().astype(str),
        lambda f: f.reset_index().convert_dtypes(),
        lambda f: f.reset_index().convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.set_axis(f.index.date),
        lambda f: f.to_period("D"),
        lambda f: f.set_axis(f.index.strftime("%Y%m%d").astype(int)),
        lambda f: f.sample(frac=1, random_state=0),
        lambda f: pd.concat({"A": f}, axis=1),
        lambda f: pd.concat({"A": f}, axis=1).swaplevel(axis=1).reset_index(),
        lambda f: pd.concat({"A": f}),
        lambda f: io.StringIO(f.to_csv()),
    ],
)
def test_frames(change, clean, same):
    source = change(clean)
    before = source.copy() if isinstance(source, pd.DataFrame) else None
    same(read_bars(source), clean)
    assert before is None or before.equals(source)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (HEADER.replace("Date", "Date,Time"), "{t:%m/%d/%Y},{t:%I:%M %p}"),
        (HEADER.replace("Date", "Date,Time"), "{t:%Y%m%d},{t.hour}{t:%M%S}"),
        (HEADER.replace("Date", "Date,Time"), "{t:%Y%m%d},{t:%H%M}"),
        (HEADER.replace("Date", "Date,Hour"), "{t:%Y%m%d},{t.hour}"),
        (HEADER, "{t:%Y%m%d %H%M%S}"),
        (HEADER, "{t:%Y%m%d%H%M}"),
        (HEADER, "{t:%Y-%m-%d %I-%p}"),
        (HEADER, "{t:%d.%m.%Y %H:%M:%S}.000"),
        (HEADER, "{s}.0"),
        (HEADER, "{s}000000000"),
        ("", "{t:%Y.%m.%d},{t:%H:%M}"),
    ],
)
def test_times_of_day(header, row, made_up, write, same, size):
    frame = made_up(freq="h")
    same(read_bars(write(spelled(frame, header, row + PLAIN))), frame)


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Sydney", "Asia/Kolkata", "UTC"])
def test_offsets_keep_the_instant_and_the_local_clock(zone, made_up, write, same, size):
    frame = made_up(300, freq="7h").tz_localize("UTC").tz_convert(zone)
    bars = read_bars(write(frame.to_csv()))
    same(bars, frame)
    assert list(bars.index.hour) == list(frame.index.hour)


def test_many_blocks_on_several_threads(made_up, write, same, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 8)
    frame = made_up(300, freq="7h").tz_localize("UTC").tz_convert("Europe/London")
    frame.iloc[100] = float("nan")
    same(read_bars(write(frame.to_csv() + "The end\n")), frame)


def test_epochs_that_change_unit(clean, write, same):
    text = spelled(clean[:30], "", "{s}000" + PLAIN) + spelled(clean[30:], "", "{s}000000" + PLAIN)
    same(read_bars(write(text)), clean)


def test_options_override_each_guess(clean, write, same):
    text = spelled(
        clean, "Open~High\nwann~a~b~c~d", "{t:%j of %Y}~{c}~{l}~{h}~{o}", lambda p: str(p).replace(".", ",")
    )
    columns = {"date": "wann", "open": "d", "high": "C", "low": 3, "close": "2"}
    options = {"separator": "~", "header": 2, "decimal": ",", "encoding": "cp037", "date_format": "%j of %Y"}
    bars = read_bars(write(text.encode("cp037")), columns=columns, timezone="Europe/Paris", **options)
    same(bars, clean.tz_localize("Europe/Paris"))


@pytest.mark.parametrize(
    ("zone", "stamp"),
    [
        ("America/New_York", "{t:%Y-%m-%d %H:%M %Z}"),
        ("America/New_York", '"{t:%b %d, %Y %I:%M %p} ET"'),
        ("America/New_York", "{t:%a %b %d %H:%M:%S %Z %Y}"),
        ("America/Chicago", "{t:%Y-%m-%d %H:%M (%Z)}"),
        ("Europe/London", "{t:%Y-%m-%d %H:%M %Z}"),
        ("Europe/Berlin", "{t:%d.%m.%Y %H:%M %Z}"),
        ("Asia/Novosibirsk", "{t:%Y%m%d %H:%M:%S} Asia/Novosibirsk"),
    ],
)
def test_zone_names_give_the_instant(zone, stamp, made_up, write, same, size):
    frame = made_up(200, freq="h", start="2021-10-30 01:00").tz_localize("UTC").tz_convert(zone)
    path = write(spelled(frame, HEADER, stamp + PLAIN))
    same(read_bars(path), frame)
    assert list(read_bars(path).index.hour) == list(frame.index.hour)
    same(read_bars(path, timezone="Asia/Tokyo"), frame)


def test_a_zone_name_with_several_meanings_is_not_guessed(made_up, write, same):
    frame = made_up(freq="h")
    path = write(spelled(frame, HEADER, "{t:%Y-%m-%d %H:%M} CST" + PLAIN))
    same(read_bars(path), frame)
    same(read_bars(path, timezone="Asia/Shanghai"), frame.tz_localize("Asia/Shanghai"))
    with pytest.raises(InputError, match="in CST, which UTC does not use"):
        read_bars(path, timezone="UTC")


def test_a_month_after_the_time_is_no_zone(made_up, write, same):
    frame = made_up(freq="h", start="2021-10-13")
    same(read_bars(write(spelled(frame, HEADER, "{t:%H:%M %b %d %Y}" + PLAIN).upper())), frame)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("footer", ["", "\x1a", "Börse"])
def test_only_the_head_of_a_plain_file_is_decoded(encoding, end, footer, clean, write, same, monkeypatch):
    monkeypatch.setattr(files, "HEAD", 200)
    monkeypatch.setattr(files, "MAPPED", 500)
    text = spelled(clean, "Datum,Eröffnung,Hoch,Tief,Schluss", ISO + PLAIN).replace("\n", end) + footer
    same(read_bars(write(text.encode(encoding))), clean)


def test_a_last_column_may_have_no_name(clean, write, same, size):
    same(read_bars(write(spelled(clean, HEADER + ",", ISO + PLAIN + ",{i}"))), clean)
    shifted = spelled(clean, HEADER + ",", ISO + PLAIN + ",") + "2022-01-03,1,200,1300,1100,1250\n"
    with pytest.raises(InputError, match="has 6 fields"):
        read_bars(write(shifted + "2022-01-04,1200,1300,1100,1250,\n"))


def test_a_lone_no_break_space_in_a_large_file(made_up, write, same, monkeypatch):
    monkeypatch.setattr(delimited, "SMALL", 0)
    frame = made_up(2000)
    rows = frame.map("${:.2f}".format).to_csv().splitlines()
    for row in (1001, 1002):  # the sample of rows holds one of them at most
        text = "\n".join([*rows[:row], rows[row] + "\xa0", *rows[row + 1 :], ""])
        same(read_bars(write(text)), frame)
