"""What the package raises and warns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fokkerplanck import ConvergenceWarning

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "printable", "silenced", "warn"]

_silent: ContextVar[tuple[type[Warning], ...]] = ContextVar("silent", default=())


class InputError(ValueError):
    """The data or an option cannot be used. This is a ``ValueError``, whose one line names the cause.

    Examples
    --------
    >>> try:
    ...     est.simulate_bars({"sigma": -0.01}, 100)
    ... except est.InputError as error:
    ...     print(error)
    sigma must lie in (0, inf), not at -0.01
    """


class DataWarning(UserWarning):
    """Some bars were repaired or set aside by a function without notes, or a forecast rests on stale bars.

    Examples
    --------
    >>> import warnings
    >>> bars = est.simulate_bars({"sigma": 0.01}, 20, seed=1)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     flattened = est.remove_spread(bars, spread=10.0)
    >>> caught[0].category is est.DataWarning
    True
    """


def warn(message: str, category: type[Warning], stacklevel: int) -> None:
    """Like `warnings.warn`, unless this thread has `silenced` the category."""
    if not issubclass(category, _silent.get()):
        warnings.warn(message, category, stacklevel=stacklevel + 1)


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """Hold back what `warn` would say. Unlike `warnings.catch_warnings`, it leaves other threads alone."""
    token = _silent.set((*_silent.get(), *categories))
    try:
        yield
    finally:
        _silent.reset(token)


def printable(text: str) -> str:
    """With control characters spelled out, so that a name cannot drive a terminal or break a picture."""
    return "".join(c if c.isprintable() or (c.isspace() and c > "\x9f") else ascii(c)[1:-1] for c in text)
