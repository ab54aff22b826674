"""Between NumPy's arrays of symbols and CasADi's columns."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

SYMBOLIC = threading.RLock()  # CasADi's expressions may be built by one thread at a time


def entries(column: casadi.SX, shape: tuple[int, ...]) -> Any:
    """Symbols as a NumPy array of objects, so that slicing, `@` and ufuncs work as they do on numbers."""
    array: NDArray[Any] = np.empty(column.numel(), dtype=object)
    for index, symbol in enumerate(column.nonzeros()):
        array[index] = casadi.SX(symbol)
    return array.reshape(shape) if shape else array[0]


def as_column(value: Any) -> casadi.SX:
    """Numbers and symbols, in any nesting of sequences, as one dense column."""
    if value is None:
        return casadi.SX(0, 1)
    if isinstance(value, casadi.SX | casadi.DM):
        return casadi.densify(casadi.vec(casadi.SX(value).T))
    if isinstance(value, np.ndarray):
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return casadi.vertcat(casadi.SX(0, 1), *map(as_column, value))
    return casadi.SX(float(value))


@contextmanager
def numpy_on_symbols() -> Iterator[None]:
    """CasADi warns when NumPy meets a symbol, unless told which behaviour is meant."""
    options = casadi.GlobalOptions
    previous = options.getNumpyMode()
    options.setNumpyMode(-1)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        options.setNumpyMode(previous)
