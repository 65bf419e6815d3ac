"""The compile policy: numba options, and a disk cache that notices changes in other files."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from fokkerplanck.compiled.cache import cache_for
from fokkerplanck.compiled.pipeline import Pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},  # fused multiply-add alone: NaN, infinity and the order of operations hold
    "no_cfunc_wrapper": True,  # C never calls a kernel
    "pipeline_class": Pipeline,
}
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_INSTALL_ROOT = Path(__file__).parents[2]
_OWN_PACKAGES = ("fokkerplanck", "estimators")


def kernel(function: Function) -> Function:
    """Compile a function with numba on first use, release the GIL in it, and cache it on disk.

    Parameters
    ----------
    function : callable
        A function of numbers and arrays that numba can compile in its nopython mode.

    Returns
    -------
    callable
        The compiled function. Division by zero gives infinity or NaN in it, as in NumPy.

    Notes
    -----
    numba checks only the function's own file, so a cached caller would outlive a change to its callee.
    The cache entry is therefore named after every project file that the module imports at its top level,
    directly or not. Import kernels from the module or subpackage that defines them.

    Examples
    --------
    >>> from fokkerplanck.compiled import kernel
    >>> @kernel
    ... def variance(sigma, t):
    ...     return sigma * sigma * t
    >>> variance(0.5, 4.0)
    1.0
    """
    return _compile(function, _Interruptible)


def inline(function: Function) -> Function:
    """Compile a function of scalars so that a `kernel` inlines it, and the calling loop can vectorise.

    Parameters
    ----------
    function : callable
        A short function of scalars that numba can compile in its nopython mode.

    Returns
    -------
    callable
        The compiled function, which Python can call too.

    Examples
    --------
    >>> from fokkerplanck.compiled import inline, kernel
    >>> @inline
    ... def square(x):
    ...     return x * x
    >>> @kernel
    ... def variance(sigma, t):
    ...     return square(sigma) * t
    >>> variance(0.5, 4.0)
    1.0
    """
    return _compile(function, _Helper, forceinline=True, no_cpython_wrapper=True)


def _compile(function: Function, dispatcher: type[CPUDispatcher], **options: Any) -> Function:
    source, fingerprint = Path(function.__code__.co_filename), None
    if source.is_file():
        fingerprint = _fingerprint(source, source.parents[function.__module__.count(".")])
        function.__qualname__ += f"_{fingerprint}"
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if isinstance(compiled, CPUDispatcher):  # not under NUMBA_DISABLE_JIT
        compiled.__class__ = dispatcher
        if fingerprint:
            vars(compiled)["_cache"] = cache_for(function, fingerprint)
    return cast(Function, compiled)


class _Helper(CPUDispatcher):
    """The wrapper for Python would take longer to compile than the helper, so only a copy has one."""

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self._for_python(*arguments, **keywords)

    @cached_property
    def _for_python(self) -> Callable[..., object]:
        helper = self.py_func
        copy = FunctionType(
            helper.__code__, helper.__globals__, None, helper.__defaults__, helper.__closure__
        )
        copy.__module__, copy.__qualname__ = helper.__module__, f"{helper.__name__}_for_python"
        return kernel(copy)


class _Interruptible(CPUDispatcher):
    """Ctrl-C in a kernel is noticed while its result is boxed, where numba buries it in a SystemError."""

    def __call__(self, *arguments: object, **keywords: object) -> object:
        try:
            return CPUDispatcher.__call__(self, *arguments, **keywords)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            if cause is error:
                raise
            raise cause from None


@cache
def _fingerprint(source: Path, root: Path) -> str:
    """Digest of ``source`` and of all that it imports from this project or from under ``root``."""
    reached, pending = set(), [source]
    while pending:
        path = pending.pop()
        if path not in reached:
            reached.add(path)
            pending.extend(_imported_files(path, root))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(reached, key=str))).hexdigest()[:12]


@cache
def _imported_files(source: Path, root: Path) -> tuple[Path, ...]:
    modules = []
    for parent, names, plain in _IMPORT.findall(source.read_text(encoding="utf-8")):
        modules += [parent or plain, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    own_package = source.relative_to(root).parts[0] if source.is_relative_to(root) else None
    found = (
        _module_file(module, root if package == own_package else _INSTALL_ROOT)
        for module in modules
        if (package := module.partition(".")[0]) in (*_OWN_PACKAGES, own_package)
    )
    return tuple(filter(None, found))


@cache
def _module_file(module: str, root: Path) -> Path | None:
    """None for a name that is imported from a module, and is not one itself."""
    parent, _, name = module.rpartition(".")
    package = _module_file(parent, root) if parent else root / "__init__.py"
    if package and package.name != "__init__.py":
        return None
    stem = root.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_name(f"{name}.py"))), None)
