"""Calls out of a kernel: to machine code at an address, to a library, and back to Python."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .structs import fixed_word
from .views import WORD


@intrinsic
def call_code(_: Any, address: Any, table: Any, start: Any, stop: Any) -> Any:
    """`call_code(address, table, start, stop)` calls that C function of three words."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [WORD.as_pointer(), WORD, WORD])
        function = builder.inttoptr(values[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(values[1], WORD.as_pointer()), *values[2:]])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 4), lower


@intrinsic(prefer_literal=True)
def call_library(_: Any, symbol: Any, views: Any) -> Any:
    """`call_library("symbol", views)` passes the addresses of a tuple of views, as Fortran expects."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = [builder.extract_value(view, 0) for view in cgutils.unpack_tuple(builder, values[1])]
        kind = ir.FunctionType(ir.VoidType(), [address.type for address in addresses])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol.literal_value), addresses)
        return context.get_dummy_value()

    return (types.none(symbol, views), lower) if isinstance(symbol, types.StringLiteral) else None


@intrinsic(prefer_literal=True)
def call_method(_: Any, owner: Any, name: Any) -> Any:
    """`call_method(struct, "name")` takes the GIL and calls that method. What it raises is passed on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        result = python.call_method(fixed_word(builder, values[0], 0, python.pyobj), name.literal_value)
        python.decref(result)
        python.gil_release(state)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return (types.none(owner, name), lower) if isinstance(name, types.StringLiteral) else None
