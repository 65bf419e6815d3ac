"""Get a file's bytes, unpacked, within the size limit."""

import bz2
import gzip
import io
import lzma
import mmap
import os
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

from estimators.core.errors import InputError
from estimators.data.options import listing

Content: TypeAlias = bytes | mmap.mmap
"""A file's bytes. Both kinds can be sliced, searched and viewed as an array."""

OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
MAPPED = 1 << 24  # bytes; a larger file is mapped, as pandas does, and not copied into memory
ZIP = b"PK\x03\x04"
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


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


def read_stream(stream: IO[Any], megabytes: float) -> Content:
    pieces, size = [], 0
    while piece := stream.read(1 << 24):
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
        raise InputError(
            f"the contents are larger than the limit of {megabytes:g} MB; "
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
    data = read_stream(archive.open(names[0]), megabytes)
    if data[:4] == ZIP:  # a workbook within the archive
        _checked_zip(data, megabytes)
    return data


def _checked_zip(data: Content, megabytes: float) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()), megabytes)
    return archive
