"""Running a user's plain Python function on symbols."""

import inspect
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

Function = Callable[..., Any]
STAGE_ARGUMENT = "t"
SYMBOLIC = threading.RLock()  # CasADi's expressions may be built by one thread at a time


class UserFunction:
    """A function of `(x, u)` or `(x)` that may also ask, by name, for the stage and for parameters."""

    def __init__(
        self, function: Function, label: str, leading: tuple[str, ...], parameters: list[str]
    ) -> None:
        if not callable(function):
            raise ValueError(f"{label} must be a function of ({', '.join(leading)}), got {function!r}")
        self.function, self.label, self.leading = function, label, leading
        signature = inspect.signature(function)
        offered = [STAGE_ARGUMENT, *parameters]
        self.wanted = [name for name in list(signature.parameters)[len(leading) :] if name in offered]
        try:
            signature.bind(*leading, **dict.fromkeys(self.wanted))
        except TypeError as error:
            raise ValueError(
                f"{label} must take ({', '.join(leading)}) and then, by name, any of {offered}: {error}"
            ) from None
        self._traced: casadi.SX | None = None

    @property
    def varies(self) -> bool:
        return STAGE_ARGUMENT in self.wanted

    def trace(self, stage: int, symbols: Mapping[str, Any], size: int | None = None) -> casadi.SX:
        """The function's value at `stage` as a column of expressions, `size` long if that is given."""
        if self._traced is not None and not self.varies:
            return self._traced
        where = f"{self.label} at stage {stage}"
        # Copies, because a function may write into its arguments.
        given = {name: np.copy(v) if isinstance(v, np.ndarray) else v for name, v in symbols.items()}
        given[STAGE_ARGUMENT] = stage
        try:
            with numpy_on_symbols():
                value = self.function(*(given[k] for k in self.leading), **{k: given[k] for k in self.wanted})
                column = as_column(value)
        except Exception as error:
            if "truth value" in str(error):
                raise ValueError(
                    f"{where} branches on a symbol (if, min, max, and, or). States, controls and "
                    "parameters have no value while a game is traced: use np.where, np.minimum or "
                    "np.maximum on single entries."
                ) from error
            raise ValueError(f"{where} raised {type(error).__name__}: {error}") from error
        if size is not None and column.numel() != size:
            expected = "a scalar" if size == 1 else f"{size} values"
            raise ValueError(f"{where} must return {expected}, got {column.numel()} values")
        if _has_non_finite_constant(column):
            raise ValueError(
                f"{where} contains NaN or infinity. Check its data, and use NumPy's functions: "
                "math.sin, float() and writing into a float array turn a symbol into NaN."
            )
        self._traced = column
        return column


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


def _has_non_finite_constant(column: casadi.SX) -> bool:
    function = casadi.Function("constants", casadi.symvar(column), [column])
    return any(
        function.instruction_id(k) == casadi.OP_CONST and not math.isfinite(function.instruction_constant(k))
        for k in range(function.n_instructions())
    )
