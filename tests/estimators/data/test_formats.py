"""JSON, Arrow and arrays, and small files that unpack to gigabytes."""

import io
import json
import struct
import tracemalloc
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from estimators.core.errors import InputError
from estimators.data import list_symbols, read_all_bars, read_bars

NAMES = ["open", "high", "low", "close"]


def candles(frame):
    return [[int(t.timestamp()) * 1000, *prices, 7] for t, *prices in frame.itertuples()]


def records(frame, keys="tohlcv"):
    return [dict(zip(keys, row, strict=True)) for row in candles(frame)]


def columns(frame):
    return dict(zip("tohlcv", map(list, zip(*candles(frame), strict=True)), strict=True))


DOCUMENTS = {
    "candles": candles,
    "candles of text": lambda f: {"result": {"list": [list(map(str, row)) for row in candles(f)[::-1]]}},
    "records": lambda f: records(f, ["time", *NAMES, "volume"]),
    "wrapped": lambda f: {"status": "OK", "notes": [{"a": 1}, {"a": 2}], "results": records(f)},
    "nested": lambda f: {
        "candles": [{"time": r.pop("t"), "volume": r.pop("v"), "mid": r} for r in records(f)]
    },
    "columns": lambda f: {"s": "ok"} | columns(f),
    "chart": lambda f: {
        "chart": {
            "result": [
                {
                    "meta": {"symbol": "X", "validRanges": ["1d", "5d"]},
                    "timestamp": columns(f)["t"],
                    "indicators": {
                        "quote": [f.to_dict("list")],
                        "adjclose": [{"adjclose": list(f["close"] / 2)}],
                    },
                }
            ]
        }
    },
    "by date": lambda f: {
        "Meta Data": {"1. Information": "Daily"},
        "Series": {f"{t:%Y-%m-%d}": {f"1. {k}": str(v) for k, v in row.items()} for t, row in f.iterrows()},
    },
    "named rows": lambda f: {"history": {"columns": ["date", *NAMES, "volume"], "data": candles(f)}},
    "header row": lambda f: [["date", *NAMES, "volume"], *candles(f)],
}


@pytest.mark.parametrize("layout", DOCUMENTS)
def test_json_and_the_lists_that_it_holds(clean, layout, write, same):
    document = DOCUMENTS[layout](clean)
    same(read_bars(write(json.dumps(document, indent=1))), clean)
    same(read_bars(document), clean)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "lines"])
def test_the_json_of_pandas(clean, orient, write, same):
    frame = clean.reset_index() if orient in ("records", "lines") else clean
    text = frame.to_json(
        orient=orient.replace("lines", "records"), lines=orient == "lines", date_format="iso"
    )
    same(read_bars(write(text)), clean)


def test_tickers_in_json(clean, same):
    both = {"A": clean, "B": clean * 2}
    for document in (
        {"bars": {name: records(frame) for name, frame in both.items()}},
        [{"symbol": name, "candles": candles(frame)} for name, frame in both.items()],
        {name: columns(frame) for name, frame in both.items()},
    ):
        assert list_symbols(document) == ["A", "B"]
        same(read_bars(document, "B"), both["B"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"error": "rate limit"}', "rate limit"),
        ("[[1, 2], [3", "cut short"),
        ("[" * 5000, "damaged"),
        ("[]", "no table"),
    ],
    ids=range(4),
)
def test_json_without_prices_is_refused(text, cause, write):
    with pytest.raises(InputError, match=cause):
        read_bars(write(text))


def test_arrow_and_numpy(clean, tmp_path, same):
    table = pa.Table.from_pandas(clean.reset_index().assign(date=clean.index.date))
    feather.write_feather(table, tmp_path / "file", compression="zstd")
    with pa.ipc.new_stream(tmp_path / "stream", table.schema) as stream:
        stream.write(table)
    for source in (
        table,
        tmp_path / "file",
        tmp_path / "stream",
        clean.to_records(),
        np.array(candles(clean)),
        {name: cells.to_numpy() for name, cells in clean.reset_index().items()},
    ):
        same(read_bars(source), clean)
    np.testing.assert_array_equal(read_bars(clean.to_numpy()).to_frame(), clean)
    assert read_bars(clean["close"].to_numpy()).close_only
    assert read_bars(list(clean["close"])).close_only


def test_long_cells_of_a_large_file_are_whole(made_up, write):
    frame = made_up(30_000, freq="min", level=9.0, sigma=1e-4).map("${:.2f}".format).assign(symbol="B")
    frame.iloc[1234:1236, -1] = ["BERKSHIRE-A", "BERKSHIRE-B"]
    frame.iloc[2345, :4] = "$9.512345678"
    found = read_all_bars(write(frame.to_csv()), trust=["displaced"])
    assert list(found) == ["B", "BERKSHIRE-A", "BERKSHIRE-B"]
    assert found["B"].to_frame()["close"][frame.index[2345]] == 9.512345678


def test_reading_on_threads_silences_no_warning(clean, write):
    path = write(clean.to_csv())
    read_bars(path, resample="W")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: read_bars(path, resample="W"), range(24)))
    assert not [entry for entry in warnings.filters if entry not in before and entry[0] == "ignore"]


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: parquet.write_table(table, path, store_schema=False),
        lambda table, path: parquet.write_table(
            table.cast(pa.schema({"close": pa.string()})),
            path,
            use_dictionary=False,
            column_encoding="DELTA_BYTE_ARRAY",
        ),
        lambda table, path: feather.write_feather(table, path),
        lambda table, path: feather.write_feather(
            table.cast(pa.schema({"close": pa.string()})), path, "zstd"
        ),
    ],
    ids=["parquet dictionary", "parquet prefixes", "feather dictionary", "feather zstd"],
)
def test_repeated_strings_count_in_full(save, tmp_path):
    save(pa.table({"close": pa.DictionaryArray.from_arrays([0] * 500, ["9" * 10_000])}), tmp_path / "file")
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_bars(tmp_path / "file", max_megabytes=1)


def test_a_distant_cell_of_an_open_document_is_refused(write):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    far = (
        f'<table:table-row><table:table-cell table:number-columns-repeated="16000"/>{cell}</table:table-row>'
    )
    gap = '<table:table-row table:number-rows-repeated="5000"><table:table-cell/></table:table-row>'
    sheet = f'<table:table table:name="a"><table:table-row>{cell}</table:table-row>{gap}{far}</table:table>'
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(
            zipfile.ZipInfo("mimetype"), "application/vnd.oasis.opendocument.spreadsheet", archive.compression
        )
        archive.writestr(zipfile.ZipInfo("META-INF/manifest.xml"), "<manifest/>", archive.compression)
        archive.writestr(
            zipfile.ZipInfo("content.xml"),
            f"<office:document-content>{sheet}</office:document-content>",
            archive.compression,
        )
    with pytest.raises(InputError, match="stray cell"):
        read_bars(write(buffer.getvalue()), max_megabytes=10)


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_zips_of_other_methods(clean, method, write, same):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr(zipfile.ZipInfo("bars.csv"), clean.to_csv(), archive.compression)
    same(read_bars(write(buffer.getvalue())), clean)


def test_a_zip_that_understates_its_size_is_not_unpacked(write):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr(zipfile.ZipInfo("bars.csv"), bytes(80_000_000), archive.compression)
    path = write(buffer.getvalue().replace(struct.pack("<I", 80_000_000), struct.pack("<I", 1000)))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 1 MB"):
            read_bars(path, max_megabytes=1)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
