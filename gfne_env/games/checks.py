"""Argument checks shared by the game definitions and the solver."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..arrays import Floats


def whole_number(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, got {value!r}")
    return int(value)


def positive_number(value: Any, name: str, most: float = math.inf) -> float:
    if not (isinstance(value, Real) and 0 < float(value) <= most and math.isfinite(value)):
        limit = f" of at most {most:g}" if most < math.inf else ""
        raise ValueError(f"{name} must be a positive number{limit}, got {value!r}")
    return float(value)


def real_array(value: Any, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    """A float64 copy of `value`, or a ValueError that names it."""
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
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than `all`
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name} is not finite" + (f" at index {index}" if index else ""))
    return array
