"""Progress on standard error, shown only once the work has proved to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Advance: TypeAlias = Callable[[int], None]

_QUIET_SECONDS = 1.5
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def track(label: str, total: int | None = None, *, show: bool) -> Iterator[Advance]:
    """Yield ``advance(steps)``. A terminal or a notebook gets a bar; a log gets a line now and then."""
    if not show:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    interactive = console.is_terminal or console.is_jupyter
    due = time.monotonic() + _QUIET_SECONDS

    def advance(steps: int) -> None:
        nonlocal due
        bar.advance(task, steps)
        if time.monotonic() < due:
            return
        due = time.monotonic() + _SECONDS_BETWEEN_LINES
        if interactive:
            bar.start()
        else:
            done = f"{bar.tasks[0].completed:,.0f}" + (f" of {total:,}" if total else "")
            print(f"{label}: {done}", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
