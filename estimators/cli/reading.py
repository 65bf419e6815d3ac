"""The options that say which files to read and how, and the reading of them."""

import functools
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import click

import estimators
from estimators.core.errors import InputError


def _roles(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    for pair in pairs:
        if "=" not in pair:
            raise click.BadParameter(f"write ROLE=NAME, as in close=Settle, not {pair!r}")
    return {role.strip().lower(): name or None for role, _, name in (pair.partition("=") for pair in pairs)}


_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "--symbol": (
        "The ticker to read from a file that holds several. Give it twice for a pair.",
        {"metavar": "TICKER", "multiple": True},
    ),
    "--as-levels": ("Keep values that are zero or negative: spreads, yields.", {"is_flag": True}),
    "--input": (
        "Keep a further column of numbers, such as volume. Repeatable.",
        {"metavar": "NAME", "multiple": True},
    ),
    "--resample": ("Make longer bars from trades or short bars: 5min, 1h, D, W, ME.", {"metavar": "RULE"}),
    "--strict": ("Refuse dirty bars instead of repairing them.", {"is_flag": True}),
    "--trust": (
        "Switch off a cleaning rule, such as spike or split; ochl check names them. Repeatable.",
        {"metavar": "RULE", "multiple": True},
    ),
    "--columns": (
        "Name or number of the date, time, symbol, open, high, low or close column. Repeatable.",
        {"metavar": "ROLE=NAME", "multiple": True, "callback": _roles},
    ),
    "--lengths": ("The column with each bar's duration, in ordinary bars.", {"metavar": "COLUMN"}),
    "--bars-per-year": (
        "For annualising; the default comes from the dates.",
        {"metavar": "N", "type": float},
    ),
    "--dayfirst/--monthfirst": ("How to read a date like 01/02/2024.", {}),
    "--date-format": ("A strptime pattern, or s, ms, us, ns or excel for numbers.", {"metavar": "FORMAT"}),
    "--timezone": ("The exchange's time zone, such as America/New_York.", {"metavar": "ZONE"}),
    "--decimal": (
        "The decimal mark, or 32nds for quotes like 107'305.",
        {"type": click.Choice([".", ",", "32nds"])},
    ),
    "--separator": ("The character between fields, or tab or space.", {"metavar": "CHAR"}),
    "--encoding": ("The text encoding, such as cp1250.", {"metavar": "NAME"}),
    "--header": ("The line with the column names; 0 for none.", {"metavar": "LINE", "type": int}),
    "--sheet": ("The sheet of a workbook.", {"metavar": "NAME"}),
    "--max-megabytes": (
        "The size limit, after decompression. Default: 512.",
        {"metavar": "MB", "type": float},
    ),
}
_KEYWORDS = {
    "as_levels": "levels",
    "input": "inputs",
}  # --levels would be taken for the risk figures' --level


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reader's options to a command, which gets those that were given as one dict, ``reading``."""
    names = [flag.partition("/")[0].removeprefix("--").replace("-", "_") for flag in _OPTIONS]

    @functools.wraps(command)
    def gather(*arguments: Any, **options: Any) -> Any:
        values = {name: options.pop(name) for name in names}
        given = {
            _KEYWORDS.get(name, name): value for name, value in values.items() if value not in (None, (), {})
        }
        return command(*arguments, reading=given, **options)

    for flag, (text, settings) in reversed(_OPTIONS.items()):
        click.option(flag, help=text, default=None, **settings)(gather)
    return gather


example_option = click.option(
    "--example", "examples", multiple=True, metavar="NAME", help="Use nasdaq or sp500 in place of a file."
)


def sources_of(files: tuple[str, ...], reading: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each series' file and options. Two tickers come from one file, or one from each."""
    symbols = reading.get("symbol", (None,))
    if len(files) > 1 and len(symbols) not in (1, len(files)):
        raise InputError(f"give --symbol once, or once for each of the {len(files)} files")
    pairs = zip(files, symbols, strict=True) if len(files) == len(symbols) else product(files, symbols)
    return [(file, reading | {"symbol": symbol}) for file, symbol in pairs]


def read_series(
    files: tuple[str, ...], examples: tuple[str, ...], reading: dict[str, Any], most: int
) -> list[Any]:
    """The bars of each file and of each example."""
    from estimators.storage.archive import is_saved_result

    for file in filter(is_saved_result, files):
        raise InputError(f"{file} is a saved fit, not a file of prices; see ochl show and ochl update")
    sources = sources_of(files, reading)
    count = len(sources) + len(examples)
    if count == 0:
        raise InputError("give a file of prices, or try --example nasdaq")
    if count > most:
        kind = "ticker" if len(sources) > len(files) else "file"
        raise InputError(f"this command takes one {kind}{' or two' if most == 2 else ''}, not {count}")
    series = [estimators.read_bars(file, **options) for file, options in sources]
    if count == 2:  # notes and plots must tell the two apart
        series = [
            estimators.read_bars(bars, bars.symbol or Path(file).stem)
            for bars, (file, _) in zip(series, sources, strict=True)
        ]
    if examples and not files and "symbol" in reading:
        raise InputError("--symbol chooses among the tickers of a file, and an example has only one")
    options = {name: value for name, value in reading.items() if name != "symbol"}
    return series + [estimators.example_bars(name, **options) for name in examples]
