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
    """Set the number of threads inside a ``with`` block, for work that is parallel already.

    Parameters
    ----------
    count : int
        The number of threads for compiled loops. It applies only to calls made from this thread.

    Examples
    --------
    >>> from fokkerplanck.compiled import limit_threads, thread_count
    >>> with limit_threads(1):
    ...     thread_count()
    1
    """
    token = _LIMIT.set(count)
    try:
        yield
    finally:
        _LIMIT.reset(token)


def thread_count() -> int:
    """The number of threads that compiled loops will use.

    Returns
    -------
    int
        The count set by `limit_threads`, if any. Otherwise it is the number of cores, unless
        ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads`` says fewer.

    Examples
    --------
    >>> from fokkerplanck.compiled import limit_threads, thread_count
    >>> with limit_threads(2):
    ...     thread_count()
    2
    """
    if limit := _LIMIT.get():
        return limit
    try:
        numba.threading_layer()
    except ValueError:  # numba's pool has not started, and asking it for its size would start it
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def run_in_chunks(work: Callable[[int, int], object], size: int, *, chunk: int) -> None:
    """Share a loop over ``range(size)`` among `thread_count` threads.

    The pieces do not depend on the number of threads, so neither do the results.

    Parameters
    ----------
    work : callable
        It is called as ``work(start, stop)`` for each piece, and stores its own results. Pieces run at
        the same time only if it releases the GIL, as a `kernel` does.
    size : int
        The number of items.
    chunk : int
        The number of items in each piece. The last piece may be shorter.

    Examples
    --------
    >>> from fokkerplanck.compiled import run_in_chunks
    >>> squares = np.zeros(5, dtype=int)
    >>> def work(start, stop):
    ...     squares[start:stop] = np.arange(start, stop) ** 2
    >>> run_in_chunks(work, 5, chunk=2)
    >>> squares.tolist()
    [0, 1, 4, 9, 16]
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
