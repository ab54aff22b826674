"""Explicit vector arithmetic. A stage's rows are too short for LLVM to think it worth vectorising them."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from .views import WORD, locate, tagged

LANES = 4  # rows that are used so have a multiple of this length


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


_REGISTER = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """One or more registers. LLVM would round a single long vector up to a power of two."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"lanes({count})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_REGISTER, lanes.count // LANES))


def _addresses(context: Any, builder: Any, signature: Any, values: Any, lanes: _Lanes) -> list[Any]:
    start, _ = locate(context, builder, signature.args[0], values[0], [values[1]], lanes.count)
    each = (builder.gep(start, [WORD(at)], inbounds=True) for at in range(0, lanes.count, LANES))
    return [builder.bitcast(address, _REGISTER.as_pointer()) for address in each]


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_REGISTER(ir.Undefined), value, WORD(0))
    return builder.shuffle_vector(first, _REGISTER(ir.Undefined), ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic(prefer_literal=True)
def load(_: Any, row: Any, at: Any, count: Any) -> Any:
    """`load(row, at, count)` is that many entries of a row. The count is a constant multiple of LANES."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values, signature.return_type)
        return cgutils.pack_array(
            builder, [tagged(builder, builder.load(a, align=8), "float64") for a in addresses]
        )

    is_constant = isinstance(count, types.IntegerLiteral)
    return (_Lanes(count.literal_value)(row, types.int64, count), lower) if is_constant else None


@intrinsic
def store(_: Any, row: Any, at: Any, lanes: Any) -> Any:
    """`store(row, at, lanes)` writes them."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for k, address in enumerate(_addresses(context, builder, signature, values, lanes)):
            tagged(builder, builder.store(builder.extract_value(values[2], k), address, align=8), "float64")
        return context.get_dummy_value()

    return types.none(row, types.int64, lanes), lower


@intrinsic
def times(_: Any, factor: Any, lanes: Any) -> Any:
    """`times(factor, lanes)` is their product."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors, parts = _repeated(builder, values[0]), cgutils.unpack_tuple(builder, values[1])
        return cgutils.pack_array(builder, [builder.fmul(factors, part) for part in parts])

    return lanes(types.float64, lanes), lower


@intrinsic
def add_times(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """`add_times(total, factor, lanes)` is total + factor * lanes, fused where the processor can."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_REGISTER, [_REGISTER] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        factors = _repeated(builder, values[1])
        pairs = zip(*(cgutils.unpack_tuple(builder, values[k]) for k in (2, 0)), strict=True)
        return cgutils.pack_array(builder, [builder.call(fused, [factors, *pair]) for pair in pairs])

    return lanes(lanes, types.float64, lanes), lower
