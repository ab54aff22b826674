"""Argument checks shared by the game definitions and the solver."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

_FLOAT = np.dtype(np.float64)


def all_true(flags: NDArray[np.bool_]) -> bool:
    """The same as `flags.all()`, which takes several times as long on a small array."""
    return 0 not in flags.tobytes()


def whole_number(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    is_whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not is_whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, got {value!r}")
    return int(value)


def positive_number(value: Any, name: str, most: float = math.inf) -> float:
    if not (isinstance(value, (float, Real)) and 0 < float(value) <= most and math.isfinite(value)):
        limit = f" of at most {most:g}" if most < math.inf else ""
        raise ValueError(f"{name} must be a positive number{limit}, got {value!r}")
    return float(value)


def real_array(value: Any, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    """A float64 copy of `value`, or a ValueError that names it."""
    if type(value) is np.ndarray and value.dtype == _FLOAT and value.shape == shape:
        return value.copy("K")
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers, got {value!r}") from None
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def finite_array(value: Any, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    """Likewise, without NaN or infinity."""
    array = real_array(value, name, shape)
    if not all_true(np.isfinite(array)):
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name} is not finite" + (f" at index {index}" if index else ""))
    return array
