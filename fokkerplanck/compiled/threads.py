"""Parallel loops on plain threads.

numba's own thread pools abort on concurrent use or after a fork. Kernels release the GIL, so short-lived
Python threads do the same job, and are safe to nest, to share and to fork around.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

import numba

_LIMIT: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use ``count`` threads inside this block, in this thread alone: for work that is parallel already."""
    token = _LIMIT.set(count)
    try:
        yield
    finally:
        _LIMIT.reset(token)


def thread_count() -> int:
    """Threads to use: all cores, unless ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads`` says fewer."""
    if limit := _LIMIT.get():
        return limit
    try:
        numba.threading_layer()
    except ValueError:  # numba's pool has not started, and asking it for its size would start it
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def run_in_chunks(work: Callable[[int, int], object], size: int, *, chunk: int) -> None:
    """Call ``work(start, stop)`` over ``range(size)`` in pieces of ``chunk``, on all threads.

    The pieces do not depend on the number of threads, so neither do the results.
    """
    starts = range(0, size, chunk)
    threads = min(thread_count(), len(starts))

    def run_piece(start: int) -> None:
        with limit_threads(1) if threads > 1 else nullcontext():
            work(start, min(start + chunk, size))

    if threads <= 1:
        for start in starts:
            run_piece(start)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run_piece, starts))
