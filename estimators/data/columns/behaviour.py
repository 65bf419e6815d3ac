"""Tell what columns hold from how their values behave, where names do not say."""

from dataclasses import replace

import numpy as np

from estimators.core.errors import InputError
from estimators.data.cells.names import meaning, words
from estimators.data.columns.lookup import numeric
from estimators.data.options import PRICES, Options, column_option
from estimators.data.raw import RawBars
from estimators.data.tables.table import Table

# Where the open, high, low and close sit among four unnamed columns, commonest first.
ORDERS = ((0, 1, 2, 3), (0, 2, 3, 1), (2, 1, 0, 3), (0, 2, 1, 3), (0, 3, 2, 1), (2, 0, 1, 3))
NOT_TRADED = {"bid", "ask", "offer", "52", "52w", "band", "upper", "lower", "limit", "prev", "previous"}
NOT_TRADED |= {"vwap", "wap", "avg", "average", "mean", "median", "typical", "sma", "ema", "ma"}


def roles_by_values(table: Table, columns: list[int], options: Options) -> dict[str, int]:
    """Look for four neighbours of which one is always the highest and one the lowest."""
    values = table.numbers(columns, options.decimal)
    for start in range(len(columns) - 3):
        four = values[start : start + 4]
        four = four[:, (four > 0).all(axis=0)]
        top, bottom = four.max(axis=0), four.min(axis=0)
        if four.size and np.median(top / bottom) < 2:
            fits = [np.mean((four[high] == top) & (four[low] == bottom)) for _, high, low, _ in ORDERS]
            if max(fits) >= 0.75:
                order = ORDERS[int(np.argmax(fits))]
                return {role: columns[start + place] for role, place in zip(PRICES, order, strict=True)}
    raise InputError(
        "there is no header, and no four columns behave as an open, high, low and close; "
        f"give their numbers, as in {column_option('close', '5')}"
    )


def check_nothing_overlooked(table: Table, roles: dict[str, int], free: list[int], options: Options) -> None:
    """Refuse to go without a range, or an open, that is there under a name which is not known."""
    settled = {*roles, *options.columns}
    ranged = {"high", "low"} <= set(roles)
    if ("open" in settled if ranged else {"high", "low"} & settled) or len(table.sample) < 10:
        return
    unknown = [
        column
        for column in free[:30]
        if (name := table.names[column])
        and column not in roles.values()
        and not NOT_TRADED & set(words(name))
        if not (known := meaning(name)) or known.owner
    ]
    if unknown := numeric(table, unknown):
        (_check_open if ranged else _check_range)(table, roles, unknown, options)


def _check_open(table: Table, roles: dict[str, int], unknown: list[int], options: Options) -> None:
    """An open lies within the range, and nearer to the close before it than to its own."""
    columns = [roles["high"], roles["low"], roles["close"], *unknown]
    high, low, close, *others = table.numbers(columns, options.decimal)[:, :50]
    for column, values in zip(unknown, others, strict=True):
        own = np.abs(values - close)
        onward, backward = np.abs(values[1:] - close[:-1]), np.abs(values[:-1] - close[1:])
        nearer = max(np.mean(onward < own[1:]), np.mean(backward < own[:-1]))
        if nearer > 0.55 and np.mean((low <= values) & (values <= high)) > 0.9:
            raise InputError(
                f"{table.names[column]!r} behaves as an open; if it is, name it with "
                f"{column_option('open', table.names[column])}, and if not, say {column_option('open', None)}"
            )


def _check_range(table: Table, roles: dict[str, int], unknown: list[int], options: Options) -> None:
    close, *others = table.numbers([roles["close"], *unknown], options.decimal)
    looks = {
        role: table.names[column]
        for column, values in zip(unknown, others, strict=True)
        for role, beyond in (("high", values - close), ("low", close - values))
        if np.mean((beyond >= 0) & (beyond < 0.2 * close)) > 0.9 and np.mean(beyond > 0) > 0.5
    }
    if len(looks) == 2:
        raise InputError(
            f"{looks['high']!r} and {looks['low']!r} behave as a high and a low; if they are, name them, "
            f"as in {column_option('high', looks['high'])}, and if not, say {column_option('high', None)}"
        )


def _runs_backwards(raw: RawBars) -> bool:
    """Each open carries on from the close of the next row, and not from that of the row before."""
    opens, _, _, closes = raw.prices
    onward, backward = np.abs(opens[1:] - closes[:-1]), np.abs(closes[1:] - opens[:-1])
    return bool(np.sum(backward < onward) > max(10, 3 * np.sum(onward < backward)))


def oldest_first(raw: RawBars) -> RawBars:
    """Put the rows of a file without dates in order."""
    newest = _runs_backwards(raw)
    raw = raw.take(slice(None, None, -1)) if newest else raw
    return raw.remarking(f"no dates: the rows are taken as {'newest' if newest else 'oldest'} first")


def with_ends_settled(raw: RawBars, roles: dict[str, int]) -> RawBars:
    """Of two unnamed columns, the open is the one that carries on from the other."""
    numbers = [str(roles[role] + 1) for role in PRICES]
    if raw.dated and _runs_backwards(raw):
        raw = replace(raw, prices=raw.prices[[3, 1, 2, 0]])
        numbers[0], numbers[3] = numbers[3], numbers[0]
    return raw.remarking(f"no header: the open, high, low and close are columns {', '.join(numbers)}")
