"""Text in any encoding and with any line ends, as UTF-8 with newlines."""

import codecs
import re

import numpy as np

from estimators.core.errors import InputError
from estimators.data.blocks import on_threads
from estimators.data.cells.names import plain_role
from estimators.data.cells.numbers import is_number
from estimators.data.cells.spelling import is_date
from estimators.data.options import option
from estimators.data.tables.files import MAPPED, Content, joined

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
HEAD = 200_000  # bytes
CODE_PAGES = "utf-8 cp1252 cp1250 gb18030 big5 cp932 cp949 cp1251 iso8859_2 mac_roman cp850 cp852"


def as_utf8(data: Content, encoding: str | None) -> Content:
    """Below its head, most of a large file is plain ASCII, which is left as it is."""
    encoding = encoding or _wide_encoding(data[:2000])
    cut = data.find(b"\n", HEAD) + 1
    if encoding or not cut or not _is_plain_from(data, cut):
        return _converted(data[:], encoding)
    head = _converted(data[:cut], encoding)
    return data if head == data[:cut] else joined(head, memoryview(data)[cut:])


def _is_plain_from(data: Content, start: int) -> bool:
    parts = np.array_split(np.frombuffer(data, np.int8)[start:], 1 + len(data) // MAPPED)
    ascii_only = all(on_threads(lambda part: part.min(initial=1) > 0, [(part,) for part in parts]))
    return ascii_only and data[-1:] != b"\x1a" and not _has_stray_returns(data[:HEAD])


def _has_stray_returns(head: bytes) -> bool:
    return b"\r\r\n" in head or head.count(b"\r") > head.count(b"\r\n") + head.endswith(b"\r")


def _converted(data: bytes, encoding: str | None) -> bytes:
    if encoding or not data.isascii():
        data = _decoded(data, encoding).lstrip("\ufeff").encode()
    if _has_stray_returns(data[:HEAD]):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        raise InputError("this is not text, an Excel workbook or Parquet")
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return name
    return None


def _decoded(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{option('encoding', encoding)} is not a known encoding") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"the text is not valid {encoding} ({error}); set encoding (--encoding)"
            ) from error
    data = data.removeprefix(codecs.BOM_UTF8)
    # Digits are the same in every code page, and a price with a replaced character is reported as unreadable.
    return data.decode(_code_page(data), errors="replace")


def _code_page(data: bytes) -> str:
    """The page under which most column names, prices and dates make sense. Statistics break a tie."""
    lines = [line[:2000] for line in data[:HEAD].splitlines()[:-1] or [data[:2000]] if not line.isascii()]
    sample = b"\n".join(lines[:40])
    scores = {page: _sense(sample.decode(page, errors="replace")) for page in CODE_PAGES.split()}
    best = [page for page, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and re.search(rb"[\x80-\xff]{3}", sample):  # not just an accent here and there
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=best).best():
            return guess.encoding
    return best[0]


def _sense(text: str) -> int:
    cells = [cell.strip() for cell in re.split(r'[,;\t|"\n]', text) if not cell.isascii()]
    names = sum(plain_role(cell) is not None for cell in cells)
    values = sum(is_number(cell) or is_date(cell) for cell in cells)
    return 100 * (names + values) - min(text.count("\ufffd"), 99)
