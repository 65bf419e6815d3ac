"""Run independent tasks on local processes, on a Dask cluster, or on the user's executor."""

import gc
import logging
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

import loky

from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from fokkerplanck.compiled import limit_threads

Key = TypeVar("Key", bound=Hashable)
Task: TypeAlias = Callable[[], object]

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_CONNECT_SECONDS = 10  # a busy scheduler answers well within this
_WORKERLESS_SECONDS = 20  # long enough for a worker that has died to be started again
_WATCH_SECONDS = 1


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
        yield from _on_cluster(tasks, executor)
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


def _on_one_thread(task: Task) -> object:
    with limit_threads(1):
        return task()


def _on_executor(
    tasks: Mapping[Key, Task], executor: Executor, watch: Callable[[], None] = lambda: None
) -> Iterator[tuple[Key, Any]]:
    """``watch`` is called while nothing ends, and before a failure is put down to its task."""
    futures: dict[Future, Key] = {}
    ended: SimpleQueue[Future] = SimpleQueue()
    try:
        for key, task in tasks.items():
            try:
                futures[future := executor.submit(_on_one_thread, task)] = key
                future.add_done_callback(ended.put)
            except BrokenExecutor as error:
                yield key, error
        while futures:
            try:
                future = ended.get(timeout=_WATCH_SECONDS)
            except Empty:
                watch()
                continue
            failure = CancelledError("it was cancelled") if future.cancelled() else future.exception()
            if failure:
                watch()
            yield futures.pop(future), failure or future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_processes(tasks: Mapping[Key, Task], workers: int) -> Iterator[tuple[Key, Any]]:
    """A process that dies breaks its pool. The first unfinished task then runs alone, as a suspect."""
    pending, alone = {key: partial(_in_worker, task) for key, task in tasks.items()}, False
    while pending:
        share = dict([next(iter(pending.items()))]) if alone else dict(pending)
        # loky, unlike the standard pool, neither forks nor runs the user's script again.
        pool = loky.ProcessPoolExecutor(min(workers, len(share)), env=_ONE_THREAD)
        try:
            with closing(_on_executor(share, pool)) as outcomes:  # type: ignore[type-var]
                for key, outcome in outcomes:
                    if alone or not isinstance(outcome, BrokenExecutor):
                        del pending[key]
                        yield key, outcome
        finally:
            pool.shutdown(kill_workers=any(key in pending for key in share))
        alone = not alone


def _in_worker(task: Task) -> object:
    """What the first task loads stays for good, so scans for garbage can skip it (benchmark ``memory``)."""
    try:
        return task()
    finally:
        if not gc.get_freeze_count():
            gc.freeze()


def _on_cluster(tasks: Mapping[Key, Task], address: str) -> Iterator[tuple[Key, Any]]:
    """If the cluster fails, that is the outcome of each task that is left; or an error, if none has ended."""
    pending, staffed = dict(tasks), time.monotonic()

    def watch() -> None:
        nonlocal staffed
        workers = None
        with suppress(Exception):  # what Dask raises depends on how far its client has shut down
            if client.status == "running":
                workers = client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS)
        if client.status != "running":
            raise InputError(f"the Dask scheduler at {address} has gone")
        staffed = time.monotonic() if workers else staffed
        if time.monotonic() - staffed > _WORKERLESS_SECONDS:
            raise InputError(f"the Dask cluster at {address} has had no workers for {_WORKERLESS_SECONDS} s")

    with _dask_client(address) as client:
        try:
            for key, outcome in _on_executor(tasks, client.get_executor(pure=False), watch):
                del pending[key]
                yield key, outcome
        except Exception:
            try:
                watch()
            except InputError as failure:
                if len(pending) == len(tasks):
                    raise failure from None
                yield from dict.fromkeys(pending, failure).items()
            else:
                raise


@contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster address needs Dask: pip install distributed") from None
    # These print a traceback for each connection that is lost.
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=_WATCH_SECONDS)
    finally:
        for log, level in levels.items():
            log.setLevel(level)
