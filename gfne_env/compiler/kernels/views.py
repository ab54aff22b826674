"""Contiguous arrays as kernels see them: an address and a shape.

Numba's own arrays also carry strides, an owner and tests for negative indices, which take longer to compile
and to run than the arithmetic does. A view has `len`, `shape`, `size`, `ravel()`, indices from 0 and
`a[i:j]`. Integers are read as int64, whatever their size. NUMBA_BOUNDSCHECK=1 checks every index, slice and
copy. A slice may stop beyond the end, as NumPy's may, but no bound may be negative.
"""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    bound_function,
    infer_getattr,
    infer_global,
)
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    unbox,
)

WORD = ir.IntType(64)


class View(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"view({dtype}, {ndim})")

    def indexed(self, count: int) -> Any:
        """What that many indices give."""
        if count < self.ndim:
            return View(self.dtype, self.ndim - count)
        return types.int64 if isinstance(self.dtype, types.Integer) else self.dtype


@register_model(View)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, view: View) -> None:
        data = manager.lookup(view.dtype).get_data_type().as_pointer()
        super().__init__(manager, view, ir.LiteralStructType([data, *[WORD] * view.ndim]))


def make_view(context: Any, builder: Any, view: View, data: Any, shape: list[Any]) -> Any:
    value = context.get_value_type(view)(ir.Undefined)
    for k, part in enumerate([data, *shape]):
        value = builder.insert_value(value, part, k)
    return value


def _parts(builder: Any, view: View, value: Any) -> list[Any]:
    """Its address, and then its shape."""
    return [builder.extract_value(value, k) for k in range(1 + view.ndim)]


def tagged(builder: Any, access: Any, kind: str) -> Any:
    """Tell LLVM that a load or store can touch only memory of the same kind."""
    module = builder.module
    node = module.add_metadata([kind, module.add_metadata(["gfne"]), WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([node, node, WORD(0)]))
    return access


def _refuse_if(context: Any, builder: Any, outside: Any, what: str) -> None:
    with builder.if_then(outside, likely=False):
        message = f"{what} is out of bounds in {context.fndesc.qualname}"
        context.call_conv.return_user_exc(builder, IndexError, (message,))


def locate(context: Any, builder: Any, view: View, value: Any, indices: list[Any], extent: int = 1) -> Any:
    """The address at those indices, and the shape of what is there. The last is of `extent` entries."""
    data, *shape = _parts(builder, view, value)
    for k, (index, size) in enumerate(zip(indices, shape, strict=False) if config.BOUNDSCHECK else ()):
        last = builder.add(index, WORD(extent - 1 if k == len(indices) - 1 else 0))
        outside = builder.or_(*(builder.icmp_unsigned(">=", each, size) for each in (index, last)))
        _refuse_if(context, builder, outside, "an index")
    offset = indices[0]
    for k, size in enumerate(shape[1:], 1):
        offset = builder.mul(offset, size, flags=["nsw"])
        offset = builder.add(offset, indices[k], flags=["nsw"]) if k < len(indices) else offset
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


def _count(index: Any) -> int:
    """How many integers an index is, or 0 if it is something else."""
    parts = index.types if isinstance(index, types.BaseTuple) else [index]
    return len(parts) * all(isinstance(part, types.Integer) for part in parts)


def _indices(context: Any, builder: Any, kind: Any, index: Any) -> list[Any]:
    many = isinstance(kind, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, index), kind, strict=True) if many else [(index, kind)]
    return [context.cast(builder, *part, types.int64) for part in parts]


@infer_global(operator.getitem)
class _Get(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        view, index = arguments
        if isinstance(view, View) and isinstance(index, types.SliceType) and not index.has_step:
            return view(view, types.slice2_type)
        if isinstance(view, View) and 0 < _count(index) <= view.ndim:
            return view.indexed(_count(index))(view, index)
        return None


@infer_global(operator.setitem)
class _Set(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        view, index, _ = arguments
        is_entry = isinstance(view, View) and _count(index) == view.ndim
        return types.none(view, index, view.dtype) if is_entry else None


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        return types.int64(*arguments) if isinstance(arguments[0], View) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = View

    def resolve_size(self, view: View) -> Any:
        return types.int64

    def resolve_shape(self, view: View) -> Any:
        return types.UniTuple(types.int64, view.ndim)

    @bound_function("gfne.view.ravel")
    def resolve_ravel(self, view: View, *_: Any) -> Any:
        return View(view.dtype, 1)()


@lower_builtin(operator.getitem, View, types.Integer)
@lower_builtin(operator.getitem, View, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, index = signature.args
    address, shape = locate(context, builder, view, values[0], _indices(context, builder, index, values[1]))
    if shape:
        return make_view(context, builder, signature.return_type, address, shape)
    stored = tagged(builder, builder.load(address), str(view.dtype))
    value = context.data_model_manager[view.dtype].from_data(builder, stored)
    return context.cast(builder, value, view.dtype, signature.return_type)


@lower_builtin(operator.getitem, View, types.SliceType)
def _slice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, bounds = signature.args[0], context.make_helper(builder, signature.args[1], values[1])
    data, length, *shape = _parts(builder, view, values[0])
    stop = builder.select(builder.icmp_signed("<", bounds.stop, length), bounds.stop, length)
    if config.BOUNDSCHECK:
        outside = builder.or_(
            *(builder.icmp_signed("<", *each) for each in [(bounds.start, WORD(0)), (stop, bounds.start)])
        )
        _refuse_if(context, builder, outside, "a slice")
    address = builder.gep(data, [reduce(builder.mul, shape, bounds.start)], inbounds=True)
    return make_view(context, builder, view, address, [builder.sub(stop, bounds.start), *shape])


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, index, _ = signature.args
    address, _ = locate(context, builder, view, values[0], _indices(context, builder, index, values[1]))
    stored = context.data_model_manager[view.dtype].as_data(builder, values[2])
    tagged(builder, builder.store(stored, address), str(view.dtype))
    return context.get_dummy_value()


@lower_builtin(len, View)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_getattr(View, "shape")
def _shape(context: Any, builder: Any, view: View, value: Any) -> Any:
    return cgutils.pack_array(builder, _parts(builder, view, value)[1:])


@lower_getattr(View, "size")
def _size(context: Any, builder: Any, view: View, value: Any) -> Any:
    return reduce(builder.mul, _parts(builder, view, value)[1:])


@lower_builtin("gfne.view.ravel", View)
def _ravel(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, *shape = _parts(builder, signature.args[0], values[0])
    return make_view(context, builder, signature.return_type, data, [reduce(builder.mul, shape)])


def _bytes(context: Any, builder: Any, view: View, value: Any) -> tuple[Any, Any]:
    """Where it starts, and its size in bytes."""
    data, *shape = _parts(builder, view, value)
    size = context.get_abi_sizeof(context.get_data_type(view.dtype))
    return builder.bitcast(data, cgutils.voidptr_t), reduce(builder.mul, shape, WORD(size))


@intrinsic
def clear(_: Any, view: Any) -> Any:
    """`clear(view)` fills it with zeros."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cgutils.memset(builder, *_bytes(context, builder, view, values[0]), 0)
        return context.get_dummy_value()

    return types.none(view), lower


@intrinsic
def copy(_: Any, target: Any, source: Any) -> Any:
    """`copy(target, source)` fills the target from the start of the source."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (to, size), (start, available) = (
            _bytes(context, builder, *each) for each in zip(signature.args, values, strict=True)
        )
        if config.BOUNDSCHECK:
            _refuse_if(context, builder, builder.icmp_signed(">", size, available), "a copy")
        cgutils.raw_memmove(builder, to, start, size, 1)
        return context.get_dummy_value()

    return (types.none(target, source), lower) if target.dtype == source.dtype else None


@unbox(View)
def _unbox(view: View, array: Any, c: Any) -> Any:
    """The kernel's Python side has checked the array against its annotation."""
    kind = types.Array(view.dtype, view.ndim, "C")
    native = c.unbox(kind, array)
    parts = c.context.make_array(kind)(c.context, c.builder, native.value)
    shape = cgutils.unpack_tuple(c.builder, parts.shape)
    return NativeValue(make_view(c.context, c.builder, view, parts.data, shape), is_error=native.is_error)
