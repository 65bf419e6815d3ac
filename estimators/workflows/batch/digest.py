"""A fingerprint of a job, by which a batch knows that it has done it before."""

import copyreg
import hashlib
import json
import sys
import uuid
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from estimators.core.errors import InputError
from estimators.storage.codec import Encoder, Json

_VERSIONED = {"estimators", "fokkerplanck", "numpy", "scipy", "pandas", *sys.stdlib_module_names}


def digest(job: object) -> str:
    """A job with a part that cannot be described gets a new digest each time, and so is never skipped."""
    encoder = _JobEncoder()
    try:
        hashed = hashlib.sha256(json.dumps([version("fokkerplanck"), encoder.encode(job)]).encode())
    except (TypeError, ValueError, RecursionError):
        return uuid.uuid4().hex
    for array in encoder.arrays:
        hashed.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return hashed.hexdigest()


class _JobEncoder(Encoder):
    """Also tells apart what a saved file does not hold: priors, and the settings and code of plug-ins."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[FunctionType | type] = set()

    def encode(self, value: object) -> Json:
        try:
            encoded = super().encode(value)
        except InputError:
            return self.encode(self._parts(value))
        if isinstance(encoded, dict) and encoded.get("type") == "plugin":
            return self.encode([type(value), value.__getstate__(), _members(type(value))])
        return encoded

    def _parts(self, value: object) -> object:
        if hasattr(value, "dist") and hasattr(value, "args") and hasattr(value, "kwds"):
            tables = [part for part in vars(value.dist).values() if isinstance(part, np.ndarray)]
            return [value.dist.name, value.args, value.kwds, tables]  # scipy's frozen law, less its generator
        match value:
            case ModuleType() if not _is_installed(value):  # the user's own settings, as in config.RATE
                return {k: v for k, v in _public(value).items() if not isinstance(v, ModuleType)}
            case type() if not _is_installed(sys.modules.get(value.__module__)) and value not in self._seen:
                self._seen.add(value)
                return [value.__qualname__, _members(value)]
            case bytes() | complex() | range() | slice() | ModuleType():
                return repr(value)
            case set() | frozenset():
                return sorted(json.dumps(self.encode(item)) for item in value)
            case CodeType():
                return [value.co_code, value.co_consts, value.co_names]
            case FunctionType() if not _is_versioned(value) and value not in self._seen:
                self._seen.add(value)
                code, known = value.__code__, value.__globals__
                used = [known[name] for name in _names(code) if name in known]
                held = [cell.cell_contents for cell in value.__closure__ or ()]
                return [code, value.__defaults__, value.__kwdefaults__, held, used]
            case type() | FunctionType():
                return [value.__module__, value.__qualname__]
        for name in ("__wrapped__", "fget", "attrname"):  # kernels, static methods and properties
            if hasattr(value, name):
                return [getattr(value, name), getattr(value, "func", None)]
        reducer = copyreg.dispatch_table.get(type(value))  # whatever pickle would keep
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        return (
            reduced
            if isinstance(reduced, str)
            else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
        )


def _members(kind: type) -> list[dict[str, object]]:
    return [_public(owner) for owner in kind.__mro__ if not _is_versioned(owner)]


def _public(owner: type | ModuleType) -> dict[str, object]:
    return {k: v for k, v in vars(owner).items() if k == "__call__" or not k.startswith(("__", "_abc"))}


def _is_installed(module: ModuleType | None) -> bool:
    """A library's classes and modules are too large to go through, and are seldom edited."""
    folders = set(Path(getattr(module, "__file__", None) or "").parts)
    name = getattr(module, "__name__", "").partition(".")[0]
    return name in _VERSIONED or bool(folders & {"site-packages", "dist-packages"})


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _is_versioned(value: type | FunctionType) -> bool:
    """Code of this package, or of a library, is known by its name."""
    return (value.__module__ or "").partition(".")[0] in _VERSIONED
