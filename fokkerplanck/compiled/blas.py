"""Hold BLAS to one thread: on small matrices more gain nothing, and on a busy machine cost twentyfold."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_holders: list[None] = []


@cache
def _libraries() -> list[LibController]:
    """Finding them takes as long as a small solve, and so does describing them, as ``limit`` would."""
    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be found
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so the first caller in sets it and the last one out restores it."""
    with _lock:
        if not _holders:
            for library in _libraries():
                _limit.callback(library.set_num_threads, library.num_threads)
                library.set_num_threads(1)
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()
