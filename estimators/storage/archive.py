"""The container: ``manifest.json`` names the format and its version, and each array is an ``.npy`` member."""

import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from estimators.core.errors import InputError
from estimators.storage.atomic import write_atomically
from estimators.storage.codec import Decoder, Encoder

FORMAT = "fokkerplanck-fit"
VERSION = 1

_MANIFEST = "manifest.json"
_LARGEST_MANIFEST = 2**28
_LARGEST_CONTENT = 2**33


def save(result: Any, path: str | Path) -> None:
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
            manifest = _manifest(archive, path)
            return Decoder(lambda number: _array(archive, number), kinds, plugins).decode(manifest["result"])
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is truncated, damaged or not a saved fit ({error})") from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        EOFError,
        OSError,
        RuntimeError,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error})") from error


def is_saved_result(path: str | Path) -> bool:
    """Whether ``path`` starts as our archives do, even if it is cut short."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as stream:
        head = stream.read(30 + len(_MANIFEST))
    return head.startswith(b"PK") and head.endswith(_MANIFEST.encode())


def _manifest(archive: zipfile.ZipFile, path: str | Path) -> dict[str, Any]:
    if _MANIFEST not in archive.namelist():
        raise InputError(f"{path} is not a saved fit: it has no {_MANIFEST}")
    content = sum(member.file_size for member in archive.infolist())
    if content > _LARGEST_CONTENT or archive.getinfo(_MANIFEST).file_size > _LARGEST_MANIFEST:
        raise InputError(f"{path} unpacks to more than a saved fit may hold (8 GiB, with a 256 MiB manifest)")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit: its format is {manifest.get('format')!r}")
    if manifest["version"] > VERSION:
        raise InputError(
            f"{path} has format version {manifest['version']}, newer than the version {VERSION} that this"
            " release reads; upgrade fokkerplanck"
        )
    return manifest


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    name = f"{number}.npy"
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        # NumPy allocates what the header claims before it reads.
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not hold the array that its header describes")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
