"""Kernels as plain Python, for debuggers and coverage. NUMBA_DISABLE_JIT=1 asks for it.

A kernel's own lines run, on numbers that behave as compiled ones do: floats become infinite or NaN where
Python's would raise, and integers are 64 bits wide, whatever their arrays hold. Bounds are always checked.
Products and sums are never fused, so results may differ from the compiled ones by rounding.
"""

import ctypes
import inspect
import math
from collections.abc import Callable, Mapping
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from . import calls, lanes, views
from .structs import TYPES, Struct

_NUMBERS: dict[Any, Any] = {int: np.int64, float: np.float64, bool: bool}


class PlainView:
    """An `array`, with only what a compiled view allows."""

    __slots__ = ("_is_narrow", "array")

    def __init__(self, array: np.ndarray) -> None:
        self.array, self._is_narrow = array, array.dtype.kind in "iu" and array.dtype != np.int64

    def __repr__(self) -> str:
        return f"view of {self.array!r}"

    def __len__(self) -> int:
        return len(self.array)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def size(self) -> int:
        return self.array.size

    def ravel(self) -> "PlainView":
        return PlainView(self.array.reshape(-1))

    def __getitem__(self, index: Any) -> Any:
        found = self.array[self._checked(index)]
        if isinstance(found, np.ndarray):
            return PlainView(found)
        return np.int64(found) if self._is_narrow else found

    def __setitem__(self, index: Any, value: Any) -> None:
        self.array[self._checked(index)] = value

    def _checked(self, index: Any) -> Any:
        """NumPy itself refuses an index that is too large."""
        if isinstance(index, slice):
            stop = len(self) if index.stop is None else min(index.stop, len(self))
            if not 0 <= (index.start or 0) <= stop:
                raise IndexError(f"{index} is out of bounds for length {len(self)}")
        elif (min(index) if isinstance(index, tuple) else index) < 0:
            raise IndexError(f"index {index} is out of bounds: a view counts from 0")
        return index


class PlainStruct:
    """A struct's fields as a kernel sees them. Its `_owner` is the struct itself."""

    _owner: Struct

    def __init__(self, owner: Struct) -> None:
        fixed = (name for name, field in TYPES[owner._kind].fields.items() if not field.changes)
        vars(self).update({name: as_seen(getattr(owner, name)) for name in fixed}, _owner=owner)

    def __repr__(self) -> str:
        scalars = (f"{name}={getattr(self._owner, name)}" for name in self._owner._scalars)
        return f"{type(self._owner).__name__}({', '.join([*scalars, '...'])})"

    def __getattr__(self, name: str) -> Any:
        if name not in self._owner._scalars:
            raise AttributeError(f"{type(self._owner).__name__} has no field {name!r}")
        return _NUMBERS[self._owner._scalars[name]](getattr(self._owner, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._owner._scalars:
            raise AttributeError(f"{type(self._owner).__name__} has no field {name!r} that may be assigned")
        setattr(self._owner, name, _NUMBERS[self._owner._scalars[name]](value))


def as_seen(value: Any) -> Any:
    """A value of Python's as a kernel sees it."""
    if isinstance(value, np.ndarray):
        return PlainView(value)
    if isinstance(value, Struct):
        if "_plain" not in vars(value):
            vars(value)["_plain"] = PlainStruct(value)
        return vars(value)["_plain"]
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(as_seen, value))
    return np.float64(value) if isinstance(value, float) else value


def typed(function: Any, hints: Mapping[str, Any], kernels: Callable[[Any], Any]) -> Callable[..., Any]:
    """A kernel for other kernels to call. Its arguments and result become the numbers that it annotates.

    Args:
        function: its Python.
        hints: of its arguments, and last of its result.
        kernels: gives the plain form of a function that is a kernel, and None for any other.
    """
    body, signature = _rebound(function, kernels), inspect.signature(function)
    *casts, cast_result = (_NUMBERS.get(hint, lambda value: value) for hint in hints.values())

    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = signature.bind(*arguments, **keywords).args
        return cast_result(body(*[cast(each) for cast, each in zip(casts, arguments, strict=True)]))

    return call


def call_from_python(kernel: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return _as_python(kernel(*map(as_seen, arguments)))


def _as_python(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result


def _rebound(function: Any, kernels: Callable[[Any], Any]) -> Callable[..., Any]:
    """The same lines of the same file, with stand-ins for the globals that they name."""
    code, names = function.__code__, {"float": np.float64} | function.__globals__
    for name in names.keys() & code.co_names:
        value = names[name]
        if inspect.isfunction(value):
            names[name] = kernels(value) or _rebound(value, kernels)
        else:
            names[name] = _STAND_INS.get(id(value)) or as_seen(value)
    code = code.replace(co_consts=as_seen(code.co_consts))  # a literal float becomes NumPy's too
    return FunctionType(code, names, None, function.__defaults__, function.__closure__)


def _clear(view: PlainView) -> None:
    view.array[...] = 0


def _copy(target: PlainView, source: PlainView) -> None:
    if source.size < target.size:
        raise IndexError(f"a copy of {target.size} entries from {source.size} is out of bounds")
    target.array.reshape(-1)[:] = source.array.reshape(-1)[: target.size]


def _lanes(row: PlainView, at: int, count: int) -> np.ndarray:
    if not 0 <= at <= len(row) - count:
        raise IndexError(f"{count} lanes from {at} are out of bounds for length {len(row)}")
    return row.array[at : at + count]


def _store(row: PlainView, at: int, values: np.ndarray) -> None:
    _lanes(row, at, len(values))[:] = values


def _call_code(address: int, *words: int) -> None:
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(words))(int(address))(*map(int, words))


def _call_library(symbol: str, arguments: tuple[PlainView, ...]) -> None:
    _call_code(llvm.address_of_symbol(symbol), *(view.array.ctypes.data for view in arguments))


def _call_method(struct: PlainStruct, name: str) -> None:
    getattr(struct._owner, name)()


def _math_function(name: str) -> Any:
    """NumPy's in place of one that gives a float, since Python's raises outside its domain."""
    own, numpys = getattr(math, name), getattr(np, name, None)
    is_alike = isinstance(numpys, np.ufunc) and name not in ("floor", "ceil", "trunc")
    return numpys if is_alike else as_seen(own)


_MATH = {name: _math_function(name) for name in dir(math) if not name.startswith("_")}
_STAND_INS: dict[int, Any] = {  # by the id of what each stands for, since not every global can be hashed
    id(math): SimpleNamespace(**_MATH),
    **{id(getattr(math, name)): each for name, each in _MATH.items() if callable(each)},
    id(views.clear): _clear,
    id(views.copy): _copy,
    id(lanes.load): lambda row, at, count: _lanes(row, at, count).copy(),
    id(lanes.store): _store,
    id(lanes.times): lambda factor, values: factor * values,
    id(lanes.add_times): lambda total, factor, values: total + factor * values,
    id(calls.call_code): _call_code,
    id(calls.call_library): _call_library,
    id(calls.call_method): _call_method,
}
