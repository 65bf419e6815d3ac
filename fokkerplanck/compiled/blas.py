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
    """Hold BLAS to one thread inside a ``with`` block, which is faster for small matrices.

    The setting is the whole process's, so the first caller in sets it and the last one out restores it.

    Examples
    --------
    >>> from fokkerplanck.compiled import one_blas_thread
    >>> with one_blas_thread():
    ...     np.linalg.solve(2 * np.eye(2), [1.0, 3.0]).tolist()
    [0.5, 1.5]
    """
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
