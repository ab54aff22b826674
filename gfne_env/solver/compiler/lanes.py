"""Explicit vector arithmetic. A stage's rows are too short for LLVM to think it worth vectorising them."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from .views import WORD, locate, tagged

LANES = 4  # rows that are used so have a multiple of this length


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"lanes({count})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: _Lanes) -> Any:
    address, _ = locate(context, builder, signature.args[0], values[0], [values[1]], lanes.count)
    return builder.bitcast(address, context.get_value_type(lanes).as_pointer())


def _repeated(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), value, WORD(0))
    return builder.shuffle_vector(first, kind(ir.Undefined), ir.VectorType(ir.IntType(32), kind.count)(None))


@intrinsic(prefer_literal=True)
def load(_: Any, row: Any, at: Any, count: Any) -> Any:
    """`load(row, at, count)` is that many entries of a row. The count is a constant."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, signature.return_type)
        return tagged(builder, builder.load(address, align=8), "float64")

    is_constant = isinstance(count, types.IntegerLiteral)
    return (_Lanes(count.literal_value)(row, types.int64, count), lower) if is_constant else None


@intrinsic
def store(_: Any, row: Any, at: Any, lanes: Any) -> Any:
    """`store(row, at, lanes)` writes them."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, lanes)
        tagged(builder, builder.store(values[2], address, align=8), "float64")
        return context.get_dummy_value()

    return types.none(row, types.int64, lanes), lower


@intrinsic
def times(_: Any, factor: Any, lanes: Any) -> Any:
    """`times(factor, lanes)` is their product."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(_repeated(builder, values[0], values[1].type), values[1])

    return lanes(types.float64, lanes), lower


@intrinsic
def add_times(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """`add_times(total, factor, lanes)` is total + factor * lanes, fused where the processor can."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.fmuladd.v{lanes.count}f64"
        fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
        return builder.call(fused, [_repeated(builder, values[1], kind), values[2], values[0]])

    return lanes(lanes, types.float64, lanes), lower
