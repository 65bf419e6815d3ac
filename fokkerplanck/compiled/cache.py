"""A disk cache of compiled kernels that can only ever save time.

numba's own stops the program if a file is damaged or cannot be written, and runs whatever a flipped bit has
made of the machine code. Here each entry is one file with a checksum, and any failure is a miss.
"""

import hashlib
import importlib
import pickle
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_ENTRY = re.compile(r"(?P<module>\w+)\..*_(?P<fingerprint>[0-9a-f]{12})-\d+\.py.*\.nb[ci]")


def cache_for(function: Callable[..., object], fingerprint: str) -> FunctionCache | NullCache:
    """The cache in the first of numba's folders that can be written, or none."""
    try:
        return _Cache(function, fingerprint)
    except (RuntimeError, OSError):
        return NullCache()


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., object], fingerprint: str) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._cache_file = _Entries(Path(self.cache_path, self._impl.filename_base), source, fingerprint)

    def load_overload(self, sig: object, target_context: object) -> object:
        """numba would first import its whole library, which only compiling needs."""
        with suppress(Exception):
            rtsys.initialize(target_context)
            importlib.import_module("numba.cpython.hashing")  # it defines symbols that machine code may name
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _Entries:
    """One kernel's files. With no index to share, processes that compile at once cannot mix them up."""

    def __init__(self, stem: Path, source: Path, fingerprint: str) -> None:
        self._stem, self._source, self._fingerprint = stem, source, fingerprint

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        checksum, body = content[:32], content[32:]
        if checksum != _checksum(body):
            return None
        saved_key, compiled = pickle.loads(body)
        return compiled if saved_key == key else None

    def save(self, key: object, compiled: object) -> None:
        self._remove_outdated()
        body, draft = dumps((key, compiled)), self._path(uuid.uuid4())
        try:
            draft.write_bytes(_checksum(body) + body)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _remove_outdated(self) -> None:
        """Those of earlier versions of this module, and of modules beside it that are gone."""
        for path in self._stem.parent.iterdir():
            if entry := _ENTRY.fullmatch(path.name):
                source = self._source.with_stem(entry["module"])
                if (
                    entry["fingerprint"] != self._fingerprint
                    if source == self._source
                    else not source.exists()
                ):
                    with suppress(OSError):
                        path.unlink()


def _checksum(body: bytes) -> bytes:
    """It also fails for what another version of numba wrote, which may not be safe to unpickle."""
    return hashlib.sha256(numba.__version__.encode() + body).digest()
