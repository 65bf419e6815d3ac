"""Time and memory, for benchmarks on a busy machine."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold our kernels and BLAS to one thread."""
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        numba.set_num_threads(before)


def cpu_seconds(*jobs: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> list[float]:
    """Least CPU time of each job on one thread. The jobs take turns, so that noise hits them alike."""
    best = [float("inf")] * len(jobs)
    with one_thread():
        for job in jobs if warm_up else ():
            job()
        for _ in range(repeats):
            for position, job in enumerate(jobs):
                start = time.process_time()
                job()
                best[position] = min(best[position], time.process_time() - start)
    return best


def megabytes(usage: Any) -> float:
    """The peak resident memory in a ``resource.struct_rusage``, whose unit depends on the system."""
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
