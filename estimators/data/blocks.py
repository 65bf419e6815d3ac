"""Array arithmetic in blocks, which keep their temporaries in the processor's cache, and on threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

BLOCK = 1 << 15
MOST_THREADS = 8
Result = TypeVar("Result")


def on_threads(function: Callable[..., Result], jobs: Sequence[tuple]) -> list[Result]:
    """``function(*job)`` for each job. NumPy and pandas' parser release the GIL."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if min(len(jobs), cores) <= 1:
        return [function(*job) for job in jobs]
    with ThreadPoolExecutor(min(len(jobs), cores, MOST_THREADS)) as pool:
        return list(pool.map(lambda job: function(*job), jobs))


def in_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """``function(*arrays)``, for a function that treats each position of the last axis by itself."""

    def run(first: int, last: int) -> list[np.ndarray]:
        return [
            function(*(a[..., start : start + BLOCK] for a in arrays)) for start in range(first, last, BLOCK)
        ]

    count, errors = max(arrays[0].shape[-1], 1), np.geterr()
    jobs = [(first, min(first + 4 * BLOCK, count)) for first in range(0, count, 4 * BLOCK)]
    quiet = np.errstate(**errors)(run)  # a new thread does not inherit NumPy's settings
    return np.concatenate([block for blocks in on_threads(quiet, jobs) for block in blocks])
