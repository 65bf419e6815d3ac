"""Seeded replications of one experiment."""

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
    """Call ``experiment(rng)`` ``count`` times in parallel, each with a random stream of its own.

    Replication i depends on ``seed`` and i alone. The first exception stops the run, because a study that
    dropped its failures would be biased. ``executor`` and ``workers`` are as for `fit_many`.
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
