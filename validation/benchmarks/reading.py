"""Reading and cleaning a million bars, against pandas.read_csv on the same file."""

import gzip
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

# How each file spells its dates, and the options that pandas needs to write it and to read it back.
LAYOUTS: dict[str, tuple[Callable[[pd.DatetimeIndex], Any], dict[str, str]]] = {
    "ISO dates": (lambda index: index.to_numpy().astype("datetime64[s]").astype(str), {}),
    "epoch in ms": (lambda index: index.as_unit("ms").asi8, {}),
    "day first, decimal commas, newest first": (
        lambda index: [f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:16]}" for t in index.to_numpy().astype(str)],
        {"sep": ";", "decimal": ","},
    ),
    "UTC offsets": (lambda index: index.tz_localize("UTC").tz_convert("America/New_York").astype(str), {}),
}
_MEGABYTES = 1000  # ten million bars are the limit on rows, and exceed the default limit on bytes
_ROWS_AT_A_TIME = 500_000


def run(settings: Settings) -> Report:
    count = settings.size(1_000_000, 10_000_000)
    bars = _minute_bars(count, np.random.default_rng(settings.seed))
    report, rows = Report(), {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bars.csv"
        for name, (spell, style) in LAYOUTS.items():
            _write(bars.iloc[:: -1 if "newest" in name else 1], path, spell, style)
            read = partial(est.read_bars, path, max_megabytes=_MEGABYTES)
            seconds = _seconds(partial(pd.read_csv, path, **style), read, repeats=settings.size(6, 2))
            error = np.abs(read().to_frame().to_numpy() / bars.to_numpy()[:, :4] - 1).max()
            for clock, (peer, ours) in seconds.items():
                rows[name, clock] = {"read_csv (s)": peer, "read_bars (s)": ours, "ratio": ours / peer}
                report.checks.append(Check(f"{name}: {clock} time over read_csv", ours / peer, at_most=3))
            report.checks.append(Check(f"{name}: largest relative error", error, at_most=1e-15))
        report.checks.append(Check("seconds to refuse 10 GB of gzip", _refusal_seconds(path), at_most=5))
    report.tables[f"{count:,} bars"] = pd.DataFrame(rows).T
    report.notes.append("read_csv is given the separator and the decimal mark, and leaves the dates as text.")
    return report


def _write(
    bars: pd.DataFrame, path: Path, spell: Callable[[pd.DatetimeIndex], Any], style: dict[str, str]
) -> None:
    with path.open("w", newline="") as file:
        for start in range(0, len(bars), _ROWS_AT_A_TIME):
            part = bars.iloc[start : start + _ROWS_AT_A_TIME]
            part.set_axis(pd.Index(spell(part.index), name="Date")).to_csv(file, header=not start, **style)


def _seconds(*jobs: Callable[[], object], repeats: int) -> dict[str, np.ndarray]:
    """Each job's least time by two clocks, since either reader may use several cores."""
    spent = np.empty((repeats, len(jobs), 2))
    for repeat, position in np.ndindex(spent.shape[:2]):
        start = time.process_time(), time.perf_counter()
        jobs[position]()
        spent[repeat, position] = np.subtract((time.process_time(), time.perf_counter()), start)
    return dict(zip(("CPU", "wall"), spent.min(axis=0).T, strict=True))


def _minute_bars(count: int, rng: np.random.Generator) -> pd.DataFrame:
    path = 1000 * np.exp(np.cumsum(rng.normal(0, 2e-4, 6 * count))).reshape(count, 6)
    prices = {"Open": path[:, 0], "High": path.max(axis=1), "Low": path.min(axis=1), "Close": path[:, -1]}
    index = pd.date_range("2015-01-01", periods=count, freq="min")
    return pd.DataFrame(prices, index).round(2).assign(Volume=rng.integers(1, 10_000, count))


def _refusal_seconds(path: Path) -> float:
    path.write_bytes(gzip.compress(b"2020-01-01,1,1,1,1\n" * 526_316) * 1000)
    start = time.process_time()
    try:
        est.read_bars(path)
    except est.InputError:
        return time.process_time() - start
    return float("inf")
