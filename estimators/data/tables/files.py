"""Get a file's bytes, unpacked, within the size limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from estimators.data.options import listing
from estimators.errors import InputError

OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def read_file(path: Path, megabytes: float) -> bytes:
    try:
        with path.expanduser().open("rb") as stream:
            size = path.expanduser().stat().st_size
            check_bytes(size, megabytes)
            return stream.read() if size else read_stream(stream, megabytes)  # a pipe has no size
    except FileNotFoundError:
        hint = "; download it first" if str(path).startswith(("http:", "https:")) else ""
        raise InputError(f"no such file{hint}") from None
    except IsADirectoryError:
        raise InputError("this is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from error


def read_stream(stream: IO[Any], megabytes: float) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(1 << 24):
        size += len(piece)
        check_bytes(size, megabytes)
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
    return b"".join(pieces)


def check_bytes(size: float, megabytes: float) -> None:
    if size > megabytes * 1e6:
        raise InputError(
            f"the contents are larger than the limit of {megabytes:g} MB; "
            "if memory allows, raise it with max_megabytes=N (--max-megabytes N)"
        )


def unpacked(data: bytes, megabytes: float) -> bytes:
    """Undo gzip, bzip2, xz or zip, which are known by their first bytes. Workbooks stay as they are."""
    try:
        for magic, opener in OPENERS.items():
            if data.startswith(magic):
                data = read_stream(opener(io.BytesIO(data)), megabytes)
                break
        return _unzipped(data, megabytes) if data.startswith(b"PK\x03\x04") else data
    except DAMAGE as error:
        raise InputError(f"the compressed file is damaged, cut short or encrypted ({error})") from error


def _unzipped(data: bytes, megabytes: float) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()), megabytes)
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        return data
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files ({listing(names)}); unpack the one to read")
    data = read_stream(archive.open(names[0]), megabytes)
    if data.startswith(b"PK\x03\x04"):
        check_bytes(
            sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()), megabytes
        )
    return data
