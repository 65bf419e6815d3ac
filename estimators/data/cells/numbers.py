"""Numbers as people write them: 1,234.50 or 1.234,50 or $ 1'234.5.

A million cells are parsed by parsing each *shape* once. A cell's shape is its text with every digit replaced
by 0. A column has few shapes, and in cells of one shape each field sits at the same characters, so its value
is arithmetic on a slice.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.blocks import spans
from estimators.data.options import FRACTIONS, option
from estimators.data.raw import Integers, Mask

WIDTH = 64  # characters; the longest date with its zone's name fits
ZERO = ord("0")
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_PLAIN |= dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000, 0x200E, 0x200F, 0xFEFF], ord(" "))
_PLAIN |= {0x2212: ord("-"), 0x2013: ord("-"), 0x2014: ord("-"), 0x2019: ord("'")}
_SHAPES = _PLAIN | dict.fromkeys([*range(ZERO, ZERO + 10), *range(0xFF10, 0xFF1A)], ZERO)


def shape_of(text: str) -> str:
    return text[:WIDTH].translate(_SHAPES)


def by_shape(cells: np.ndarray) -> Iterator[tuple[str, Integers | slice, np.ndarray]]:
    """Block by block: each shape, where its cells are, and their character codes, one cell to a row."""
    for span in spans(len(cells)):
        start, codes = span.start, _codes(cells[span])
        digits = codes - ZERO  # unsigned, so anything below "0" wraps around
        digits *= (digits < 10).view(np.uint8)
        shapes = np.subtract(codes, digits, out=digits)
        words = shapes.view(np.uint64)
        if np.array_equal(words[1:], words[:-1]):
            yield _text(shapes[0]), slice(start, start + len(codes)), codes
            continue
        key = np.zeros(len(codes), np.uint64)
        for word in words.T:
            key = (key ^ key >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + word
        groups = pd.factorize(key)[0].astype(np.uint16)
        for rows in np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]):
            yield _text(shapes[rows[0]]), start + rows, codes.take(rows, axis=0)


def integer(codes: np.ndarray, places: range | list[int]) -> Integers:
    """The number that the digits at these places spell, in each row."""
    value: np.ndarray = np.zeros(len(codes), np.int32 if len(places) < 8 else np.int64)
    for place in places:
        value *= 10
        value += codes[:, place]
    return value - ZERO * (10 ** len(places) // 9)


def runs(columns: Iterable[np.ndarray]) -> tuple[Integers, Integers]:
    """The first row and the length of each run of rows that agree in all these columns."""
    changes = reduce(np.logical_or, (column[1:] != column[:-1] for column in columns))
    firsts = np.concatenate([[0], np.flatnonzero(changes) + 1])
    return firsts, np.diff(firsts, append=len(changes) + 1)


def as_text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def cells_of(column: pd.Series) -> np.ndarray:
    """Objects, or the fixed-width bytes in which a large file's text comes."""
    return column.to_numpy() if column.dtype.kind == "S" else column.to_numpy(dtype=object)


def _text(codes: np.ndarray) -> str:
    return "".join(map(chr, codes.tolist())).rstrip("\0")


def _codes(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "S":
        return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
    try:
        codes: np.ndarray = cells.astype(f"S{WIDTH}").view(np.uint8).reshape(-1, WIDTH)
    except UnicodeEncodeError:
        codes = cells.astype(f"U{WIDTH}").view(np.uint32).reshape(-1, WIDTH)
    width = next((width for width in range(8, WIDTH, 8) if not codes[:, width].any()), WIDTH)
    codes = np.ascontiguousarray(codes[:, :width])
    if codes.dtype == np.uint32:
        foreign = codes > 127
        kinds, where = np.unique(codes[foreign], return_inverse=True)
        codes[foreign] = np.array([_PLAIN.get(code, code) for code in kinds.tolist()], np.uint32)[where]
    return codes


MISSING = {"", "-", "--", "---", ".", "?", "null", "none", "nan", "nat", "na", "<na>", "n/a", "n.a.", "n/d"}
MISSING |= {"nd", "#n/a", "#n/a n/a", "#na", "\\n"}
CURRENCIES = "USD EUR GBP GBX JPY CNY RMB CHF CAD AUD NZD HKD SGD INR BRL MXN PLN SEK NOK DKK CZK HUF RUB KRW"
CURRENCIES += " TRY ZAR TWD ARS CLP COP ILS USDT"
_MONEY = rf"(?:[A-Z]{{0,3}}\$|[¢-¥₠-₿元円원￥p]|Rs\.?|zł|kr\.?|Kč|Fr\.|GBp|{'|'.join(CURRENCIES.split())})?"
_NUMBER = re.compile(
    rf"""[\s='"]*(?P<before>[(+-]?\s*{_MONEY}\s*[(+-]?)\s*(?P<body>[.,]?0(?:[0.,' ]*0)?[.,]?)"""
    rf"""(?P<power>[eE][+-]?0+)?\s*(?P<after>{_MONEY}\s*[)-]?)[\s"]*"""
)
# Bonds are quoted in 32nds, with a digit or a sign for a part of one, and grains in eighths.
_FRACTION = re.compile(
    r"[\s=\"]*(?P<whole>0{1,3}(?=-)|0{1,4}(?=['^]))['^-](?P<parts>00?)(?P<rest>'?0|\+|\.0+)?[s\s\"]*"
)
_EIGHTHS = np.array([0, 1, 2, 3, np.nan, 4, 5, 6, 7, np.nan]) / 8  # by the first decimal digit of each
# Groups of two are India's lakhs and crores.
_BODIES = {
    mark: re.compile(rf"(?:0*|0{{1,3}}(?:[{other}' ]0{{2,3}})*[{other}' ]000)(?:[{mark}]0*)?")
    for mark, other in (".,", ",.")
}


@lru_cache(maxsize=4096)
def is_blank(text: str) -> bool:
    return shape_of(text).strip().lower() in MISSING


@lru_cache(maxsize=4096)
def is_number(text: str) -> bool:
    return bool(_marks(shape_of(text)) or _FRACTION.fullmatch(shape_of(text)))


@lru_cache(maxsize=4096)
def _marks(shape: str) -> str:
    """The decimal marks under which this shape is a number."""
    match = _NUMBER.fullmatch(shape)
    return "".join(mark for mark, body in _BODIES.items() if match and body.fullmatch(match["body"]))


def decimal_mark(prices: Iterable[object], others: Iterable[object], separator: str) -> str:
    """Tell the decimal mark from a sample of prices or, where they all look like 1,234, of other cells."""
    prices = list(prices)
    texts = [cell for cell in prices if isinstance(cell, str) and is_number(cell)]
    if _are_fractions(texts) or _skip_two_thirds(prices):
        return FRACTIONS
    if mark := vote_on_mark(texts):
        return mark
    marked = [text for text in texts if "." in text or "," in text]
    if not marked:
        return "."
    seen, other = (",", ".") if "," in marked[0] else (".", ",")
    if any(re.fullmatch(r"\D*\d{3}\D*", text) for text in texts) and all(
        re.fullmatch(r"\D*\d\d?[.,]\d{3}\D*", text) for text in marked
    ):
        return other  # 987 beside 1,012
    if mark := vote_on_mark(cell.rstrip("%KMB ") for cell in others if isinstance(cell, str)):
        return mark
    if seen == "." or separator == ";":  # semicolons are used where the comma is taken
        return seen
    raise InputError(
        f"the comma in prices like {marked[0].strip()} may mark decimals or thousands; "
        f"say which with {option('decimal', ',')} or {option('decimal', '.')}"
    )


def _are_fractions(texts: list[str]) -> bool:
    """107'305 is 107 and 30.5 32nds, unless it is Swiss. Swiss prices would not stop short of 107'320."""
    quotes = sorted({text for text in texts if _FRACTION.fullmatch(shape_of(text))})
    if 2 * len(quotes) <= len(set(texts)):
        return False
    if not all(_marks(shape_of(text)) for text in quotes):
        return True
    values = parse_numbers(pd.Series(quotes, dtype=object), FRACTIONS)[0]
    if np.isnan(values).mean() > 0.05:
        return False
    if len(quotes) >= 8 and np.nanmax(values) // 1 > np.nanmin(values) // 1:  # 0.32^8 is 1e-4
        return True
    raise InputError(
        f"prices like {quotes[0].strip()} may be in 32nds or have their thousands marked; "
        f"say which with {option('decimal', FRACTIONS)} or {option('decimal', '.')}"
    )


def _skip_two_thirds(prices: list[object]) -> bool:
    """Prices that go from 107.315 to 108.000 time and again, with nothing between, are in 32nds too."""
    values = np.unique(parse_numbers(pd.Series(prices, dtype=object))[0])
    for scale in (1, 100, 1000):  # 107.315, 10731 or 107315
        whole, part = np.divmod(values[np.isfinite(values)] / scale, 1)
        # Several tickers may lie a whole number apart too, but they do not run up to the edge and on from it.
        crossings = np.count_nonzero((np.diff(whole) == 1) & (np.diff(part) < -0.2))
        if crossings >= 2 and len(np.unique(part.round(3))) >= 20 and part.max() < 0.32:
            if scale > 1:
                raise InputError(
                    f"prices like {whole[0] * scale + part[0] * scale:.0f} seem to end in 32nds; put an "
                    f"apostrophe after the whole number, as in 107'305, or give {option('decimal', '.')}"
                )
            return True
    return False


def vote_on_mark(texts: Iterable[str]) -> str | None:
    votes: Counter[str] = Counter()
    for text in texts:
        marks = _marks(shape_of(text))
        if len(marks) == 1:
            votes[marks] += 1
        elif marks and (small := re.match(r"\D*0([.,])", text)):
            votes[small[1]] += 1
    return votes.most_common(1)[0][0] if votes else None


def parse_numbers(column: pd.Series, decimal: str = ".") -> tuple[Floats, Mask]:
    """The values, with NaN for those that are not there, and which cells held something unreadable."""
    unreadable, quoted = np.zeros((2, len(column)), bool)
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = cells_of(column)
        values = np.full(len(cells), np.nan)
        native = _native_numbers(cells)
        values[native] = cells[native]
        texts, mark = np.flatnonzero(~native), "." if decimal == FRACTIONS else decimal
        for shape, rows, codes in by_shape(cells[texts] if native.any() else cells):
            if decimal == FRACTIONS and (quote := _FRACTION.fullmatch(shape)):
                values[texts[rows]] = _fractions(quote, codes)
                unreadable[texts[rows]], quoted[texts[rows]] = np.isnan(values[texts[rows]]), True
            elif mark in _marks(shape):
                values[texts[rows]] = _values(shape, codes, mark)
            else:
                unreadable[texts[rows]] = not is_blank(shape)
    if decimal == FRACTIONS and (pointed := np.isfinite(values) & ~quoted).any():
        whole, digits = np.divmod(np.rint(np.where(pointed, values, 0) * 1000), 1000)
        share = (digits // 10 + _EIGHTHS[digits.astype(int) % 10]) / 32
        values = np.where(pointed, np.where(share < 1, whole + share, np.nan), values)
        unreadable |= pointed & np.isnan(values)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values, unreadable | infinite


def _native_numbers(cells: np.ndarray) -> Mask:
    """Workbooks mix real numbers with text, and only the text follows the local style."""
    if pd.api.types.infer_dtype(cells, skipna=True) in ("string", "bytes"):
        return np.zeros(len(cells), bool)
    return np.array([hasattr(cell, "__float__") and not isinstance(cell, bool | str) for cell in cells], bool)


def _fractions(quote: re.Match[str], codes: np.ndarray) -> Floats:
    whole, parts = (integer(codes, range(*quote.span(name))) for name in ("whole", "parts"))
    rest, end = quote["rest"] or "", quote.end("rest")
    part: Floats | float
    if rest.startswith("."):
        part = integer(codes, range(end - len(rest) + 1, end)) / 10 ** (len(rest) - 1)
    elif rest:
        part = 0.5 if rest == "+" else _EIGHTHS[integer(codes, [end - 1])]
    else:
        part = 0
    share = (parts + part) / (8 if len(quote["parts"]) == 1 else 32)
    return np.where(share < 1, whole + share, np.nan)


def _values(shape: str, codes: np.ndarray, decimal: str) -> Floats:
    match = _NUMBER.fullmatch(shape)
    assert match is not None
    digits = [place for place in range(*match.span("body")) if shape[place] == "0"]
    decimals = match["body"].partition(decimal)[2].count("0")
    if len(digits) <= 15 and not match["power"]:
        values = integer(codes, digits) / 10.0**decimals  # exact operands, so correctly rounded
    else:
        text = codes[:, [*digits, *range(*match.span("power"))]].astype(np.uint8)
        text = np.ascontiguousarray(np.insert(text, len(digits) - decimals, ord("."), axis=1))
        with np.errstate(over="ignore"):
            values = text.view(f"S{text.shape[1]}").ravel().astype(float)
    return -values if set("-(") & set(match["before"] + match["after"]) else values
