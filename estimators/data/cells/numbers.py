"""Numbers as people write them: 1,234.50 or 1.234,50 or $ 1'234.5."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.cells.shapes import by_shape, cells_of, integer, shape_of
from estimators.data.options import option
from estimators.data.raw import Mask

MISSING = {"", "-", "--", "---", ".", "?", "null", "none", "nan", "nat", "na", "<na>", "n/a", "n.a.", "n/d"}
MISSING |= {"nd", "#n/a", "#n/a n/a", "#na", "\\n"}
CURRENCIES = "USD EUR GBP GBX JPY CNY RMB CHF CAD AUD NZD HKD SGD INR BRL MXN PLN SEK NOK DKK CZK HUF RUB KRW"
CURRENCIES += " TRY ZAR TWD ARS CLP COP ILS USDT"
_MONEY = rf"(?:[A-Z]{{0,3}}\$|[¢-¥₠-₿元円원￥p]|Rs\.?|zł|kr\.?|Kč|Fr\.|GBp|{'|'.join(CURRENCIES.split())})?"
_NUMBER = re.compile(
    rf"""[\s='"]*(?P<before>[(+-]?\s*{_MONEY}\s*[(+-]?)\s*(?P<body>[.,]?0(?:[0.,' ]*0)?[.,]?)"""
    rf"""(?P<power>[eE][+-]?0+)?\s*(?P<after>{_MONEY}\s*[)-]?)[\s"]*"""
)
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
    return bool(_marks(shape_of(text)))


@lru_cache(maxsize=4096)
def _marks(shape: str) -> str:
    """The decimal marks under which this shape is a number."""
    match = _NUMBER.fullmatch(shape)
    return "".join(mark for mark, body in _BODIES.items() if match and body.fullmatch(match["body"]))


def decimal_mark(prices: Iterable[object], others: Iterable[object], separator: str) -> str:
    """Tell the decimal mark from a sample of prices or, where they all look like 1,234, of other cells."""
    texts = [cell for cell in prices if isinstance(cell, str) and is_number(cell)]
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
    unreadable = np.zeros(len(column), bool)
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = cells_of(column)
        values = np.full(len(cells), np.nan)
        native = _native_numbers(cells)
        values[native] = cells[native]
        texts = np.flatnonzero(~native)
        for shape, rows, codes in by_shape(cells[texts] if native.any() else cells):
            if decimal in _marks(shape):
                values[texts[rows]] = _values(shape, codes, decimal)
            else:
                unreadable[texts[rows]] = not is_blank(shape)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values, unreadable | infinite


def _native_numbers(cells: np.ndarray) -> Mask:
    """Workbooks mix real numbers with text, and only the text follows the local style."""
    if pd.api.types.infer_dtype(cells, skipna=True) in ("string", "bytes"):
        return np.zeros(len(cells), bool)
    return np.array([hasattr(cell, "__float__") and not isinstance(cell, bool | str) for cell in cells], bool)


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
