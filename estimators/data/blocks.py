"""Array arithmetic in blocks, which keep their temporaries in the processor's cache, and on threads."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

BLOCK = 1 << 17  # with fewer rows, threads spend their time handing over the GIL
MOST_THREADS = 8  # the parser holds the GIL for part of its time, so more would wait for it
Result = TypeVar("Result")


def on_threads(function: Callable[..., Result], jobs: Sequence[tuple]) -> list[Result]:
    """``function(*job)`` for each job. NumPy and pandas' parser release the GIL."""
    if len(jobs) <= 1 or (threads := min(_thread_count(), MOST_THREADS)) <= 1:
        return [function(*job) for job in jobs]
    errors = np.geterr()  # a new thread does not inherit NumPy's settings
    with ThreadPoolExecutor(threads, initializer=lambda: np.seterr(**errors)) as pool:
        return list(pool.map(lambda job: function(*job), jobs))


def spans(count: int) -> list[slice]:
    """The blocks of ``count`` rows."""
    return [slice(start, start + BLOCK) for start in range(0, count, BLOCK)]


def in_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """``function(*arrays)``, for a function that gives one value for each position of the last axis."""
    if (count := arrays[0].shape[-1]) <= BLOCK:
        return function(*arrays)
    values = np.empty(count, function(*(array[..., :1] for array in arrays)).dtype)

    def fill(span: slice) -> None:
        values[span] = function(*(array[..., span] for array in arrays))

    on_threads(fill, [(span,) for span in spans(count)])
    return values


def copy_rows(target: np.ndarray, rows: Mapping[int, np.ndarray]) -> None:
    """``target[i] = rows[i]``. Most of the time goes on touching new memory, which threads can share."""
    if target.shape[1] > BLOCK:
        on_threads(target.__setitem__, list(rows.items()))
    else:
        for position, values in rows.items():
            target[position] = values


def _thread_count() -> int:
    """The limit that the fits obey. Until numba is loaded, only its environment variable can set one."""
    if "numba" in sys.modules:
        from fokkerplanck.compiled import thread_count

        return thread_count()
    if (limit := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
