"""Seeded replications of one experiment."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

import numpy as np

from estimators.core.checks import checked_rng, whole_number
from estimators.core.progress import track
from estimators.workflows.batch.workers import completed

Value = TypeVar("Value")


def replicate(
    experiment: Callable[[np.random.Generator], Value],
    count: int,
    *,
    seed: int | None = None,
    executor: Executor | str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> list[Value]:
    """Repeat a random experiment in parallel, giving each replication a random stream of its own.

    The first exception stops the run, because a study that dropped its failures would be biased.

    Parameters
    ----------
    experiment : callable
        A function of one ``numpy.random.Generator``, from which it should draw all its random numbers.
    count : int
        The number of replications.
    seed : int, optional
        Replication i depends on this and on i alone, and not on the workers.
    executor : concurrent.futures.Executor or str, optional
        Where to run: any executor, which stays open, or the address of a Dask scheduler.
    workers : int, optional
        The number of local processes to use in place of an executor. By default there is one for each core.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    list
        What each replication returned, in order.

    Examples
    --------
    >>> def estimate(rng):
    ...     return est.classical_volatility(est.simulate_bars({"sigma": 0.01}, 250, seed=rng), "parkinson")
    >>> print(f"{np.mean(est.replicate(estimate, 8, seed=1, workers=1)):.3f}")
    0.010
    """
    count = whole_number("count", count, 0)
    streams = checked_rng(seed).spawn(count)
    tasks = {number: partial(experiment, rng) for number, rng in enumerate(streams)}
    values = {}
    with track("Replications", count, show=progress) as advance:
        for number, outcome in completed(tasks, executor, workers):
            if isinstance(outcome, BaseException):
                outcome.add_note(f"in replication {number} of seed {seed}")
                raise outcome
            values[number] = outcome
            advance(1)
    return [values[number] for number in range(count)]
