"""The container: ``manifest.json`` names the format and its version, and each array is an ``.npy`` member."""

import dataclasses
import json
import math
import zipfile
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from estimators.core.errors import InputError
from estimators.data.options import excerpt
from estimators.storage.atomic import write_atomically
from estimators.storage.codec import Decoder, Encoder

FORMAT = "fokkerplanck-fit"
VERSION = 1

_MANIFEST = "manifest.json"
# Arrays are stored as they are, so a true file is about as large as what it holds. Its tables share an index,
# which each of them counts anew.
_SPARE_BYTES, _BYTES_PER_BYTE = 2**28, 4
_MEMBER_BYTES = 10_000  # stands for the time that it takes to open one
_VALUE_BYTES = 100  # of the manifest: an empty list takes 56, and is built twice


def save(result: object, path: str | Path) -> None:
    """Write ``result`` to ``path``. An earlier file there stays as it was unless the whole write succeeds."""
    encoder = Encoder()
    writer = f"fokkerplanck {version('fokkerplanck')}"
    manifest = {"format": FORMAT, "version": VERSION, "writer": writer, "result": encoder.encode(result)}

    def write(stream: BinaryIO) -> None:
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False), zipfile.ZIP_DEFLATED)
            for number, array in enumerate(encoder.arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)

    write_atomically(path, write)


def read(path: str | Path, kinds: Mapping[str, str], plugins: Iterable[object]) -> object:
    """The inverse of `save`. ``kinds`` says where each class that the file may name is defined."""
    try:
        with zipfile.ZipFile(path) as archive:
            spend = _Allowance(Path(path).stat().st_size).spend
            decoder = Decoder(lambda number: _array(archive, number, spend), spend, kinds, plugins)
            result = decoder.decode(_manifest(archive, path, spend)["result"])
        if not dataclasses.is_dataclass(result):
            raise TypeError("it holds no result")
        repr(result)  # parts that do not belong together must fail here, and not at the first use
        return result
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is truncated, damaged or not a saved fit ({error})") from None
    except Exception as error:  # NumPy and pandas raise errors of every kind at what they cannot parse
        raise InputError(f"{path} is damaged ({type(error).__name__}: {excerpt(error, 200)})") from error


class _Allowance:
    """The memory that a file of this size may ask for."""

    def __init__(self, size: int) -> None:
        self._limit = self._left = float(_SPARE_BYTES + _BYTES_PER_BYTE * size)

    def spend(self, count: float) -> None:
        self._left -= count
        if self._left < 0:
            raise ValueError(
                f"it asks for more than the {self._limit / 1e6:,.0f} MB that a file of its size may"
            )


def is_saved_result(path: str | Path) -> bool:
    """Whether ``path`` starts as our archives do, even if it is cut short."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as stream:
        head = stream.read(30 + len(_MANIFEST))
    return head.startswith(b"PK") and head.endswith(_MANIFEST.encode())


def _manifest(archive: zipfile.ZipFile, path: str | Path, spend: Callable[[float], None]) -> dict[str, Any]:
    if _MANIFEST not in archive.namelist():
        raise InputError(f"{path} is not a saved fit: it has no {_MANIFEST}")
    if any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        for member in archive.infolist()
    ):
        raise ValueError("it is packed by a method whose size cannot be held to a limit")
    spend(size := archive.getinfo(_MANIFEST).file_size)
    with archive.open(_MANIFEST) as member:
        text = member.read(size)  # without a size, zipfile unpacks all that there is before it looks
    spend(_VALUE_BYTES * sum(map(text.count, (b",", b"[", b"{"))))
    manifest = json.loads(text)
    if manifest.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit: its format is {manifest.get('format')!r}")
    if manifest["version"] > VERSION:
        raise InputError(
            f"{path} has format version {manifest['version']}, newer than the version {VERSION} that this"
            " release reads; upgrade fokkerplanck"
        )
    return manifest


def _array(archive: zipfile.ZipFile, number: int, spend: Callable[[float], None]) -> np.ndarray:
    name = f"{number}.npy"
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        # NumPy allocates what the header claims before it reads.
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not hold the array that its header describes")
        spend(math.prod(max(size, 1) for size in shape) * max(dtype.itemsize, 8) + _MEMBER_BYTES)
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
