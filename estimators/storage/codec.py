"""Between results and JSON. Whatever JSON cannot hold as it is becomes an object with a ``type``."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from pkgutil import resolve_name
from types import SimpleNamespace, UnionType
from typing import Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
import pandas as pd

from estimators.components.diffusion import Process
from estimators.components.dynamics import Dynamics
from estimators.components.observations import Observation
from estimators.components.offsets import Offset
from estimators.core.errors import InputError
from estimators.data import Bars
from estimators.data.packing import zone_name, zone_of
from estimators.specifications.model import Model

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"


class Encoder:
    """Turns a result into JSON values, and collects its arrays."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        # Most tables of a result share one index, which is stored once.
        self._indexes: list[tuple[pd.Index, Any]] = []

    def encode(self, value: Any) -> Any:
        match value:
            case pd.Timestamp():
                return {"type": "timestamp", "index": self.encode(pd.DatetimeIndex([value]))}
            case np.generic():
                return self.encode(value.item())
            case float() if not math.isfinite(value):
                return {"type": "float", "value": repr(value)}
            case None | bool() | int() | float() | str():
                return value
            case list():
                return [self.encode(item) for item in value]
            case tuple():
                return {"type": "tuple", "items": self.encode(list(value))}
            case Mapping():
                return {"type": "mapping", "items": [self.encode(list(pair)) for pair in value.items()]}
            case np.ndarray():
                return self._array(value)
            case pd.Index():
                return self._shared_index(value)
            case pd.Series():
                return self._tagged("series", name=value.name, index=value.index) | self._column(value)
            case pd.DataFrame():
                columns = [self._column(column) for _, column in value.items()]
                return self._tagged("table", index=value.index, labels=value.columns) | {"columns": columns}
            case Bars():
                return self._tagged("bars", state=list(value._to_arrays()))
            case Observation() | Dynamics() | Offset() | Process():
                return {"type": "plugin", "name": type(value).__name__}
            case Model():
                return self._tagged("model", kind=_kind(value), data=list(value.data), options=value.options)
        kind = _kind(value)
        fields = {field.name: self.encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"type": "result", "kind": kind, "fields": fields}

    def _tagged(self, tag: str, **parts: Any) -> dict[str, Any]:
        return {"type": tag} | {name: self.encode(part) for name, part in parts.items()}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.kind in "OT":
            return self._tagged("objects", shape=list(array.shape), items=array.ravel().tolist())
        self.arrays.append(array)
        return {"type": "array", "member": len(self.arrays) - 1}

    def _column(self, column: pd.Series | pd.Index) -> dict[str, Any]:
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            utc = pd.DatetimeIndex(column).tz_convert(None)
            return {"values": self._array(utc.to_numpy()), "zone": zone_name(column.dtype.tz)}
        return {"values": self._array(column.to_numpy())}

    def _shared_index(self, index: pd.Index) -> Any:
        for seen, encoded in self._indexes:
            if seen.identical(index) and seen.dtype == index.dtype:
                return encoded
        if isinstance(index, pd.RangeIndex):
            encoded = self._tagged("range", name=index.name, range=[index.start, index.stop, index.step])
        elif isinstance(index, pd.MultiIndex):
            encoded = self._tagged("levels", levels=[index.get_level_values(i) for i in range(index.nlevels)])
        else:
            encoded = self._tagged("index", name=index.name, frequency=getattr(index, "freqstr", None))
            encoded |= self._column(index)
        self._indexes.append((index, encoded))
        return encoded


class Decoder:
    """The inverse of `Encoder`. ``spend`` is told of the bytes that a value takes, before it is built."""

    def __init__(
        self,
        array: Callable[[int], np.ndarray],
        spend: Callable[[float], None],
        kinds: Mapping[str, str],
        plugins: Iterable[object],
    ) -> None:
        self._array, self._spend, self._kinds = array, spend, kinds
        self._plugins = list(plugins)

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if value.get("type") == "result":
            fields = {name: self.decode(item) for name, item in value["fields"].items()}
            return _checked(self._class(value["kind"]), fields)
        parts = {name: self.decode(part) for name, part in value.items()}
        return self._build(parts.pop("type", "column"), parts)

    def _build(self, tag: str, parts: dict[str, Any]) -> Any:
        match tag:
            case "float":
                return float(parts["value"])
            case "timestamp":
                return parts["index"][0]
            case "tuple":
                return tuple(parts["items"])
            case "mapping":
                return dict(parts["items"])
            case "array":
                return self._array(parts["member"])
            case "objects":
                return np.fromiter(parts["items"], dtype=object).reshape(parts["shape"])
            case "range":
                self._spend(8 * len(range(*parts["range"])))
                return pd.RangeIndex(*parts["range"], name=parts["name"])
            case "levels":
                return pd.MultiIndex.from_arrays(parts["levels"])
            case "column":
                return _values(parts)
            case "index":
                index = pd.Index(_values(parts), name=parts["name"], tupleize_cols=False)
                return pd.DatetimeIndex(index, freq=parts["frequency"]) if parts["frequency"] else index
            case "series":
                return pd.Series(_values(parts), parts["index"], name=parts["name"])
            case "table":
                self._spend(8 * len(parts["index"]) * len(parts["columns"]))
                return pd.DataFrame(dict(enumerate(parts["columns"])), parts["index"]).set_axis(
                    parts["labels"], axis=1
                )
            case "bars":
                return Bars._from_arrays(*parts["state"])
            case "model":
                if not all(isinstance(data, Bars | pd.Series | pd.DataFrame) for data in parts["data"]):
                    raise TypeError("a model's data must be prices")  # it would open a path
                return self._class(parts["kind"])(*parts["data"], **parts["options"])
            case "plugin":
                return self._plugin(parts["name"])
        raise ValueError(f"unknown type {tag!r}")

    def _plugin(self, name: str) -> object:
        """Each is used once, in the order given, since a model may have several offsets of one class."""
        for place, plugin in enumerate(self._plugins):
            if type(plugin).__name__ == name:
                return self._plugins.pop(place)
        raise InputError(f"this fit uses your own {name}; pass each one in load(path, plugins=[...])")

    def _class(self, kind: str) -> type:
        if kind not in self._kinds:
            raise InputError(
                f"the file holds a {kind!r}, which this release does not know; upgrade fokkerplanck"
            )
        return resolve_name(self._kinds[kind])


def _checked(kind: type, fields: dict[str, object]) -> object:
    """The result, if its fields have the types that its class declares."""
    for owner in kind.__mro__:
        for name in vars(owner).get("__annotations__", {}).keys() & fields.keys():
            declared = SimpleNamespace(__annotations__={name: owner.__annotations__[name]})
            try:
                hint = get_type_hints(declared, vars(sys.modules[owner.__module__]))[name]
            except NameError:  # a class that is imported for type checkers alone
                continue
            if not _is_of(fields[name], hint):
                raise TypeError(f"its {name} cannot be this {type(fields[name]).__name__}")
    return kind(**fields)


def _is_of(value: object, hint: object) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if isinstance(hint, TypeVar):
        return _is_of(value, hint.__bound__ or Any)
    if kind in (Union, UnionType):
        return any(_is_of(value, part) for part in parts)
    if kind in (int, float):
        return isinstance(value, Real)
    if kind in (dict, Mapping) and isinstance(value, dict):
        return not parts or all(_is_of(k, parts[0]) and _is_of(v, parts[1]) for k, v in value.items())
    if kind is tuple and isinstance(value, tuple) and parts[1:] == (...,):
        return all(_is_of(item, parts[0]) for item in value)
    if (
        kind is Any
        or not isinstance(kind, type)
        or getattr(kind, "_is_protocol", False)
        or is_typeddict(kind)
    ):
        return True
    return isinstance(value, kind)


def _values(parts: dict[str, Any]) -> Any:
    if not isinstance(parts["values"], np.ndarray):  # pandas would repeat a lone text for every row
        raise TypeError("a column's values must be an array")
    if "zone" not in parts:
        return parts["values"]
    return pd.DatetimeIndex(parts["values"], tz="UTC").tz_convert(zone_of(parts["zone"])).array


def _kind(value: object) -> str:
    """Not inherited: a subclass would come back as its parent."""
    if "_KIND" not in vars(type(value)):
        raise InputError(f"a {type(value).__name__} cannot be saved")
    return vars(type(value))["_KIND"]
