"""One description of the arguments that a family of functions shares, which ``help`` shows for each."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_ARGUMENT = re.compile(r"^(\w+) : .*\n(?:    .*\n)+", re.MULTILINE)
_FIRST_HEADING = re.compile(r"^(?=.+\n---+\n)", re.MULTILINE)


def documented_with(sections: str) -> Callable[[Function], Function]:
    """Put ``sections`` before a docstring's own, less the arguments that the function does not take."""

    def complete(function: Function) -> Function:
        taken = inspect.signature(function).parameters
        shared = _ARGUMENT.sub(lambda entry: entry[0] if entry[1] in taken else "", sections).strip()
        if own := inspect.getdoc(function):  # python -OO leaves none
            function.__doc__ = _FIRST_HEADING.sub(lambda _: f"{shared}\n\n", own, count=1)
        return function

    return complete
