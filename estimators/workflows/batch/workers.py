"""Run independent tasks on local processes, on a Dask cluster, or on the user's executor."""

import gc
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import closing
from functools import partial
from typing import Any, TypeAlias, TypeVar

import loky

from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from fokkerplanck.compiled import limit_threads

Key = TypeVar("Key", bound=Hashable)
Task: TypeAlias = Callable[[], Any]

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_CONNECT_SECONDS = 10
_GC_THRESHOLD = 200_000  # new objects between scans; at the usual 700, scans slow the imports


def completed(
    tasks: Mapping[Key, Task], executor: Executor | str | None, workers: int | None
) -> Iterator[tuple[Key, Any]]:
    """Yield each task's key with its value, or with the exception that it raised, as the tasks end."""
    if executor is not None and workers is not None:
        raise InputError("give either workers or an executor, not both")
    if workers is not None:
        workers = whole_number("workers", workers)
    if not tasks:
        return
    if isinstance(executor, str):
        with _dask_client(executor) as client:
            yield from _on_executor(tasks, client.get_executor(pure=False))
    elif executor is not None:
        yield from _on_executor(tasks, executor)
    elif (count := min(workers or loky.cpu_count(), len(tasks))) > 1:
        yield from _on_processes(tasks, count)
    else:
        for key, task in tasks.items():
            try:
                yield key, _on_one_thread(task)
            except Exception as error:
                yield key, error


def _on_one_thread(task: Task) -> Any:
    with limit_threads(1):
        return task()


def _on_executor(tasks: Mapping[Key, Task], executor: Executor) -> Iterator[tuple[Key, Any]]:
    futures = {}
    try:
        for key, task in tasks.items():
            try:
                futures[executor.submit(_on_one_thread, task)] = key
            except BrokenExecutor as error:
                yield key, error
        for future in as_completed(futures):
            yield futures.pop(future), future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_processes(tasks: Mapping[Key, Task], workers: int) -> Iterator[tuple[Key, Any]]:
    """A process that dies breaks its pool. The first unfinished task then runs alone, as a suspect."""
    pending, alone = {key: partial(_in_worker, task) for key, task in tasks.items()}, False
    while pending:
        share = dict([next(iter(pending.items()))]) if alone else dict(pending)
        # loky, unlike the standard pool, neither forks nor runs the user's script again.
        pool = loky.ProcessPoolExecutor(
            min(workers, len(share)), env=_ONE_THREAD, initializer=gc.set_threshold, initargs=(_GC_THRESHOLD,)
        )
        try:
            with closing(_on_executor(share, pool)) as outcomes:  # type: ignore[type-var]
                for key, outcome in outcomes:
                    if alone or not isinstance(outcome, BrokenExecutor):
                        del pending[key]
                        yield key, outcome
        finally:
            pool.shutdown(kill_workers=any(key in pending for key in share))
        alone = not alone


def _in_worker(task: Task) -> Any:
    """What the first task loads stays for good, so loky's regular scans for garbage can skip it."""
    try:
        return task()
    finally:
        if not gc.get_freeze_count():
            gc.freeze()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster address needs Dask: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
