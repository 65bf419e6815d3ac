"""Eight doubles at once, for kernels whose loops are too short for the compiler to vectorise.

In a kernel a value of `Lanes` lives in vector registers, of whatever width the processor has, and takes +, -,
* and / with its kind or with a float. In plain Python it is an array of eight. Arrays must be C-contiguous
doubles, and as in any kernel no index is checked.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from inspect import Parameter, Signature
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from fokkerplanck.compiled.policy import inline
from fokkerplanck.compiled.vector_math import ROUNDER

__all__ = [
    "LANES",
    "Lanes",
    "aligned",
    "exp",
    "filled",
    "least",
    "load",
    "most",
    "prefetch",
    "repeated",
    "store",
    "total",
    "totals",
]

LANES = 8
Lanes: TypeAlias = NDArray[np.float64]

_LOG2_E, _MOST_DOUBLINGS = 1 / math.log(2), 1020.0
_DOUBLING_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(11, -1, -1))


def aligned(*shape: int) -> NDArray[np.float64]:
    """An empty array that starts a cache line, so that no vector straddles two. Not for use in a kernel."""
    room = np.empty(math.prod(shape) + LANES)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start - LANES].reshape(shape)


def load(array: NDArray[np.float64], row: int, column: int) -> Lanes:
    """The eight values of a matrix from this place on, along its row."""
    return array[row, column + np.arange(LANES)]


def repeated(array: NDArray[np.float64], row: int, column: int) -> Lanes:
    """One value of a matrix in every lane. Unlike indexing, it spends nothing on negative indices."""
    return np.full(LANES, array[row, column])


def store(array: NDArray[np.float64], row: int, column: int, values: Lanes) -> None:
    array[row, column + np.arange(LANES)] = values


def prefetch(array: NDArray[np.float64], row: int, column: int) -> None:
    """Start to bring this place into the cache, for a later `load`. It may lie outside the matrix."""


def filled(value: float) -> Lanes:
    return np.full(LANES, value)


def total(values: Lanes) -> float:
    return float(values.sum())


def least(values: Lanes) -> float:
    return float(values.min())


def most(values: Lanes) -> float:
    return float(values.max())


def _pair_sums(first: Lanes, second: Lanes) -> Lanes:
    """The sums of neighbours, in the two laid end to end."""
    return np.append(first, second).reshape(LANES, 2).sum(axis=1)


def _times_power_of_two(values: Lanes, shifted: Lanes) -> Lanes:
    """The exponent is ``shifted`` less `ROUNDER`. The result must be a normal double."""
    return (values.view(np.int64) + (shifted.view(np.int64) << 52)).view(np.float64)


def _where_below(size: Lanes, limit: float, values: Lanes) -> Lanes:
    """0 in the other lanes."""
    return np.where(size <= limit, values, 0.0)


@inline
def totals(array: NDArray[np.float64], row: int, column: int) -> Lanes:
    """The `total` of each of the eight vectors from this place on, at a third of the cost."""
    a = _pair_sums(load(array, row, column), load(array, row, column + 8))
    b = _pair_sums(load(array, row, column + 16), load(array, row, column + 24))
    c = _pair_sums(load(array, row, column + 32), load(array, row, column + 40))
    d = _pair_sums(load(array, row, column + 48), load(array, row, column + 56))
    return _pair_sums(_pair_sums(a, b), _pair_sums(c, d))


@inline
def exp(x: Lanes) -> Lanes:
    """e**x, to a relative error of 1e-14 + 2e-16 abs(x). It is 0 for NaN, and beyond 707 on either side."""
    doublings = x * _LOG2_E
    shifted = doublings + ROUNDER
    rest, series = doublings - (shifted - ROUNDER), filled(_DOUBLING_SERIES[0])
    for coefficient in _DOUBLING_SERIES[1:]:
        series = series * rest + coefficient
    value = _times_power_of_two(series, shifted)
    return _where_below(doublings * doublings, _MOST_DOUBLINGS * _MOST_DOUBLINGS, value)


# What follows teaches numba those functions, through its interface for extensions.

_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _teach(
    function: Callable[..., object],
    result: types.Type,
    kinds: Sequence[type[types.Type]],
    emit: Callable[..., ir.Value | None],
) -> None:
    """``emit(builder, *values)`` writes the instructions. It gets floats as lanes, a place as a pointer."""

    def typer(*arguments: types.Type) -> types.Type | None:
        fits = len(arguments) == len(kinds) and all(map(isinstance, arguments, kinds))
        matrices = [(a.dtype, a.ndim, a.layout) for a in arguments if isinstance(a, types.Array)]
        return result if fits and all(matrix == (types.float64, 2, "C") for matrix in matrices) else None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
        given = [
            _in_every_lane(builder, context.cast(builder, value, kind, types.float64))
            if expected is types.Number
            else context.cast(builder, value, kind, types.intp)
            if expected is types.Integer
            else value
            for value, kind, expected in zip(values, signature.args, kinds, strict=True)
        ]
        if kinds[0] is types.Array:
            matrix = context.make_array(signature.args[0])(context, builder, given[0])
            place = cgutils.get_item_pointer(context, builder, signature.args[0], matrix, given[1:3])
            given[:3] = [builder.bitcast(place, _VECTOR.as_pointer())]
        return emit(builder, *given) or context.get_dummy_value()

    # numba binds the arguments by their names.
    named = [Parameter(f"argument_{i}", Parameter.POSITIONAL_OR_KEYWORD) for i in range(len(kinds))]
    vars(typer)["pysig"] = Signature(named)
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *kinds)(lower)


def _in_every_lane(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _emit_repeated(builder: ir.IRBuilder, place: ir.Value) -> ir.Value:
    return _in_every_lane(builder, builder.load(builder.bitcast(place, ir.DoubleType().as_pointer())))


def _emit_prefetch(builder: ir.IRBuilder, place: ir.Value) -> None:
    byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
    to_read, into_every_level, as_data = number(0), number(3), number(1)
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [builder.bitcast(place, byte), to_read, into_every_level, as_data])


def _emit_store(builder: ir.IRBuilder, place: ir.Value, values: ir.Value) -> None:
    builder.store(values, place, align=8)


def _emit_fold(comparison: str | None, builder: ir.IRBuilder, values: ir.Value) -> ir.Value:
    """Halve the lanes three times: by adding them, or by keeping those that win the ``comparison``."""
    for distance in (4, 2, 1):
        partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ distance for lane in range(LANES)])
        others = builder.shuffle_vector(values, values, partners)
        if comparison:
            values = builder.select(builder.fcmp_ordered(comparison, values, others), values, others)
        else:
            values = builder.fadd(values, others)
    return builder.extract_element(values, ir.IntType(32)(0))


def _emit_pair_sums(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    places = (ir.VectorType(ir.IntType(32), LANES)(list(range(start, 2 * LANES, 2))) for start in (0, 1))
    return builder.fadd(*(builder.shuffle_vector(first, second, chosen) for chosen in places))


def _emit_times_power_of_two(builder: ir.IRBuilder, values: ir.Value, shifted: ir.Value) -> ir.Value:
    exponent = builder.shl(builder.bitcast(shifted, _BITS), _BITS([52] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(values, _BITS), exponent), _VECTOR)


def _emit_where_below(builder: ir.IRBuilder, size: ir.Value, limit: ir.Value, values: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<=", size, limit), values, _VECTOR(None))


def _teach_all() -> None:
    place, lanes, number = (types.Array, types.Integer, types.Integer), _LanesType, types.Number
    _teach(load, _LANES, place, lambda builder, pointer: builder.load(pointer, align=8))
    _teach(repeated, _LANES, place, _emit_repeated)
    _teach(prefetch, types.none, place, _emit_prefetch)
    _teach(store, types.none, (*place, lanes), _emit_store)
    _teach(filled, _LANES, [number], lambda builder, values: values)
    for fold, comparison in ((total, None), (least, "<"), (most, ">")):
        _teach(fold, types.float64, [lanes], partial(_emit_fold, comparison))
    _teach(_pair_sums, _LANES, [lanes, lanes], _emit_pair_sums)
    _teach(_times_power_of_two, _LANES, [lanes, lanes], _emit_times_power_of_two)
    _teach(_where_below, _LANES, [lanes, number, lanes], _emit_where_below)
    for name, instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for kinds in ((lanes, lanes), (lanes, number), (number, lanes)):
            _teach(getattr(operator, name), _LANES, kinds, getattr(ir.IRBuilder, instruction))
    _teach(operator.iadd, _LANES, [lanes, lanes], ir.IRBuilder.fadd)


_teach_all()
