"""A fingerprint of a job, by which a batch knows that it has done it before."""

import copyreg
import hashlib
import json
import sys
import uuid
from importlib.metadata import version
from types import CodeType, FunctionType, ModuleType

from estimators.core.errors import InputError
from estimators.storage.codec import Encoder, Json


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
        self._functions: set[FunctionType] = set()

    def encode(self, value: object) -> Json:
        try:
            encoded = super().encode(value)
        except InputError:
            return self.encode(self._parts(value))
        if isinstance(encoded, dict) and encoded.get("type") == "plugin":
            own = [kind for kind in type(value).__mro__ if not _is_versioned(kind)]
            members = [
                {k: v for k, v in vars(kind).items() if k == "__call__" or not k.startswith(("__", "_abc"))}
                for kind in own
            ]
            return self.encode([type(value), value.__getstate__(), members])
        return encoded

    def _parts(self, value: object) -> object:
        if hasattr(value, "dist") and hasattr(value, "args") and hasattr(value, "kwds"):
            return [value.dist.name, value.args, value.kwds]  # scipy's frozen law, less its generator
        match value:
            case bytes() | complex() | range() | slice() | ModuleType():
                return repr(value)
            case set() | frozenset():
                return sorted(json.dumps(self.encode(item)) for item in value)
            case CodeType():
                return [value.co_code, value.co_consts, value.co_names]
            case FunctionType() if not _is_versioned(value) and value not in self._functions:
                self._functions.add(value)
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


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _is_versioned(value: type | FunctionType) -> bool:
    """Code of this package, or of a library, is known by its name."""
    package = (value.__module__ or "").partition(".")[0]
    return package in ("estimators", "fokkerplanck", "numpy", "scipy", "pandas", *sys.stdlib_module_names)
