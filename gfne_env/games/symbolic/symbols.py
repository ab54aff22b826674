"""Making CasADi's symbols behave in NumPy code, and noticing where they do not."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import casadi
import numpy as np

_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}


class SymbolArray(np.ndarray):
    """An array of symbols whose comparisons stay symbolic. NumPy would ask each for its truth value."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_unwrapped, options["out"]))
        inputs = tuple(map(_unwrapped, inputs))
        has_matrix = any(isinstance(each, casadi.SX | casadi.DM) and each.numel() > 1 for each in inputs)
        if ufunc in _COMPARISONS and method == "__call__" and not options and not has_matrix:
            return _wrapped(_compared(ufunc, *inputs))
        return _wrapped(getattr(ufunc, method)(*inputs, **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _wrapped(super().__array_function__(function, types, arguments, options))


def _compared(ufunc: np.ufunc, left: Any, right: Any) -> Any:
    """Entry by entry. What CasADi can decide at once, such as `0 * x <= 1`, is a NumPy bool."""
    result = np.asarray(ufunc(np.asarray(left), np.asarray(right), dtype=object))
    undecided = [is_symbolic(truth) for truth in result.flat]
    for index in np.flatnonzero(np.logical_not(undecided)):
        result.flat[index] = np.bool_(bool(result.flat[index]))
    return (result if any(undecided) else result.astype(bool))[()]


def _wrapped(value: Any) -> Any:
    return value.view(SymbolArray) if type(value) is np.ndarray and value.dtype == object else value


def _unwrapped(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, SymbolArray) else value


def is_symbolic(value: Any) -> bool:
    return isinstance(value, casadi.SX) and not value.is_constant()


def leaves(value: Any) -> Iterator[Any]:
    """Whatever is not a sequence, in any nesting of sequences."""
    if isinstance(value, np.ndarray | list | tuple):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            yield from leaves(item)
    else:
        yield value


@contextmanager
def watching(kind: type, method: str, matters: Callable[[Any], bool]) -> Iterator[list[str]]:
    """Lists where this thread calls a method of a CasADi class, on a value that `matters`.

    CasADi has no hook for this, so the method is replaced meanwhile, by one that gives the same results.
    Hold `SYMBOLIC`.
    """
    original, thread, places = getattr(kind, method), threading.get_ident(), list[str]()

    def noting(value: Any, *arguments: Any, **options: Any) -> Any:
        if threading.get_ident() == thread and matters(value):
            places.append(_place(sys._getframe(1)))
        return original(value, *arguments, **options)

    setattr(kind, method, noting)
    try:
        yield places
    finally:
        setattr(kind, method, original)


def _place(frame: FrameType) -> str:
    """The innermost line that is not NumPy's or CasADi's."""
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("numpy", "casadi"):
        frame = frame.f_back
    return f"line {frame.f_lineno} of {frame.f_code.co_filename}"
