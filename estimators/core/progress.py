"""Progress on standard error, shown only once the work has proved to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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
    began, done, lock = time.monotonic(), 0, threading.Lock()
    display: Callable[[int], None] | None = None

    def advance(steps: int) -> None:
        nonlocal display, done
        with lock:
            done += steps
            if display is None and time.monotonic() >= began + _QUIET_SECONDS:
                display = stack.enter_context(_display(label, total, began))
            if display is not None:
                display(done)

    with ExitStack() as stack:
        yield advance


@contextmanager
def _display(label: str, total: int | None, began: float) -> Iterator[Callable[[int], None]]:
    """Yield ``display(steps done)``. Short work never comes here, and so never waits for rich to load."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console, due = Console(stderr=True), began

    def write_line(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
            print(f"{label}: {done:,.0f}" + (f" of {total:,}" if total else ""), file=sys.stderr, flush=True)

    if not (console.is_terminal or console.is_jupyter):
        yield write_line
        return
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        bar.tasks[0].start_time = began
        yield lambda done: bar.update(task, completed=done)
