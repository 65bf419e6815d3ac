"""numba's compiler, with shortcuts for what kernels are made of: arithmetic and single array elements.

numba searches all its rules anew for every operator, copies an array's whole record to reach one element, and
optimises the wrapper that Python calls as hard as the loops. That is half of a first run. Whatever the
shortcuts do not recognise takes numba's own way.
"""

import gc
import logging
import operator
import sys
from collections.abc import Callable
from contextlib import suppress

from numba.core import cgutils, codegen, compiler, ir, lowering, typed_passes, types
from numba.core.codegen import ll, llvmir
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.typing import Context, Signature

_NOTICE = "Compiling numerical kernels, which takes some seconds. Later runs reuse them."
_SCALARS = (types.Number, types.Boolean)
_WRAPPER = "_ZN7cpython"  # how the names of numba's wrappers for Python start
_signatures: dict[tuple[object, ...], Signature] = {}


class Pipeline(compiler.Compiler):
    """The ``pipeline_class`` of every kernel."""

    _passes: PassManager | None = None

    def compile_extra(self, func: Callable[..., object]) -> compiler.CompileResult:
        """Its many objects live until it ends, so scans for garbage are in vain (benchmark ``start``)."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        state.typingctx = _Typing(state.typingctx)
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if Pipeline._passes is None:  # kernels all have the same options, and so the same passes
            _announce()
            (passes,) = super().define_pipelines()
            passes.passes = [
                (_Lowering if step is typed_passes.NativeLowering else step, text)
                for step, text in passes.passes
            ]
            passes.finalize()
            Pipeline._passes = passes
        return [Pipeline._passes]


def _announce() -> None:
    """Explain the wait: to the log if it listens, or else to a terminal."""
    log = logging.getLogger("fokkerplanck.compiled")
    if log.isEnabledFor(logging.INFO) and log.hasHandlers():
        log.info(_NOTICE)
    else:
        with suppress(AttributeError, OSError, ValueError):  # standard error may be missing or closed
            if sys.stderr.isatty():
                print(_NOTICE, file=sys.stderr, flush=True)


class _Typing:
    """A typing context that remembers what each operator makes of numbers and arrays."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def __getattr__(self, name: str) -> object:
        return getattr(self._context, name)

    def resolve_function_type(self, function: object, args: tuple[types.Type, ...], kws: object) -> Signature:
        name = getattr(function, "typing_key", function)
        if (
            kws
            or getattr(name, "__module__", None) not in ("_operator", "math")
            or not all(map(_plain, args))
        ):
            return self._context.resolve_function_type(function, args, kws)
        if (key := (function, *args)) not in _signatures:
            _signatures[key] = self._context.resolve_function_type(function, args, kws)
        return _signatures[key]


def _plain(kind: types.Type) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_plain, kind.types))  # type: ignore[attr-defined]
    return isinstance(kind, (*_SCALARS, types.Array, types.SliceType)) and kind.is_precise()


class _Lower(lowering.Lower):
    def init(self) -> None:
        super().init()
        self._borrowed: dict[str, llvmir.Value] = {}

    def lower_inst(self, inst: ir.Inst) -> None:
        """An array that the caller holds needs neither a slot of its own nor a count of references."""
        if isinstance(inst, ir.Assign) and isinstance(inst.value, ir.Arg) and not self.generator_info:
            name, kind = inst.target.name, self.fndesc.argtypes[inst.value.index]
            if type(kind) is types.Array and kind == self.typeof(name) and self._assignments(name) == 1:
                self._borrowed[name] = self.fnargs[inst.value.index]
                return
        if isinstance(inst, ir.Del) and (
            inst.value in self._borrowed or isinstance(self.typeof(inst.value), _SCALARS)
        ):
            return
        super().lower_inst(inst)

    def _assignments(self, name: str) -> int:
        return sum(
            inst.target.name == name for block in self.blocks.values() for inst in block.find_insts(ir.Assign)
        )

    def loadvar(self, name: str) -> llvmir.Value:
        return self._borrowed[name] if name in self._borrowed else super().loadvar(name)

    def lower_binop(self, resty: types.Type, expr: ir.Expr, op: Callable[..., object]) -> llvmir.Value:
        signature = self.fndesc.calltypes[expr]
        # A power is written out as products if its exponent is a constant.
        if op in (operator.pow, operator.ipow) or not all(
            isinstance(arg, _SCALARS) for arg in signature.args
        ):
            return super().lower_binop(resty, expr, op)
        operands = [self._cast_var(*pair) for pair in zip((expr.lhs, expr.rhs), signature.args, strict=True)]
        typing = _Typing(self.context.typing_context)
        function = self.context.typing_context.resolve_value_type(op)  # for += it is +, which is yet untyped
        apply = self.context.get_function(
            function, typing.resolve_function_type(function, signature.args, {})
        )
        return self.context.cast(self.builder, apply(self.builder, operands), signature.return_type, resty)

    def lower_getitem(
        self, resty: types.Type, expr: ir.Expr, value: ir.Var, index: ir.Var, signature: Signature
    ) -> llvmir.Value:
        if (address := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        element = self.context.unpack_value(self.builder, dtype, address)
        return self.context.cast(self.builder, element, dtype, resty)

    def lower_setitem(
        self, target_var: ir.Var, index_var: ir.Var, value_var: ir.Var, signature: Signature
    ) -> None:
        if (
            not isinstance(signature.args[2], _SCALARS)
            or (address := self._element(target_var, index_var)) is None
        ):
            super().lower_setitem(target_var, index_var, value_var, signature)
        else:
            dtype = self.typeof(target_var.name).dtype
            self.context.pack_value(self.builder, dtype, self._cast_var(value_var, dtype), address)

    def _element(self, array: ir.Var, index: ir.Var) -> llvmir.Value | None:
        """The address of ``array[index]``, if that is one number."""
        context, builder = self.context, self.builder
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if several else [index_kind]
        if (
            context.enable_boundscheck
            # In helpers it changes which products LLVM fuses, and with that the last digits of seeded draws.
            or self.flags.no_cpython_wrapper
            or type(kind) is not types.Array
            or not (kind.aligned and isinstance(kind.dtype, _SCALARS))
            or len(kinds) != kind.ndim
            or not all(isinstance(part, types.Integer) for part in kinds)
        ):
            return None
        record, given = self.loadvar(array.name), self.loadvar(index.name)
        field = context.data_model_manager[kind].get_field_position

        def by_axis(name: str) -> list[llvmir.Value]:
            return [builder.extract_value(record, [field(name), axis]) for axis in range(kind.ndim)]

        shape, strides = by_axis("shape"), by_axis("strides") if kind.layout == "A" else None
        places = cgutils.unpack_tuple(builder, given, len(kinds)) if several else [given]
        for axis, part in enumerate(kinds):
            place = context.cast(builder, places[axis], part, types.intp)
            if part.signed and getattr(part, "literal_value", -1) < 0:  # it may count from the end
                place = builder.select(
                    cgutils.is_neg_int(builder, place), builder.add(shape[axis], place), place
                )
            places[axis] = place
        data = builder.extract_value(record, field("data"))
        return cgutils.get_item_pointer2(context, builder, data, shape, strides, kind.layout, places)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "kernel_lowering"
    lowering_class = _Lower


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, ll_module: ll.ModuleRef) -> None:
        """numba would also set up its passes for each function that is merely declared."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if function.is_declaration:
                continue
            if function.name.startswith(_WRAPPER):  # it only unpacks the arguments, once a call
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
