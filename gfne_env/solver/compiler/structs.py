"""Objects that Python and kernels share, and that are passed by address.

Numba passes a named tuple of arrays by value, as hundreds of words. Here each becomes a table of words, made
once, and a kernel reads from it only what it uses.
"""

from typing import Any, NamedTuple, TypeVar, get_type_hints

import numba
import numpy as np
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from .views import WORD, View, make_view, tagged

SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
TYPES: dict[type, "Table"] = {}  # of each class, once one of its objects has been laid out


class _Field(NamedTuple):
    word: int
    kind: Any
    changes: bool = False


class Table(types.Type):
    """The first word is the address of the Python object, and the fields follow."""

    def __init__(self, name: str, fields: dict[str, _Field]) -> None:
        self.fields = fields
        super().__init__(name)


class Struct:
    """The base of classes marked `@struct`. Kernels see the fields that such a class annotates.

    Those that are int, float or bool start at zero, and either side may assign them. The others are given
    here, for good: contiguous arrays, named tuples of arrays and ints, and other structs.
    """

    _kind: type
    _scalars: dict[str, type]

    def __init__(self, **parts: Any) -> None:
        vars(self).update(parts)
        self._tables: list[Any] = []
        table = _lay_out(self, self._kind, self._scalars, dict(sorted(parts.items())), self._tables)
        self._words = {int: table.data, float: table.view(np.float64).data, bool: table.view(bool)[::8].data}
        self._address = table.ctypes.data

    def scalars(self) -> np.ndarray:
        """The memory of its int, float and bool fields."""
        return self._tables[-1][1 : 1 + len(self._scalars)]

    def own_memory(self) -> list[np.ndarray]:
        """That, and its own arrays."""
        return [self.scalars(), *(part for part in vars(self).values() if isinstance(part, np.ndarray))]

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"a {type(self).__name__} holds addresses, and cannot be copied")


S = TypeVar("S", bound=type[Struct])


def struct(kind: S) -> S:
    hints = get_type_hints(kind)
    kind._kind = kind
    kind._scalars = {name: hint for name, hint in hints.items() if hint in (int, float, bool)}
    for word, (name, hint) in enumerate(kind._scalars.items(), 1):
        setattr(kind, name, _scalar(word, hint))
    return kind


def _scalar(word: int, kind: type) -> property:
    def assign(self: Struct, value: Any) -> None:
        self._words[kind][word] = value

    return property(lambda self: self._words[kind][word], assign)


def _lay_out(owner: Any, kind: type, scalars: dict[str, type], parts: dict[str, Any], kept: list[Any]) -> Any:
    fields = {name: _Field(word, SCALARS[hint], True) for word, (name, hint) in enumerate(scalars.items(), 1)}
    words = [id(owner), *[0] * len(scalars)]
    for name, part in parts.items():
        word = len(words)
        if isinstance(part, np.ndarray):
            assert part.flags.c_contiguous, name
            words += [part.ctypes.data, *part.shape]
            seen = View(numba.from_dtype(part.dtype), part.ndim) if kind not in TYPES else None
        elif isinstance(part, Struct):
            words.append(part._address)
            seen = TYPES[part._kind]
        elif isinstance(part, int):
            words.append(part)
            seen = types.int64
        else:
            words.append(_lay_out(part, type(part), {}, part._asdict(), kept).ctypes.data)
            seen = TYPES[type(part)]
        fields[name] = _Field(word, seen)
    if kind not in TYPES:
        TYPES[kind] = Table(kind.__name__, fields)
    kept.append(np.array(words, np.int64))
    return kept[-1]


@register_model(Table)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, table: Table) -> None:
        super().__init__(manager, table, WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Table

    def generic_resolve(self, table: Table, name: str) -> Any:
        return table.fields[name].kind if name in table.fields else None


def _word(builder: Any, table: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(table, [WORD(word)], inbounds=True), kind.as_pointer())


def fixed_word(builder: Any, table: Any, word: int, kind: Any = WORD) -> Any:
    value = builder.load(_word(builder, table, word, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(Table)
def _read(context: Any, builder: Any, table: Table, value: Any, name: str) -> Any:
    word, kind, changes = table.fields[name]
    model = context.data_model_manager[kind]
    if changes:
        stored = builder.load(_word(builder, value, word, model.get_data_type()))
        return model.from_data(builder, tagged(builder, stored, "field"))
    if not isinstance(kind, View):
        return fixed_word(builder, value, word, model.get_value_type())
    data, *shape = (fixed_word(builder, value, word + k, t) for k, t in enumerate(model.be_type.elements))
    return make_view(context, builder, kind, data, shape)


@lower_setattr_generic(Table)
def _assign(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    table, given = signature.args
    word, kind, changes = table.fields[name]
    assert changes, f"{table}.{name} is fixed"
    stored = context.data_model_manager[kind].as_data(builder, context.cast(builder, values[1], given, kind))
    tagged(builder, builder.store(stored, _word(builder, values[0], word, stored.type)), "field")


@unbox(Table)
def _unbox(table: Table, owner: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(owner, "_address")
    with c.builder.if_then(c.builder.icmp_unsigned("==", number, number.type(None)), likely=False):
        c.builder.ret(c.pyapi.get_null_object())
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(c.builder.bitcast(address, WORD.as_pointer()))
