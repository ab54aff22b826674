"""Objects that Python and kernels share, and that are passed by address.

Numba passes a named tuple of arrays by value, as hundreds of words. Here each becomes a table of words, made
once, and a kernel reads from it only what it uses.
"""

import ctypes
import hashlib
from functools import cache
from operator import attrgetter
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

from .annotations import ArrayHint, Lengths, agree, array_hint
from .views import WORD, View, make_view, tagged

SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
TYPES: dict[type, "Table"] = {}  # of each class, once one of its objects has been laid out


class _Field(NamedTuple):
    word: int
    kind: Any
    changes: bool = False


class Table(types.Type):
    """The first word is the address of the Python object, and the fields follow."""

    def __init__(self, name: str, fields: dict[str, _Field]) -> None:
        self.fields = fields
        # Numba tells types apart by their names, and so does the cache.
        content = repr([(field, *map(str, each)) for field, each in fields.items()])
        super().__init__(f"{name}_{hashlib.sha256(content.encode()).hexdigest()[:16]}")


class Struct:
    """The base of classes marked `@struct`. Kernels see the fields that such a class annotates.

    Those that are int, float or bool start at zero, and either side may assign them. The others are given
    here, for good: contiguous arrays, named tuples of arrays and ints, and other structs. Each must be what
    its annotation says, and an array whose annotation gives no rank must have the same in every object.

    Attributes:
        lengths: of the axes that those annotations name.
    """

    _kind: type
    _scalars: dict[str, type]
    _head_type: Any  # the ctypes structure of a table's first word and its scalars

    def __init__(self, **parts: Any) -> None:
        vars(self).update(parts)
        self.lengths: Lengths = {}
        self._kept: list[Any] = []  # all that the tables point to
        parts = dict(sorted(parts.items()))
        table = _lay_out(self, self._kind, self._scalars, parts, self)
        self._head = self._head_type.from_buffer(table)
        self._address, self._sizes = table.ctypes.data, repr(self.lengths)
        setattr(self, TYPES[self._kind].name, self._address)  # a kernel asks by the type that it expects

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"a {type(self).__name__} holds addresses, and cannot be copied")


S = TypeVar("S", bound=type[Struct])


def struct(kind: S) -> S:
    hints = get_type_hints(kind)
    kind._kind = kind
    kind._scalars = {name: hint for name, hint in hints.items() if hint in (int, float, bool)}
    fields: list[tuple[str, Any]] = [("owner's address", ctypes.c_int64)]
    for name, hint in kind._scalars.items():
        padding = ctypes.c_byte * (8 - ctypes.sizeof(_C_TYPES[hint]))  # each takes a whole word
        fields += [(name, _C_TYPES[hint]), (f"after {name}", padding)]
        setattr(kind, name, _scalar(name))
    kind._head_type = type(f"{kind.__name__}Head", (ctypes.Structure,), {"_fields_": fields})
    return kind


def _scalar(name: str) -> property:
    """A short solve reads dozens of these, so reading runs no Python."""
    return property(attrgetter(f"_head.{name}"), lambda self, value: setattr(self._head, name, value))


@cache
def _hints(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: array_hint(hint, f"{kind.__name__}.{name}") or hint for name, hint in hints.items()}


def _lay_out(owner: Any, kind: type, scalars: dict[str, type], parts: dict[str, Any], root: Struct) -> Any:
    """The table of a struct, or of a named tuple within the struct `root`."""
    hints, known = _hints(kind), TYPES.get(kind)
    fields = {name: _Field(word, SCALARS[hint], True) for word, (name, hint) in enumerate(scalars.items(), 1)}
    words = [id(owner), *[0] * len(scalars)]
    for name, part in parts.items():
        word, hint = len(words), hints.get(name)
        if isinstance(hint, ArrayHint):
            hint.check(part, root.lengths)
            words += [part.ctypes.data, *part.shape]
            seen = _view(part.dtype, part.ndim)
        elif hint is None or not isinstance(part, hint):
            raise TypeError(f"{kind.__name__}.{name} is annotated as {hint}, got {type(part)}")
        elif isinstance(part, Struct):
            agree(root.lengths, part.lengths, f"{kind.__name__}.{name}")
            words.append(part._address)
            seen = TYPES[part._kind]
        elif isinstance(part, int):
            words.append(part)
            seen = types.int64
        else:
            words.append(_lay_out(part, type(part), {}, part._asdict(), root).ctypes.data)
            seen = TYPES[type(part)]
        fields[name] = _Field(word, seen)
    known = known or TYPES.setdefault(kind, Table(kind.__name__, fields))
    if fields != known.fields:
        now, before = ({name: str(f.kind) for name, f in each.items()} for each in (fields, known.fields))
        differences = ", ".join(
            f"{name} is {now.get(name)}, not {before.get(name)}"
            for name in sorted(now | before)
            if now.get(name) != before.get(name)
        )
        raise TypeError(f"every {kind.__name__} must be laid out as the first was, but {differences}")
    table = np.array(words, np.int64)
    root._kept += table, parts
    return table


@cache
def _view(dtype: np.dtype[Any], rank: int) -> View:
    return View(numba.from_dtype(dtype), rank)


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
    number = c.pyapi.object_getattr_string(owner, table.name)
    with c.builder.if_then(c.builder.icmp_unsigned("==", number, number.type(None)), likely=False):
        c.pyapi.err_set_string("PyExc_TypeError", f"the kernel needs a {table.name.rpartition('_')[0]}")
        c.builder.ret(c.pyapi.get_null_object())
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(c.builder.bitcast(address, WORD.as_pointer()))
