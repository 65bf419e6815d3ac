"""numba's own compiler, which here also explains the wait, and shortens it."""

import gc
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from numba.core import compiler

_NOTICE = "Compiling numerical kernels, which takes some seconds. Later runs reuse them."


class Pipeline(compiler.Compiler):
    """The ``pipeline_class`` of every kernel."""

    def compile_extra(self, func: Callable[..., object]) -> compiler.CompileResult:
        """Compiling makes many objects and little garbage, so scans for it wait (benchmark ``start``)."""
        _announce()
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


@cache
def _announce() -> None:
    """Once in a process: to the log if it listens, or else to a terminal."""
    log = logging.getLogger("fokkerplanck.compiled")
    if log.isEnabledFor(logging.INFO) and log.hasHandlers():
        log.info(_NOTICE)
    else:
        with suppress(AttributeError, OSError, ValueError):  # standard error may be missing or closed
            if sys.stderr.isatty():
                print(_NOTICE, file=sys.stderr, flush=True)
