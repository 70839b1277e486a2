"""A quicker way through Numba, by its private hooks. All use of those is in this file.

Numba's own way with a helper is to optimise it, with all that it calls, and then again inside each
caller, and to pass a named tuple as all of its numbers one by one. For a kernel made of fifty small
functions that trebles the time to compile, and doubles the time to run. Here each is only
translated, the kernel is optimised once as a whole, and a named tuple is passed by its address.
"""
# ruff: noqa: ANN001, ANN201, ANN202
# mypy: allow-untyped-defs
# The arguments of Numba's hooks are its own types and LLVM's values, which have no annotations.

from __future__ import annotations

import functools
from types import FunctionType

import llvmlite.binding as llvm
from numba import types
from numba.core import cgutils, compiler, cpu, registry
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.core.typing import templates
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
)

from .helpers import ERROR_MODEL, FASTMATH, HELPERS

LONG = 600  # bytes of bytecode. If longer helpers were inlined, a kernel would be one vast function


def options(allocates: bool) -> dict[str, object]:
    """What `njit` needs to compile a kernel this way."""
    for function, makes_arrays in HELPERS.items():
        _register(function, makes_arrays)
    return dict(pipeline_class=OptimisedOnce, no_cfunc_wrapper=True, _nrt=allocates)


class _Address(types.Type):
    """The address of a named tuple, which reads like the tuple itself."""

    def __init__(self, record) -> None:
        self.record = record
        super().__init__(f"address of {record}")

    @property
    def mangling_args(self):
        return self.record.instance_class.__name__, ()

    def can_convert_from(self, _, other):
        return Conversion.safe if other == self.record else None


def _passed(kind):
    return _Address(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


@register_model(_Address)
def _model(manager, kind):
    return models.PrimitiveModel(
        manager, kind, manager.lookup(kind.record).get_value_type().as_pointer()
    )


@lower_cast(types.BaseNamedTuple, _Address)
def _take_address(context, builder, _, __, value):
    return cgutils.alloca_once_value(builder, value)


@infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _Address

    def generic_resolve(self, kind, name):
        return _passed(kind.record[kind.record.fields.index(name)])


@lower_getattr_generic(_Address)
def _read_field(context, builder, kind, value, name):
    index = kind.record.fields.index(name)
    address, field = cgutils.gep_inbounds(builder, value, 0, index), kind.record[index]
    if isinstance(field, types.BaseNamedTuple):
        return address
    return impl_ret_borrowed(context, builder, field, builder.load(address))


def _unoptimised_library(name):
    """These overrides only save time: a Numba that does not know them still compiles correctly."""
    library = registry.cpu_target.target_context.codegen().create_library(name)
    library._optimize_functions = library._optimize_final_module = lambda *_: None
    return library


class OptimisedOnce(compiler.Compiler):
    """The pipeline of a kernel. Its loops are written eight lanes wide, so LLVM leaves them be."""

    def compile_extra(self, function):
        """Compile it."""
        library = self.state.library = _unoptimised_library(function.__qualname__)
        library.enable_object_caching()

        def optimise():
            tuning = llvm.create_pipeline_tuning_options(speed_level=2)
            tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
            passes = llvm.create_pass_builder(library.codegen._tm, tuning)
            passes.getModulePassManager().run(library._final_module, passes)

        library._optimize_final_module = optimise
        return super().compile_extra(function)


def _never_inline(library, name):
    """Mark this function as it is added. Before llvmlite 0.48, marking it later corrupts it."""
    add = library.add_ir_module

    def add_marked(module):
        for function in module.functions:
            if not function.is_declaration and f"{len(name)}{name}" in function.name:
                function.attributes.add("noinline")
        add(module)

    library.add_ir_module = add_marked


@functools.cache
def _register(function: FunctionType, allocates: bool) -> None:
    """Teach Numba to call a helper."""

    @functools.cache
    def translated(arguments):
        target = registry.cpu_target
        library = _unoptimised_library(function.__name__)
        # It needs no machine code of its own.
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        flags = compiler.Flags()
        flags.nrt, flags.error_model = allocates, ERROR_MODEL
        flags.fastmath = cpu.FastMathOptions(FASTMATH)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        contexts = target.typing_context, target.target_context
        if len(function.__code__.co_code) > LONG:
            _never_inline(library, function.__name__)
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    class _Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments, _):
            return translated(tuple(map(_passed, arguments))).signature.replace(pysig=None)

    templates.infer_global(function, types.Function(_Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context, builder, signature, values):
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)
