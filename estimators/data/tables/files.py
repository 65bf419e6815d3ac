"""Get a file's bytes: unpacked, within the size limit and, if they are text, as UTF-8 with newlines."""

import bz2
import codecs
import gzip
import io
import lzma
import mmap
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from estimators.core.errors import InputError
from estimators.data.blocks import on_threads
from estimators.data.cells.names import plain_role
from estimators.data.cells.numbers import is_number
from estimators.data.cells.stamps import is_date
from estimators.data.options import listing, option

Content: TypeAlias = bytes | mmap.mmap
"""A file's bytes. Both kinds can be sliced, searched and viewed as an array."""

OPENERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
MAPPED = 1 << 24  # bytes; a larger file is mapped, as pandas does, and not copied into memory
ZIP = b"PK\x03\x04"
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, MemoryError)


def read_file(path: Path, megabytes: float) -> Content:
    try:
        with path.expanduser().open("rb") as stream:
            size = path.expanduser().stat().st_size
            check_bytes(size, megabytes)
            if size > MAPPED and os.name == "posix":  # Windows would lock the file while an error is kept
                with suppress(OSError):  # not every file system can map
                    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            return read_stream(stream, megabytes)
    except FileNotFoundError:
        hint = "; download it first" if str(path).startswith(("http:", "https:")) else ""
        raise InputError(f"no such file{hint}") from None
    except IsADirectoryError:
        raise InputError("this is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from error


def read_stream(stream: IO[str] | IO[bytes], megabytes: float, step: int = MAPPED) -> Content:
    pieces, size = [], 0
    while piece := stream.read(step):
        size += len(piece)
        check_bytes(size, megabytes)
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
    return joined(*pieces)


def joined(*pieces: bytes | memoryview) -> Content:
    """Much text goes into large pages, since faulting in the small ones of ``bytes`` takes long."""
    if (size := sum(map(len, pieces))) <= MAPPED:
        return b"".join(pieces)
    content = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # not every system has them
        content.madvise(mmap.MADV_HUGEPAGE)
    for piece in pieces:
        content.write(piece)
    content.seek(0)
    return content


def check_bytes(size: float, megabytes: float) -> None:
    if size > megabytes * 1e6:
        raise too_large(megabytes)


def too_large(megabytes: float, cause: str = "") -> InputError:
    return InputError(
        f"the contents are larger than the limit of {megabytes:g} MB{cause}; "
        "if memory allows, raise it with max_megabytes=N (--max-megabytes N)"
    )


def unpacked(data: Content, megabytes: float) -> Content:
    """Undo gzip, bzip2, xz or zip, which are known by their first bytes. Workbooks stay as they are."""
    try:
        for magic, opener in OPENERS.items():
            if data[: len(magic)] == magic:
                data = read_stream(opener(io.BytesIO(data)), megabytes)
                break
        return _unzipped(data, megabytes) if data[:4] == ZIP else data
    except DAMAGE as error:
        raise InputError(f"the compressed file is damaged, cut short or encrypted ({error})") from error


def _unzipped(data: Content, megabytes: float) -> Content:
    archive = _checked_zip(data, megabytes)
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        return data
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files ({listing(names)}); unpack the one to read")
    data = _member(archive, archive.getinfo(names[0]), megabytes)
    if data[:4] == ZIP:  # a workbook within the archive
        _checked_zip(data, megabytes)
    return data


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, megabytes: float) -> Content:
    """zipfile unpacks all the bzip2 or LZMA that it has read, whatever size the member claims."""
    if member.compress_type == zipfile.ZIP_BZIP2:
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC  # which is that of the unpacked bytes; bzip2 has checks of its own
        return read_stream(bz2.open(archive.open(member)), megabytes)
    # 4 KiB of LZMA make 30 MB at most.
    return read_stream(
        archive.open(member), megabytes, 4096 if member.compress_type == zipfile.ZIP_LZMA else MAPPED
    )


def _checked_zip(data: Content, megabytes: float) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()), megabytes)
    return archive


MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
HEAD = 200_000  # bytes; titles and names, which are what needs decoding, lie within them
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
        raise InputError("this is not text, an Excel workbook, Parquet or Feather")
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
    text = data.decode(errors="surrogateescape")
    strays, foreign = (len(re.findall(kind, text[:HEAD])) for kind in ("[\udc80-\udcff]", "[^\0-\x7f]"))
    if 20 * strays < foreign:  # UTF-8, with a cell or two pasted in from Windows
        return text.translate(
            {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}
        )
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
